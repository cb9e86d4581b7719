import keras_tuner
import numpy as np
import pytest

from qgnn.training import Settings, load_splits
from tuning import CappedHyperModel


def test_a_stock_tuner_searches_within_the_cap_and_restores_its_best_model(tmp_path):
    settings = Settings(model="mlp", rows=2000)
    splits = load_splits(settings)
    hypermodel = CappedHyperModel(settings, splits, max_params=100)
    objective = keras_tuner.Objective("val_mae", "min")
    tuner = keras_tuner.RandomSearch(hypermodel, objective, max_trials=1, seed=1, directory=tmp_path)
    tuner.search(epochs=2, verbose=0)

    [trial], [model] = tuner.oracle.get_best_trials(), tuner.get_best_models()
    assert sum(np.prod(weight.shape) for weight in model.trainable_weights) <= 100
    errors = model(splits.validation.words).numpy()[:, 0] - splits.validation.pt
    assert np.abs(errors).mean() == pytest.approx(trial.score, rel=1e-5)
