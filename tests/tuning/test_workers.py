"""Real worker processes and keras-tuner's protocol on loopback, with trials that cost nothing."""

import importlib
import os
import socket
import time
from dataclasses import replace
from unittest.mock import Mock

import pytest

from qgnn.errors import QgnnError
from qgnn.training.settings import Settings
from tuning import Plan
from tuning.cluster import Member, serving
from tuning.pool import Pool
from tuning.store import State
from tuning.worker import Job

# A job's `splits` reach its `score` untouched, so these take a folder in their place.
SCORES = """
import os, signal, time

def hang(settings, folder):
    time.sleep(600)

def count_weights(settings, folder):
    with (folder / "processes").open("a") as file:
        print(os.getpid(), file=file)
    if settings.head == (16, 11):
        return {"status": "diverged"}
    return {"status": "scored", "val_mae": sum(settings.head) + settings.epochs / 7}

def die(settings, folder):
    os.kill(os.getpid(), signal.SIGKILL)
"""
MLP = Settings(model="mlp", head=(16, 11))


@pytest.fixture
def scores(tmp_path, monkeypatch):
    (tmp_path / "cheap_scores.py").write_text(SCORES)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module("cheap_scores")


def tend(pool, until=lambda: False):
    deadline = time.monotonic() + 600
    while pool.tend() and not until():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_a_worker_takes_over_from_a_dead_one_and_is_renewed_on_the_way(bench, scores, tmp_path):
    search = bench(Plan(max_params=500, trials=3, worker_timeout=10), MLP)
    chief = search.chief
    chief.get_trial = sign_of_life = Mock(wraps=chief.get_trial)
    job = Job(MLP, tmp_path, {}, scores.count_weights, trials_per_process=2)
    with serving(chief, Member()) as member:
        assert member.host == "127.0.0.1"
        with Pool(replace(job, score=scores.hang), replace(member, name="doomed"), 1) as pool:
            tend(pool, until=lambda: sign_of_life.called)
        search.now = 11
        with Pool(job, replace(member, name="survivor"), 1) as pool:
            tend(pool)

    first, *others = chief.state.trials
    sign_of_life.assert_any_call("1")
    assert first.status == "diverged"
    assert [trial.val_mae for trial in others] == [sum(trial.candidate.head) + 9 / 7 for trial in others]
    assert len(others) == 2
    assert not chief.has_workers
    one, same, other = (tmp_path / "processes").read_text().split()
    assert one == same != other
    with pytest.raises(ProcessLookupError):
        os.kill(int(other), 0)


@pytest.mark.slow
def test_a_second_chief_cannot_share_a_port(bench, cli):
    with serving(bench(Plan(max_params=500)).chief, Member()) as member:
        flags = ["--model", "mlp", "--rows", 500, "--max-params", 500, "--out", "search"]
        environment = {name: value for name, value in os.environ.items() if "GRPC" not in name} | member.environment
        errors = cli("qgnn-tune", *flags, fails=True, env=environment).stderr
    assert "port is taken" in errors
    assert errors.count("\n") == 1, errors


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"TUNER_ID": "chief", "ORACLE_PORT": "8000"}, Member("chief", "127.0.0.1", 8000)),
        ({"TUNER_ID": "tuner1", "ORACLE_PORT": "8000", "ORACLE_IP": "::1"}, Member("tuner1", "[::1]", 8000)),
        ({"TUNER_ID": "chief"}, QgnnError),
        ({"ORACLE_IP": "127.0.0.1", "ORACLE_PORT": "8000"}, QgnnError),
        ({"TUNER_ID": "chief", "ORACLE_PORT": "70000"}, QgnnError),
    ],
)
def test_the_environment(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"KERASTUNER_{name}", value)
    if expected is QgnnError:
        with pytest.raises(QgnnError, match="KERASTUNER_ORACLE_PORT"):
            Member.from_environment()
    else:
        assert Member.from_environment() == expected


def test_a_chief_needs_no_worker_of_its_own():
    with Pool(Job(MLP, None, {}), Member(), 0) as pool:
        assert not pool.tend()


@pytest.mark.slow
def test_a_worker_with_other_flags_is_refused_by_name(bench):
    chief = bench(Plan(max_params=500), state=State({"--seed": 0})).chief
    with (
        serving(chief, Member()) as member,
        Pool(Job(MLP, None, {"--seed": 1}), replace(member, name="worker"), 1) as pool,
        pytest.raises(QgnnError, match="--seed is 0 there and 1 here"),
    ):
        tend(pool)
    assert not chief.state.trials


@pytest.mark.slow
def test_a_worker_without_a_chief_gives_up():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        member = Member("worker", *deaf.getsockname())
        with (
            Pool(Job(MLP, None, {}, seconds_to_wait_for_chief=1), member, 1) as pool,
            pytest.raises(QgnnError, match="No chief answered"),
        ):
            tend(pool)


@pytest.mark.slow
def test_workers_that_keep_dying_end_the_search_with_the_cause(bench, scores, caplog):
    chief = bench(Plan(max_params=500)).chief
    with (
        serving(chief, Member()) as member,
        Pool(Job(MLP, None, {}, scores.die), replace(member, name="worker"), 1) as pool,
        pytest.raises(QgnnError, match=r"5 times in a row \(Killed"),
    ):
        tend(pool)
    assert [trial.status for trial in chief.state.trials] == ["crashed", "pending"]
    assert caplog.text.count("died (Killed)") == 5
