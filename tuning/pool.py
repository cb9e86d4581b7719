"""Keeping a number of worker processes alive on this machine."""

import logging
import os
import socket
from dataclasses import replace
from functools import partial
from typing import Self

from qgnn.errors import QgnnError
from qgnn.processes import Child, Died, shared_among
from tuning.cluster import Member
from tuning.worker import Job, work

_DEATHS_IN_A_ROW = 5
_log = logging.getLogger(__name__)


class Pool:
    """Call `tend` every so often. Leaving the `with` block ends the workers."""

    def __init__(self, job: Job, member: Member, workers: int) -> None:
        self._job, self._workers = job, workers
        # Unique even if two commands were given one KERASTUNER_TUNER_ID.
        names = [f"{member.name}.{slot}@{socket.gethostname()}:{os.getpid()}" for slot in range(workers)]
        self._deaths = {replace(member, name=name): 0 for name in names}
        self._running: dict[Member, Child] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._running.values():
            child.stop()

    def tend(self) -> bool:
        """Start a process wherever one is missing. Returns False once the chief has dismissed them all."""
        for member in list(self._deaths):
            if member not in self._running:
                call = partial(work, self._job, member)
                self._running[member] = Child(call, shared_among(self._workers) | member.environment, quiet=True)
            elif self._running[member].outcome.done():
                self._judge(member, self._running.pop(member))
        return bool(self._deaths)

    def _judge(self, member: Member, child: Child) -> None:
        child.stop()
        error = child.outcome.exception()
        if isinstance(error, QgnnError) and not isinstance(error, Died):
            raise error
        self._deaths[member] = self._deaths[member] + 1 if error else 0
        if not error:
            if child.outcome.result():
                del self._deaths[member]
            return
        cause = error.cause if isinstance(error, Died) else repr(error)
        _log.warning("Worker %s died (%s).", member.name, cause)
        if self._deaths[member] == _DEATHS_IN_A_ROW:
            raise QgnnError(
                f"A worker died {_DEATHS_IN_A_ROW} times in a row ({cause}). If memory ran out, lower --workers. "
                "Finished trials are kept; run the command again to go on."
            )
