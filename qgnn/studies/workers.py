"""Where a study's jobs are done: in this process, side by side on this machine, or by an executor such as Dask's."""

import logging
import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from qgnn.cores import available_cores, available_memory
from qgnn.data import Tracks
from qgnn.errors import QgnnError
from qgnn.locks import own_claim
from qgnn.processes import shared_among
from qgnn.studies.jobs import JOBS_PER_PROCESS, Backlog, Job, Trainer
from qgnn.studies.remote import Order, Summons, software
from qgnn.training.settings import Settings

logger = logging.getLogger(__name__)

_WORKER_BYTES = 2 * 2**30
_WORKER_BYTES_PER_TRACK = 600


@dataclass(frozen=True)
class Workers:
    """At most one of: how many on this machine, the address of a Dask scheduler, or an executor or Dask client."""

    count: int | None = None
    scheduler: str | None = None
    executor: Any = None

    def __post_init__(self) -> None:
        choices = {"--workers": self.count, "--scheduler": self.scheduler, "executor=": self.executor}
        if len(given := [name for name, value in choices.items() if value is not None]) > 1:
            raise QgnnError(f"{' and '.join(given)} each say where to train. Give one of them.")
        if self.count is not None and not (isinstance(self.count, int) and self.count > 0):
            raise QgnnError(f"--workers is how many to train at once, 1 or more, not {self.count!r}.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise QgnnError(f"executor= takes a concurrent.futures.Executor or a Dask Client, not {self.executor!r}.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise QgnnError("--scheduler is empty. Give the address of a Dask scheduler, such as tcp://node:8786.")
        if self.scheduler and not find_spec("distributed"):
            raise QgnnError("--scheduler needs Dask. Run: pip install 'qgnn[dask]'")

    def do(self, jobs: Sequence[Job], tracks: Tracks, settings: Settings, folder: Path) -> None:
        """The first error stops them all. `settings` name the `tracks`, and this process holds `folder`."""
        if not jobs:
            return
        if self.scheduler or self.executor is not None:
            known = settings, tracks.fingerprint, os.getcwd(), own_claim(folder)
            with self._connected() as executor:
                _elsewhere([Order(job, *known) for job in jobs], executor)
            # Listing a folder makes NFS forget that a file was not in it.
            list(folder.rglob("*"))
        elif (count := min(self.count or _affordable(len(tracks)), len(jobs))) > 1 or len(jobs) > JOBS_PER_PROCESS:
            _side_by_side(jobs, tracks, count)
        else:
            for job in jobs:
                logger.info("Training %s.", job.title)
                job.work(tracks)

    @contextmanager
    def _connected(self) -> Iterator[Executor]:
        with ExitStack() as stack:
            executor = stack.enter_context(_client(self.scheduler)) if self.scheduler else self.executor
            if hasattr(executor, "get_executor"):
                threads = sum(executor.nthreads().values())
                logger.info("The cluster trains %d at once%s.", threads, "" if threads else ": waiting for workers")
                executor = executor.get_executor(pure=False)
            yield executor


def _affordable(tracks: int) -> int:
    return max(1, min(available_cores(), available_memory() // (_WORKER_BYTES + _WORKER_BYTES_PER_TRACK * tracks)))


def _side_by_side(jobs: Sequence[Job], tracks: Tracks, count: int) -> None:
    backlog, stopped = Backlog(jobs), threading.Event()

    def take_jobs() -> None:
        trainer, job = Trainer(shared_among(count)), None
        try:
            while (job := backlog.take(after=job)) and not stopped.is_set():
                logger.info("Training %s.", job.title)
                call = partial(job.beside_others if count > 1 else job.work, tracks)
                trainer.do(call, job.title, lambda: not stopped.is_set())
        finally:
            trainer.stop()

    with ThreadPoolExecutor(count) as threads:
        try:
            for future in as_completed([threads.submit(take_jobs) for _ in range(count)]):
                future.result()
        finally:
            stopped.set()


def _elsewhere(orders: Sequence[Order], executor: Executor) -> None:
    expected = software()
    futures: dict[Future[None], str] = {}
    try:
        for order in orders:
            futures[executor.submit(pickle.loads, pickle.dumps(Summons(expected, order)))] = order.job.title
        for future in as_completed(futures):
            future.result()
            logger.info("Finished training %s.", futures[future])
    except QgnnError:
        raise
    except Exception as error:
        cause = "the scheduler was lost, or cancelled it" if isinstance(error, CancelledError) else _summary(error)
        raise QgnnError(
            f"The cluster could not finish a training ({cause}). Its scheduler and workers must be running, from an "
            "environment with this version of qgnn. Run the same command to go on; finished work is kept."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _client(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, set_as_default=False)
    except Exception as error:
        raise QgnnError(
            f"No Dask scheduler answers at {address} ({_summary(error)}). Check --scheduler, or start one there."
        ) from None


def _summary(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
