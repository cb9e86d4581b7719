"""One training of a study as a job, and the process that does it."""

import io
import logging
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import wait
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import partial

from qgnn.data import Tracks
from qgnn.locks import Busy
from qgnn.processes import Call, Child, Died

logger = logging.getLogger(__name__)

JOBS_PER_PROCESS = 8
"""TensorFlow never frees what it has compiled, about 120 MB for each training of a small graph network."""
_MOST_DEATHS = 3
_POLL_SECONDS = 0.25
_BUSY_SECONDS = 2.0


@dataclass(frozen=True)
class Job:
    """`work` goes on from where it was stopped. `title` is for sentences, and `label` marks the lines that it logs."""

    title: str
    label: str
    work: Callable[[Tracks], None]
    kind: str = ""
    """Jobs of one kind can use the same compiled steps."""

    def beside_others(self, tracks: Tracks) -> None:
        """Do the work in a child process, with marked lines in place of a bar."""
        for handler in logging.getLogger("qgnn").handlers:
            handler.setFormatter(logging.Formatter(f"[{self.label}] %(message)s"))
        with redirect_stderr(_NoTerminal()):
            _once_free(partial(self.work, tracks))


class Backlog:
    """The jobs that wait. A process keeps to one kind while it can, and then takes a kind that no other has begun."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs, self._begun, self._turn = list(jobs), set[str](), threading.Lock()

    def take(self, after: Job | None) -> Job | None:
        with self._turn:
            if not self._jobs:
                return None
            job = min(self._jobs, key=lambda job: (not after or job.kind != after.kind, job.kind in self._begun))
            self._jobs.remove(job)
            self._begun.add(job.kind)
            return job


class Trainer:
    """A process that takes one job after another. It is replaced when it dies, or has had its share of them."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment, self._jobs = environment, 0
        self._child: Child | None = None

    def do(self, call: Call, title: str, is_wanted: Callable[[], bool]) -> None:
        """Returns when `call` is done, or no longer wanted."""
        for deaths in range(1, _MOST_DEATHS + 1):
            outcome = self._start(call).outcome
            while not wait([outcome], _POLL_SECONDS).done:
                if not is_wanted():
                    return self.stop()
            if not isinstance(error := outcome.exception(), Died) or deaths == _MOST_DEATHS:
                return outcome.result()
            self.stop()
            logger.warning("The process of training %s died (%s). Another goes on with it.", title, error.cause)

    def stop(self) -> None:
        if self._child:
            self._child.stop()
        self._child, self._jobs = None, 0

    def _start(self, call: Call) -> Child:
        if self._jobs == JOBS_PER_PROCESS:
            self.stop()
        self._jobs += 1
        if self._child:
            self._child.then(call)
        else:
            self._child = Child(call, self._environment)
        return self._child


def _once_free(work: Call) -> None:
    """A worker that was given up for lost may still hold the run."""
    has_said = False
    while True:
        try:
            return work()
        except Busy as error:
            if not has_said:
                logger.warning("Waiting. %s", error)
            has_said = True
            time.sleep(_BUSY_SECONDS)


class _NoTerminal(io.TextIOBase):
    def write(self, text: str) -> int:
        return sys.__stderr__.write(text) if sys.__stderr__ else 0
