import re
from dataclasses import replace

import numpy as np
import pytest

from qgnn.errors import OverBudget, QgnnError
from qgnn.hls import build_hls, build_rtl
from qgnn.studies.train import train
from qgnn.training import Settings, fit, load_splits
from qgnn.training.checkpoint import Checkpoint
from qgnn.training.logic import estimates
from qgnn.training.stored_program import stored_estimator

SMALL = Settings(model="mlp", head=(8, 6), rows=20_000, batch_size=128, epochs=8, max_luts=800, max_latency_ns=25)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"max_luts": 0}, "--max-luts takes a whole number"),
        ({"max_latency_ns": float("nan")}, "--max-latency-ns must be a positive"),
        ({"max_luts": 900, "model": "bdt"}, "Drop the budget"),
        ({"max_luts": 900, "recipe": "paper"}, "paper's recipe"),
    ],
)
def test_what_cannot_have_a_budget_is_refused(flags, cause):
    with pytest.raises(QgnnError, match=cause):
        Settings(**flags)


@pytest.mark.slow
def test_a_stopped_training_resumes_to_the_same_bits(tmp_path, monkeypatch):
    splits = load_splits(SMALL)
    whole, save = fit(SMALL, splits), Checkpoint.save

    def save_and_stop(state, path):
        save(state, path)
        if len(state.history) in (1, 6, 8):
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            fit(SMALL, splits, checkpoint=tmp_path / "state.npz")
    resumed = fit(SMALL, splits, checkpoint=tmp_path / "state.npz")
    np.testing.assert_equal(resumed.model.get_weights(), whole.model.get_weights())


@pytest.mark.slow
def test_the_firmware_is_exact_and_within_the_budget(tmp_path):
    run, splits = train(SMALL, tmp_path / "run"), load_splits(SMALL)
    assert run.metrics["mae"] < 0.4 * np.abs(splits.test.pt - np.median(splits.train.pt)).mean()
    report = build_rtl(run, tmp_path / "rtl", synth=True)
    assert report["luts"] == run.metrics["yosys_luts"] <= 800 and report["latency_cycles"] <= 4
    assert run.metrics["estimated_luts"] == pytest.approx(report["luts"], rel=0.15)
    assert report["mismatches"] == build_hls(run, tmp_path / "hls")["mismatches"] == 0
    np.testing.assert_array_equal(stored_estimator(run.path)(splits.test.words), run.estimates("test").estimate)
    assert "dropped" in (run.path / "report.html").read_text()

    tuned = train(Settings(init=run.path, rows=10_000, epochs=2), tmp_path / "tuned", report=False)
    assert tuned.metrics["yosys_luts"] <= 800 and tuned.metrics["val_mae"] <= tuned.metrics["initial_val_mae"]
    tighter = train(Settings(init=run.path, rows=20_000, epochs=4, max_luts=600), tmp_path / "tighter", report=False)
    assert tighter.metrics["yosys_luts"] <= 600


@pytest.mark.slow
def test_a_last_trim_cannot_leave_it_worse_than_it_began(tmp_path):
    parent, splits = train(SMALL, tmp_path / "run", report=False), load_splits(SMALL)

    def tuned(*confirmations):
        counts = iter([SMALL.max_luts, *confirmations])
        settings = Settings(init=parent.path, rows=SMALL.rows, epochs=8, batch_size=128)
        return fit(settings, splits, count=lambda *_: next(counts))

    assert tuned(1).best_epoch == 8
    kept = tuned(3 * SMALL.max_luts, 1, 1)
    assert (kept.best_epoch, kept.val_mae) == (0, kept.initial_val_mae)
    np.testing.assert_array_equal(kept.estimate(splits.test.words), parent.estimates("test").estimate)
    trimmed = tuned(3 * SMALL.max_luts, 1, SMALL.max_luts + 1, 1)
    assert estimates(trimmed.model)["estimated_luts"] < parent.metrics["estimated_luts"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        {"filter": "none", "max_luts": 1500},
        {"model": "compact", "modes": "all", "max_luts": 2500},
        {"model": "station-edgeconv-16", "widths": (4, 4), "max_luts": 2500},
    ],
    ids=["unfiltered", "all modes", "attention"],
)
def test_other_models_meet_a_budget(flags, tmp_path):
    run = train(replace(SMALL, epochs=4, max_latency_ns=None, **flags), tmp_path / "run", report=False)
    assert run.metrics["yosys_luts"] <= flags["max_luts"]
    assert build_rtl(run, tmp_path / "rtl")["mismatches"] == 0


@pytest.mark.slow
def test_a_refusal_leaves_nothing_and_names_a_budget_that_is_met(tmp_path):
    with pytest.raises(OverBudget) as refusal:
        train(replace(SMALL, max_luts=10), tmp_path / "run")
    assert not (tmp_path / "run").exists()
    least = int(re.search(r"takes is (\d+) LUT", str(refusal.value))[1])
    run = train(replace(SMALL, max_luts=least, epochs=2), tmp_path / "run", report=False)
    assert run.metrics["yosys_luts"] <= least
