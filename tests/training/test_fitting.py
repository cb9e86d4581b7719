from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from qgnn.errors import Diverged
from qgnn.models import estimate
from qgnn.models.presets import BACKBONES, BASELINES, POOLINGS
from qgnn.training import Settings, fit, load_splits, loop, untrained_model
from qgnn.training.checkpoint import Checkpoint
from qgnn.training.loop import Trainer
from qgnn.training.losses import make_loss
from qgnn.training.recipes import recipe_for

SMALL = Settings(model="mlp", head=(8,), rows=20_000, batch_size=128, epochs=6)
SPLITS = load_splits(SMALL)


def without_times(history):
    return [{key: value for key, value in epoch.items() if key != "seconds"} for epoch in history]


def test_a_stopped_training_resumes_to_the_same_bits_and_keeps_its_best_epoch(tmp_path, monkeypatch):
    settings = replace(SMALL, bits=6)
    # Training must not need the test split.
    whole = fit(settings, replace(SPLITS, test=None))
    assert [epoch["quantised"] for epoch in whole.history] == [False] * 2 + [True] * 4
    assert whole.val_mae < 0.5 * np.abs(SPLITS.validation.pt - np.median(SPLITS.train.pt)).mean()
    assert (
        whole.val_mae
        == np.abs(estimate(whole.model, SPLITS.validation.words).astype(float) - SPLITS.validation.pt).mean()
    )
    assert whole.best_epoch == min(whole.history[2:], key=lambda epoch: epoch["val_loss"])["epoch"]

    save = Checkpoint.save

    def save_and_stop(state, path):
        save(state, path)
        if len(state.history) in (2, 3):
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            fit(settings, SPLITS, checkpoint=tmp_path / "state.npz")
    resumed = fit(settings, SPLITS, checkpoint=tmp_path / "state.npz")
    assert without_times(resumed.history) == without_times(whole.history)
    np.testing.assert_equal(resumed.model.get_weights(), whole.model.get_weights())


def test_the_quantised_model_goes_on_from_the_twins_optimiser(tmp_path):
    fit(replace(SMALL, bits=8, epochs=3), SPLITS, checkpoint=tmp_path / "state.npz")
    variables = Checkpoint.load(tmp_path / "state.npz").variables
    (steps,) = (variable for variable in variables if not variable.shape)
    assert steps == 3 * -(-len(SPLITS.train) // SMALL.batch_size)


def test_a_reused_compiled_step_changes_neither_its_own_result_nor_an_earlier_one(monkeypatch):
    settings, words = replace(SMALL, bits=8, epochs=3), SPLITS.validation.words
    monkeypatch.setattr(loop, "_kept", {})
    first = fit(settings, SPLITS)
    weights, estimates, trainers = first.model.get_weights(), first.estimate(words), list(loop._kept.values())
    other = fit(replace(settings, seed=1), SPLITS)
    assert list(loop._kept.values()) == trainers and other.val_mae != first.val_mae
    np.testing.assert_equal(first.model.get_weights(), weights)
    np.testing.assert_array_equal(first.estimate(words), estimates)
    np.testing.assert_equal(fit(settings, SPLITS).model.get_weights(), weights)


def test_the_seed_sets_the_first_weights():
    first, again, other = (untrained_model(replace(SMALL, seed=seed), SPLITS).get_weights() for seed in (1, 1, 2))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first[-2], other[-2])


def test_scaling_is_fitted_on_the_training_rows_alone():
    settings = Settings(recipe="paper")
    nodes = untrained_model(settings, SPLITS).get_layer("nodes")
    np.testing.assert_allclose(np.mean(nodes(SPLITS.train.words), axis=0, dtype=float), 0, atol=1e-5)
    leaky = untrained_model(replace(settings, scaler_fit="all"), SPLITS).get_layer("nodes")
    every_row = np.vstack([part.words for part in (SPLITS.train, SPLITS.validation, SPLITS.test)])
    np.testing.assert_allclose(np.mean(leaky(every_row), axis=0, dtype=float), 0, atol=1e-5)


def test_the_papers_weights_start_within_one_over_root_fan_in():
    weights = untrained_model(Settings(recipe="paper"), SPLITS).get_layer("conv4").quantised_weights()
    assert np.abs(weights["hidden_kernel"]).max() == pytest.approx(24**-0.5, rel=0.05)
    assert 0 < np.abs(weights["hidden_bias"]).max() <= 24**-0.5


def test_weight_decay_is_added_to_the_gradient():
    model = untrained_model(SMALL, SPLITS)
    before = model.trainable_weights[0].numpy()
    # Every estimate is under this floor, so the loss has no gradient, and Adam's first step is the rate times a sign.
    trainer = Trainer(
        model, make_loss("custom", floor=1e6), replace(recipe_for(Settings(recipe="paper")), batch_size=8)
    )
    trainer.epoch(SPLITS.train.words, SPLITS.train.pt, np.arange(8), np.array([[1e-3, 0]]), lambda share: None)
    large = np.abs(before) > 0.1
    np.testing.assert_allclose(
        (before - model.trainable_weights[0].numpy())[large], 1e-3 * np.sign(before[large]), rtol=0.01
    )


def test_a_diverging_training_says_so():
    with pytest.raises(Diverged, match="epoch 1"):
        fit(replace(SMALL, learning_rate=1e30, loss="mse"), SPLITS)


def test_the_constant_is_the_median():
    fitted = fit(Settings(model="constant"), SPLITS)
    assert fitted.estimate(SPLITS.test.words[:3]) == pytest.approx(np.median(SPLITS.train.pt))


def test_a_full_range_model_tells_high_pt_from_low():
    settings = replace(SMALL, filter="none")
    splits = load_splits(settings)
    pt, estimates = splits.validation.pt, fit(settings, splits).estimate(splits.validation.words)
    assert np.median(estimates[pt > 100]) > 40
    assert np.mean(estimates > pt) == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("model", BASELINES)
def test_a_baseline_gets_the_papers_inputs(model):
    words = SPLITS.train.words
    inputs = np.asarray(untrained_model(Settings(model=model, recipe="paper"), SPLITS).get_layer("nodes")(words))
    if model in ("fcnn", "tabnet"):
        np.testing.assert_allclose(inputs[:, :12].std(axis=0, dtype=float), 1, rtol=1e-3)
    else:
        np.testing.assert_allclose(inputs[:, [0, 4, 8]], words[:, [0, 4, 8]] * [1 / 60, 0.285, 1], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [None, 8])
@pytest.mark.parametrize(("backbone", "pooling"), list(zip(BACKBONES, cycle(POOLINGS))))
def test_each_backbone_learns_with_the_default_recipe(backbone, pooling, bits):
    network = {"graph": "eta-text", "backbone": backbone, "widths": (5,), "pooling": pooling, "bits": bits}
    settings = replace(SMALL, model="station-edgeconv-16", **network)
    assert fit(settings, SPLITS).val_mae < 0.5 * np.abs(SPLITS.validation.pt - np.median(SPLITS.train.pt)).mean()
