import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

FLAGS = ["--model", "mlp", "--rows", "3000", "--epochs", "1", "--batch-size", "32", "--seeds", "1", "--bits", "3"]


@pytest.mark.slow
def test_a_stopped_comparison_goes_on_and_its_runs_can_be_compared_again(cli, tmp_path):
    runs = tmp_path / "comparison/runs"
    command = [Path(sys.executable).with_name("qgnn-compare"), *FLAGS, "--workers", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as stopped:
        assert any(line.startswith("Training 2 of 2") for line in stopped.stderr)
        stopped.send_signal(signal.SIGSTOP)
        try:
            assert "Another command" in cli("qgnn-compare", *FLAGS, fails=True).stderr
        finally:
            stopped.kill()
    finished = {path: path.stat().st_mtime_ns for path in runs.glob("float-*/*")}

    result = json.loads(cli("qgnn-compare", *FLAGS, "--baselines", "constant", "--tolerance", 1e4, "--json").stdout)
    assert finished == {path: path.stat().st_mtime_ns for path in runs.glob("float-*/*")}
    assert (result["narrowest_bits"], result["source"]) == (3, "simulated")
    with (tmp_path / "comparison/compare.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [(row["bits"], row["model"]) for row in table] == [("float", "mlp"), ("3", "mlp"), ("", "constant")]
    for row, stem in zip(table, ("float", "3bit", "constant"), strict=True):
        assert float(row["mae"]) == json.loads((runs / f"{stem}-seed0/metrics.json").read_text())["mae"]
    assert float(table[1]["ptq_change"]) == pytest.approx(float(table[1]["ptq_mae"]) - float(table[0]["mae"]))
    assert float(table[1]["ptq_change"]) > 0, "three bits must cost a float model something"
    assert (runs / "3bit-seed0/report.html").exists()
    assert [path.parent.name for path in runs.glob("*/program.npz")] == ["3bit-seed0"]

    assert "other --filter" in cli("qgnn-compare", *FLAGS, "--filter", "none", fails=True).stderr
    again = cli("qgnn-compare", *runs.glob("3bit-*"), "--out", "again").stdout
    assert f"{float(table[1]['mae']):.4f}" in again
    assert "simulated" in again


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bits", 8, 1], "--bits takes a whole number from 2"),
        (["--model", "tabnet"], "no quantised form"),
        (["--seeds", 0], "--seeds"),
        (["--workers", 0], "--workers"),
        (["--tolerance", "nan"], "--tolerance"),
        (["--thresholds", 22, 0], "--thresholds"),
        (["--data", "absent.csv"], "absent.csv"),
        (["absent"], "absent is not a run"),
        (["run", "--epochs", 1], "Drop --epochs"),
    ],
)
def test_mistakes_are_answered_before_anything_slow(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    lines = cli("qgnn-compare", *flags, fails=True).stderr.splitlines()
    assert message in lines[-1]
    assert not {"tensorflow", "matplotlib", "scipy", "pandas"} & {line.rpartition(" ")[2] for line in lines}
    assert not list(tmp_path.iterdir())
