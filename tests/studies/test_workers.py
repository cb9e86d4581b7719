"""Jobs side by side and on an executor. The jobs here are quick stand-ins; test_cluster.py trains."""

import logging
import os
import pickle
import sys
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import pytest
from quick_jobs import die, die_once, meet, note, refuse_after, write_locked

from qgnn.data import simulated_tracks
from qgnn.errors import QgnnError
from qgnn.files import locked
from qgnn.studies import jobs, workers
from qgnn.studies.jobs import Backlog, Job
from qgnn.studies.remote import serve
from qgnn.studies.workers import Workers
from qgnn.training.settings import Settings

SETTINGS, TRACKS = Settings(rows=200), simulated_tracks(200)


@pytest.fixture
def do(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("qgnn"), "propagate", True)
    caplog.set_level(logging.INFO, "qgnn")

    def run(where, *works, settings=SETTINGS):
        with locked(tmp_path):
            where.do([Job(f"job {n}", f"j{n}", work) for n, work in enumerate(works)], TRACKS, settings, tmp_path)

    return run


@pytest.fixture(params=["here", "executor"])
def two(request):
    with ThreadPoolExecutor(2) as executor:
        yield Workers(2) if request.param == "here" else Workers(executor=executor)


def test_two_run_at_once_on_the_same_tracks(two, do, tmp_path, caplog, capfd):
    a, b = tmp_path / "a", tmp_path / "b"
    do(two, partial(meet, a, b), partial(meet, b, a))
    (first, threads, tracks), (second, *_) = (path.read_text().split() for path in (a, b))
    assert len({int(first), int(second), os.getpid()}) == 3 and tracks == TRACKS.fingerprint
    assert int(threads) == (max(1, workers.available_cores() // 2) if two.count else 1)
    assert {"[j0] noted", "[j1] noted"} <= set(caplog.messages if two.count else capfd.readouterr().err.splitlines())


def test_a_process_is_kept_for_its_share_of_jobs(do, tmp_path, monkeypatch):
    for module in (jobs, workers):
        monkeypatch.setattr(module, "JOBS_PER_PROCESS", 2)
    do(Workers(1), *(partial(note, tmp_path / name) for name in "abc"))
    a, b, c = (int((tmp_path / name).read_text().split()[0]) for name in "abc")
    assert a == b != c != os.getpid()


def test_a_killed_process_is_replaced_but_not_for_ever(do, tmp_path):
    do(Workers(2), partial(die_once, tmp_path / "a"), partial(note, tmp_path / "b"))
    assert TRACKS.fingerprint in (tmp_path / "a").read_text()
    with pytest.raises(QgnnError, match="ended with status 9"):
        do(Workers(2), die, partial(note, tmp_path / "b"))


def test_an_error_stops_the_others(two, do, tmp_path):
    with pytest.raises(QgnnError, match=r"^No\."):
        do(two, partial(meet, tmp_path / "a", tmp_path / "never"), partial(refuse_after, tmp_path / "a"))
    if two.executor:
        two.executor.shutdown()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "a").read_text().split()[0]), 0)


def test_a_job_waits_for_a_lost_worker_that_still_writes(do, tmp_path, capfd):
    with ThreadPoolExecutor(2) as threads:
        with locked(tmp_path / "run"):
            done = threads.submit(do, Workers(executor=threads), partial(write_locked, tmp_path / "run/a"))
            said = ""
            while "Waiting. Another command" not in (said := said + capfd.readouterr().err):
                assert not done.done()
                time.sleep(0.02)
        done.result()
    assert (tmp_path / "run/a").exists()


class Elsewhere(Executor):
    """Runs each order at once, as a worker that sees it a little differently."""

    def __init__(self, versions=None, **changes):
        self.versions, self.changes = versions or {}, changes

    def serve(self, expected, order):
        serve(expected | self.versions, pickle.dumps(replace(pickle.loads(order), **self.changes)))

    def submit(self, *call):
        with patch("qgnn.studies.remote.serve", self.serve), ThreadPoolExecutor(1) as thread:
            return thread.submit(*call)


@pytest.mark.parametrize(
    ("worker", "cause"),
    [
        (lambda _: Elsewhere({"keras": "2.0"}), r"another version: keras 3.*, not 2\.0"),
        (lambda _: Elsewhere(settings=Settings(rows=201)), "other data"),
        (lambda folder: Elsewhere(settings=Settings(data=[folder / "absent.csv"])), "cannot read.*absent.csv"),
        (lambda folder: Elsewhere(claim=folder / "local/.lock"), "does not see .*local. Put --out"),
    ],
)
def test_a_worker_that_differs_is_refused(worker, cause, do, tmp_path):
    with pytest.raises(QgnnError, match=f"A worker on .* is refused, as it .*{cause}"):
        do(Workers(executor=worker(tmp_path)), partial(note, tmp_path / "a"))
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(("cores", "gigabytes", "expected"), [(4, 100, 4), (64, 9, 3), (8, 1, 1)])
def test_the_default_is_what_cores_and_memory_allow(cores, gigabytes, expected, monkeypatch):
    monkeypatch.setattr(workers, "available_cores", lambda: cores)
    monkeypatch.setattr(workers, "available_memory", lambda: gigabytes * 2**30)
    assert workers._affordable(10**6) == expected


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"count": 0}, "1 or more"),
        ({"count": 2, "scheduler": "a"}, "--workers and --scheduler"),
        ({"scheduler": " "}, "is empty"),
        ({"scheduler": "tcp://127.0.0.1:8786"}, r"qgnn\[dask\]"),
        ({"executor": 4}, "takes a concurrent.futures.Executor"),
    ],
)
def test_mistakes(choice, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(QgnnError, match=message):
        Workers(**choice)


def test_each_process_keeps_to_a_kind_of_job_and_then_takes_a_new_kind():
    backlog = Backlog([Job(title, "", note, kind=title[0]) for title in ["a1", "a2", "b1", "b2", "c1", "c2"]])
    latest, order = {}, []
    for process in "xyxxyy":
        latest[process] = backlog.take(after=latest.get(process))
        order.append(latest[process].title)
    assert order == ["a1", "b1", "a2", "c1", "b2", "c2"]
    assert backlog.take(after=None) is None
