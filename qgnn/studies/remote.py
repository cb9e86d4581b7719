"""A job on someone else's worker, which must first prove to have the study's software, folder and tracks."""

import hashlib
import logging
import os
import pickle
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import qgnn
from qgnn.cores import available_cores
from qgnn.errors import QgnnError
from qgnn.processes import shared_among
from qgnn.studies.jobs import Job, Trainer
from qgnn.training.inputs import load_tracks
from qgnn.training.runs import LIBRARIES
from qgnn.training.settings import Settings


@dataclass(frozen=True)
class Order:
    """A job, and what the study's own process knows.

    Attributes:
        settings, fingerprint: They name the tracks, and tell whether they are the same.
        directory: Where relative paths start from.
        claim: A file in the study's folder, which is there for as long as the study runs.
    """

    job: Job
    settings: Settings
    fingerprint: str
    directory: str
    claim: Path


@dataclass(frozen=True)
class Summons:
    """Unpickling it calls `serve`. So a worker that lacks qgnn fails a task, where Dask's would die on reading it."""

    expected: dict[str, str]
    order: Order

    def __reduce__(self) -> tuple[Any, ...]:
        return serve, (self.expected, pickle.dumps(self.order))


def software() -> dict[str, str]:
    """The versions of all that a training's result depends on."""
    source = hashlib.sha256()
    for path in sorted(Path(qgnn.__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    found = {"qgnn": f"{qgnn.__version__} (source {source.hexdigest()[:8]})"}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found | {"Python": "{}.{}".format(*sys.version_info)}


def serve(expected: dict[str, str], packed_order: bytes) -> None:
    """What an executor runs. Its name and arguments stay as they are, so that any later version can refuse."""
    _require_software(expected)
    order: Order = pickle.loads(packed_order)
    if not order.claim.exists():
        raise _refusal(f"it does not see this command's {order.claim.parent}", "Put --out on a disk that all share.")
    # An executor gives a job one of its threads, and so one core.
    trainer = Trainer(shared_among(available_cores()))
    try:
        trainer.do(partial(_carry_out, expected, order), order.job.title, order.claim.exists)
    finally:
        trainer.stop()


def _carry_out(expected: dict[str, str], order: Order) -> None:
    # The epochs go to the worker's own log.
    logging.getLogger("qgnn").handlers = [logging.StreamHandler()]
    # What is installed may have changed since the worker started.
    _require_software(expected)
    with suppress(OSError):
        os.chdir(order.directory)
    remedy = "Put --data on a disk that all share, and leave it unchanged."
    try:
        tracks = load_tracks(order.settings)
    except (QgnnError, OSError) as error:
        raise _refusal(f"it cannot read the data ({error})", remedy) from None
    if tracks.fingerprint != order.fingerprint:
        raise _refusal(f"it has other data (fingerprint {tracks.fingerprint}, not {order.fingerprint})", remedy)
    order.job.beside_others(tracks)


def _require_software(expected: dict[str, str]) -> None:
    found = software()
    others = [f"{name} {found.get(name)}, not {ours}" for name, ours in expected.items() if found.get(name) != ours]
    if others:
        raise _refusal(f"it has another version: {'; '.join(others)}", "Start the workers from this environment.")


def _refusal(cause: str, remedy: str) -> QgnnError:
    return QgnnError(f"A worker on {socket.gethostname()} is refused, as {cause}. {remedy} Finished work is kept.")
