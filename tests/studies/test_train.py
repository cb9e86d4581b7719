import io
import json
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import qgnn
from qgnn.files import locked
from qgnn.models.presets import BASELINES
from qgnn.training import load_splits

SETTINGS = qgnn.Settings(model="constant", rows=1000)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return qgnn.train(SETTINGS, tmp_path_factory.mktemp("runs") / "constant", report=False)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.path, tmp_path / "copy")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def test_the_score_is_the_test_splits(finished):
    splits = load_splits(SETTINGS)
    assert finished.metrics["mae"] == pytest.approx(np.abs(splits.test.pt - np.median(splits.train.pt)).mean())
    assert (finished.metrics["source"], finished.data["test"]) == ("simulated", len(splits.test))


def test_finished_work_is_never_overwritten(copy):
    before = contents(copy)
    assert qgnn.train(SETTINGS, copy, report=False).metrics == json.loads(before["metrics.json"])
    for change, cause in (({"seed": 1}, "--seed"), ({"rows": 2000}, "other data")):
        with pytest.raises(qgnn.QgnnError, match=cause):
            qgnn.train(replace(SETTINGS, **change), copy)
    assert contents(copy) == before


def test_without_out_each_training_gets_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [qgnn.train(SETTINGS, report=False).name for _ in range(2)] == ["constant-float", "constant-float-2"]


def test_a_folder_of_other_files_and_a_busy_folder_are_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(qgnn.QgnnError, match="not a run"):
        qgnn.train(SETTINGS, tmp_path)
    with locked(tmp_path / "busy"), pytest.raises(qgnn.QgnnError, match="Another command"):
        qgnn.train(SETTINGS, tmp_path / "busy")


def read_all(folder):
    run = qgnn.open_run(folder)
    return run.model, run.history(), run.estimates("test"), run.trained_range


@pytest.mark.parametrize("name", ["settings.json", "metrics.json", "model.keras", "history.json", "estimates.npz"])
@pytest.mark.parametrize("harm", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: b"{}", None])
def test_a_damaged_or_missing_file_is_named(copy, name, harm):
    if harm:
        (copy / name).write_bytes(harm((copy / name).read_bytes()))
    else:
        (copy / name).unlink()
    with pytest.raises(qgnn.QgnnError, match=name):
        read_all(copy)


def test_a_newer_format_is_refused(copy):
    stored = json.loads((copy / "settings.json").read_text())
    (copy / "settings.json").write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(qgnn.QgnnError, match="Upgrade"):
        qgnn.open_run(copy)


def rewrite(model, member, change):
    with zipfile.ZipFile(io.BytesIO(model.read_bytes())) as old, zipfile.ZipFile(model, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))


@pytest.mark.parametrize(
    "layer",
    [
        {"module": "keras.layers", "class_name": "Lambda", "config": {"name": "stranger"}},
        {"module": "keras.layers", "class_name": "TFSMLayer", "config": {"name": "stranger", "filepath": "."}},
        {"module": "pathlib", "class_name": "Path", "config": {"name": "stranger"}},
        {
            "module": "keras",
            "class_name": "utils.get_file",
            "registered_name": "qgnn>utils.get_file",
            "config": {"name": "stranger"},
        },
    ],
)
def test_a_model_that_names_anything_but_layers_is_not_opened(copy, layer):
    def add_layer(data):
        config = json.loads(data)
        config["config"]["layers"].append(layer)
        return json.dumps(config)

    rewrite(copy / "model.keras", "config.json", add_layer)
    with pytest.raises(qgnn.QgnnError, match="stranger"):
        read_all(copy)


def test_an_oversized_model_is_refused_before_it_is_built(copy):
    rewrite(copy / "model.keras", "config.json", lambda data: data.replace(b'"nodes": 1,', b'"nodes": 10000000000,'))
    with pytest.raises(qgnn.QgnnError, match="larger"):
        read_all(copy)


QUICK = ("bdt", "fcnn")


@pytest.mark.parametrize(
    "model", [*QUICK, *(pytest.param(m, marks=pytest.mark.slow) for m in BASELINES if m not in QUICK)]
)
def test_a_baseline_trains_and_its_saved_model_gives_the_scored_estimates(model, tmp_path):
    settings = qgnn.Settings(model=model, rows=2000, epochs=8, batch_size=64)
    run = qgnn.train(settings, tmp_path, report=False)
    test = load_splits(settings).test
    np.testing.assert_allclose(run.model(test.words)[:, 0], run.estimates("test").estimate, rtol=1e-4, atol=1e-4)
    assert run.metrics["mae"] < np.abs(test.pt - test.pt.mean()).mean()
