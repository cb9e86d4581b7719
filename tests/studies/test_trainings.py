import sys

import pytest

from qgnn.data import simulated_tracks
from qgnn.reports.reproduction_report import write_reproduction
from qgnn.studies import workers
from qgnn.studies.trainings import Plan, train_series
from qgnn.studies.workers import Workers
from qgnn.training.settings import Settings


@pytest.mark.slow
def test_a_long_study_trains_elsewhere_and_outlives_a_divergence(tmp_path, monkeypatch, read_csv, page_text):
    plans = [
        Plan("wild", "wild", Settings(model="mlp", epochs=1, batch_size=32, learning_rate=1e30, loss="mse"), seeds=1),
        Plan("constant", "constant", Settings(model="constant", seed=5), seeds=2),
    ]
    tracks = simulated_tracks(1000)
    monkeypatch.setattr(workers, "JOBS_PER_PROCESS", 2)
    # Training in this process now fails.
    monkeypatch.setitem(sys.modules, "qgnn.studies.train", None)
    series = train_series(plans, tracks, tmp_path, Workers(1))
    assert [run.settings.seed for run in series[1].runs] == [5, 6]

    monkeypatch.delattr(workers, "Trainer")
    assert train_series(plans, tracks, tmp_path, Workers(2)) == series

    write_reproduction(series, tmp_path, "simulated")
    wild, constant = read_csv(tmp_path / "table.csv")
    assert (wild["mae"], wild["seeds"], wild["diverged"]) == ("", "0", "1")
    assert (constant["mae_std"], constant["seeds"], constant["diverged"]) == ("0.0", "2", "0")
    assert "wild, seed 0, is left out of the means. Training diverged" in page_text(tmp_path)
