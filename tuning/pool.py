"""Keeping a number of worker processes alive on this machine."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from typing import IO, Self

from qgnn.errors import QgnnError
from tuning.cluster import Member
from tuning.worker import Exit, Job

_DEATHS_IN_A_ROW = 5


class Pool:
    """Call `tend` every so often. Leaving the `with` block ends the workers."""

    def __init__(self, job: Job, member: Member, workers: int) -> None:
        self._job = job
        self._environment = {
            **({"TF_NUM_INTRAOP_THREADS": str(max(1, (os.cpu_count() or 1) // workers))} if workers > 1 else {}),
            "TF_FORCE_GPU_ALLOW_GROWTH": "true",
            **os.environ,
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        # Unique even if two commands were given one KERASTUNER_TUNER_ID.
        names = [f"{member.name}.{slot}@{socket.gethostname()}:{os.getpid()}" for slot in range(workers)]
        self._deaths = {replace(member, name=name): 0 for name in names}
        self._running: dict[Member, tuple[subprocess.Popen[bytes], IO[bytes]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for member in list(self._running):
            self._end(member)

    def tend(self) -> bool:
        """Start a process wherever one is missing. Returns False once the chief has dismissed them all."""
        for member in list(self._deaths):
            if member not in self._running:
                self._start(member)
            elif self._running[member][0].poll() is not None:
                self._judge(member, *self._end(member))
        return bool(self._deaths)

    def _start(self, member: Member) -> None:
        errors = tempfile.TemporaryFile()  # noqa: SIM115
        # Not multiprocessing, which would run the caller's script again in every worker.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from tuning.worker import main; main()"],
            stdin=subprocess.PIPE,
            stdout=errors,
            stderr=errors,
            env=self._environment,
        )
        self._running[member] = process, errors
        if process.stdin:
            with suppress(BrokenPipeError):
                pickle.dump((member, self._job), process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()

    def _end(self, member: Member) -> tuple[int, str]:
        """The process's exit code and the last line that it wrote."""
        process, errors = self._running.pop(member)
        with errors, suppress(BrokenPipeError), process:
            process.kill()
            errors.seek(0)
            lines = errors.read().decode(errors="replace").strip().splitlines()
        return process.wait(), lines[-1] if lines else ""

    def _judge(self, member: Member, code: int, last_line: str) -> None:
        if code == Exit.REFUSED:
            raise QgnnError(last_line)
        self._deaths[member] = 0 if code == Exit.RETIRED else self._deaths[member] + 1
        if code == Exit.FINISHED:
            del self._deaths[member]
        elif self._deaths[member] == _DEATHS_IN_A_ROW:
            cause = signal.strsignal(-code) if code < 0 else last_line
            raise QgnnError(
                f"A worker died {_DEATHS_IN_A_ROW} times in a row ({cause}). If memory ran out, lower --workers. "
                "Finished trials are kept; run the command again to go on."
            )
