import csv
import json

import pytest


def test_a_published_row_on_simulated_tracks_shows_no_published_mae(cli, tmp_path):
    flags = ["--table-rows", 2, "--rows", 1000, "--epochs", 1, "--seeds", 1]
    printed = cli("qgnn-reproduce", *flags).stdout
    with (tmp_path / "reproduction/table.csv").open() as file:
        (row,) = csv.DictReader(file)
    metrics = json.loads((tmp_path / "reproduction/runs/row02-seed0/metrics.json").read_text())
    assert (row["row"], row["model"], row["filter"], row["params"]) == ("2", "fcnn", "none", "213761")
    assert float(row["mae"]) == metrics["mae"]
    assert "simulated" in printed
    assert "Published" not in printed
    assert "holds a reproduction" in cli("qgnn-reproduce", *flags, "--mode", "like-for-like", fails=True).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--table-rows", 20, 38], "no row 38"),
        (["--models", "tabnett"], "Try tabnet"),
        (["--models", "compact"], "--mode like-for-like"),
        (["--filter", "none"], "its own filter"),
        (["--seeds", 0], "--seeds"),
    ],
)
def test_mistakes_are_answered_before_anything_slow(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    lines = cli("qgnn-reproduce", *flags, fails=True).stderr.splitlines()
    assert message in lines[-1]
    assert not {"tensorflow", "matplotlib", "scipy", "pandas"} & {line.rpartition(" ")[2] for line in lines}
    assert not list(tmp_path.iterdir())
