import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qgnn.data import simulate, to_words

TINY = ["--model", "mlp", "--head", "6", "--rows", "3000"]


def test_train_then_predict_then_load_elsewhere(cli, tmp_path):
    table = simulate(3000, seed=5)
    table.to_csv(tmp_path / "my tracks.csv")
    done = cli("qgnn-train", "--model", "compact", "--bits", 8, "--epochs", 2, "--data", "my tracks.csv", "--json")
    run = tmp_path / "runs" / "compact-8bit"
    metrics = json.loads((run / "metrics.json").read_text())
    assert json.loads(done.stdout) == {"run": "runs/compact-8bit", **metrics}
    assert (metrics["bits"], metrics["source"], metrics["epochs"]) == (8, "simulated", 2)
    assert (run / "report.html").exists()
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["Training", "Training", "epoch", "epoch"]
    assert "Training on the CPU" in done.stderr or "Training on GPU" in done.stderr

    tracks = table.drop(columns=["q/pt", "PhiAngle", "EtaAngle"])[:50].copy()
    words = to_words(tracks)
    tracks.loc[3, "Mask_2"] = 1
    tracks.loc[7, "Theta_0"] = 3000
    tracks.to_csv(tmp_path / "new.csv")
    assert "Warning: 1 " in cli("qgnn-predict", run, "--data", "new.csv", "--out", "pt.csv").stderr
    predicted = pd.read_csv(tmp_path / "pt.csv")
    assert predicted["row"].tolist() == list(range(50))
    assert predicted.index[predicted["pt"].isna()].tolist() == [3]

    np.save(tmp_path / "words.npy", words)
    script = "import numpy, keras, qgnn.layers; numpy.save('pt', keras.models.load_model(%r)(numpy.load('words.npy')))"
    cli("python", "-c", script % str(run / "model.keras"))
    np.testing.assert_array_equal(predicted["pt"].drop([3, 7]), np.delete(np.load(tmp_path / "pt.npy"), [3, 7]))


@pytest.mark.slow
def test_a_killed_or_interrupted_training_resumes(cli, tmp_path):
    def hear_ctrl_c():
        # A shell's background job ignores SIGINT, and its children inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    flags = [*TINY, "--epochs", "400", "--out", "run"]
    for stop in (signal.SIGKILL, signal.SIGINT):
        command = [Path(sys.executable).with_name("qgnn-train"), *flags]
        with subprocess.Popen(
            command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
        ) as process:
            next(line for line in process.stderr if line.startswith("epoch"))
            process.send_signal(stop)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode in (-signal.SIGKILL, 130)
    assert "unfinished" in cli("qgnn-predict", "run", "--data", __file__, "--out", "pt.csv", fails=True).stderr
    assert "Resuming after epoch" in cli("qgnn-train", *flags).stderr
    history = json.loads((tmp_path / "run" / "history.json").read_text())["epochs"]
    assert [epoch["epoch"] for epoch in history] == list(range(1, 401))


@pytest.mark.slow
def test_a_full_disk_ends_in_a_message_and_the_next_try_finishes(cli, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    flags = [*TINY, "--epochs", "2", "--out", "run"]
    assert "disk space" in cli("qgnn-train", *flags, fails=True, preexec_fn=limit_file_size).stderr
    assert {path.name for path in (tmp_path / "run").glob("[!.]*")} == {"settings.json", "checkpoint.npz"}
    assert "Resuming after epoch 2" in cli("qgnn-train", *flags).stderr
    assert not list((tmp_path / "run").glob(".partial*"))


def test_an_output_folder_that_cannot_be_made_is_named(cli, tmp_path):
    (tmp_path / "file").touch()
    assert "file/run" in cli("qgnn-train", *TINY, "--out", "file/run", fails=True).stderr


@pytest.mark.parametrize(
    "command",
    [
        *([f"qgnn-{name}", "--help"] for name in ("train", "predict", "compare", "tune", "reproduce", "hls", "data")),
        ["qgnn-evaluate", "--help"],
        ["qgnn-evaluate", "absent", "--data", __file__, "--out", "scores"],
        ["qgnn-train", "--init", "absent"],
        ["qgnn-train", "--bits", "1"],
        ["qgnn-train", "--model", "cnn", "--bits", "8"],
        ["qgnn-train", "--data", "absent.csv"],
        ["qgnn-predict", "absent", "--data", __file__, "--out", "pt.csv"],
        ["qgnn-hls", "build"],
    ],
    ids=lambda command: " ".join(command[:3]),
)
def test_help_and_mistakes_are_answered_before_any_slow_import(cli, command):
    done = cli(*command, fails="--help" not in command, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"tensorflow", "keras", "pandas", "matplotlib", "hls4ml", "scipy"}


def test_the_list_of_models_has_live_and_published_counts(cli):
    models = {row["model"]: row for row in json.loads(cli("qgnn-train", "--list-models", "--json").stdout)}
    assert (models["tabnet"]["params"], models["tabnet"]["published_params"]) == (6664, 6696)
    assert (models["station-edgeconv-16"]["params"], models["cnn"]["firmware"]) == (3005, "no")
