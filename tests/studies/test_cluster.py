"""Studies on a real Dask scheduler and workers, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import qgnn
from qgnn.data import write_simulated

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
NO_WEB = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
EPOCHS = 12
FLAGS = ["--model", "mlp", "--data", "tracks.csv", "--epochs", str(EPOCHS), "--seeds", "1", "--bits", "6"]


def until(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def process(name, *arguments, **options):
            started = stack.enter_context(subprocess.Popen([BIN / name, *arguments], **{"cwd": tmp_path, **options}))
            stack.callback(started.kill)
            return started

        yield process


@pytest.fixture
def scheduler(start, tmp_path):
    file = tmp_path / "scheduler.json"
    process = start("dask", "scheduler", "--host", "127.0.0.1", "--port", "0", "--scheduler-file", file, *NO_WEB)
    until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    process.address = json.loads(file.read_text())["address"]
    return process


@pytest.fixture
def worker(start, scheduler, tmp_path):
    (elsewhere := tmp_path / "node").mkdir()
    flags = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--local-directory", elsewhere, *NO_WEB]
    return lambda **options: start("dask", "worker", scheduler.address, *flags, cwd=elsewhere, **options)


def test_a_killed_worker_costs_an_epoch_and_the_table_is_the_same(scheduler, worker, start, cli, tmp_path):
    write_simulated(tmp_path / "tracks.csv", 20_000)
    first = worker()
    study = start("qgnn-compare", *FLAGS, "--scheduler", scheduler.address, "--out", "dask")
    runs = tmp_path / "dask/runs"
    until(lambda: study.poll() is not None or list(runs.glob("*/metrics.json")))
    (finished,) = runs.glob("*/metrics.json")
    kept = finished.stat().st_mtime_ns
    until(lambda: [path for path in runs.glob("*/checkpoint.npz") if path.parent != finished.parent])
    first.kill()
    assert len(list(runs.glob("*/metrics.json"))) == 1

    log = tmp_path / "second.log"
    with log.open("w") as file:
        worker(stderr=file)
    assert study.wait(600) == 0
    assert finished.stat().st_mtime_ns == kept
    assert f"epoch {EPOCHS}/{EPOCHS}" in log.read_text() and f"epoch 1/{EPOCHS}" not in log.read_text()

    for count in (1, 2):
        cli("qgnn-compare", *FLAGS, "--workers", count, "--out", count)
        assert (tmp_path / f"{count}/compare.csv").read_text() == (tmp_path / "dask/compare.csv").read_text()


def test_a_client_as_the_executor(scheduler, worker, tmp_path):
    worker()
    options = {"mode": "like-for-like", "models": ["constant"], "seeds": 1}
    with distributed.Client(scheduler.address, set_as_default=False) as client:
        there = qgnn.reproduce(qgnn.Settings(rows=500), tmp_path / "there", executor=client, **options)
    assert there.rows == qgnn.reproduce(qgnn.Settings(rows=500), tmp_path / "here", **options).rows


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("__init__.py", qgnn.__version__, "0.9", "has another version: qgnn 0.9"),
        ("__init__.py", "__version__ =", "import absent\n__version__ =", "No module named 'absent'"),
        ("studies/remote.py", "def serve", "def absent", "environment with this version of qgnn"),
    ],
)
def test_a_worker_with_another_qgnn(file, old, new, message, scheduler, worker, cli, repository, tmp_path):
    path = shutil.copytree(repository / "qgnn", tmp_path / "other/qgnn") / file
    path.write_text(path.read_text().replace(old, new))
    worker(env=os.environ | {"PYTHONPATH": str(tmp_path / "other")})
    said = cli("qgnn-compare", "--rows", 500, "--scheduler", scheduler.address, fails=True, timeout=600).stderr
    assert message in said
    assert not (tmp_path / "comparison/runs").exists()


def test_a_scheduler_that_ends_or_was_never_there(scheduler, start, cli, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
    study = start("qgnn-compare", "--rows", "500", "--scheduler", scheduler.address, stderr=subprocess.PIPE, text=True)
    assert any("waiting for workers" in line for line in study.stderr)
    scheduler.kill()
    said = study.communicate(timeout=120)[1]
    assert study.returncode == 1 and "could not finish" in said and "Traceback" not in said, said

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        said = cli("qgnn-compare", "--rows", 500, "--scheduler", address, fails=True).stderr
    assert "No Dask scheduler answers" in said
