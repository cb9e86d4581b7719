import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from qgnn.quiet import seldom_collecting

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
if "PYTEST_XDIST_WORKER" in os.environ:
    # An idle thread of TensorFlow's spins on the core that the other worker needs.
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

pytest_plugins = ["finished_runs", "programs"]

REPOSITORY = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def less_collecting():
    with seldom_collecting():
        yield


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def shared():
    """The folder of real rows, oracle outputs and vendor reports that is kept beside the repository."""
    folder = REPOSITORY.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Run an installed command in an empty folder. It must succeed, or with `fails` end in a message alone."""

    def run(name, *args, fails=False, **options):
        command = [Path(sys.executable).with_name(name), *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, **{"cwd": tmp_path, **options})
        assert (done.returncode != 0) == fails, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
