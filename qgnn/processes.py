"""Calling functions in a new process, which gives its memory back when it ends.

`multiprocessing` would run a user's script again in the child, and leave the child running when the parent is killed.
"""

import fcntl
import logging
import logging.handlers
import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, cast

from qgnn.cores import thread_counts
from qgnn.errors import QgnnError
from qgnn.quiet import seldom_collecting

Call = Callable[[], Any]

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"
# They would have the child wait at a prompt, or fail on a warning that this process has chosen to ignore.
_NOT_INHERITED = ("PYTHONINSPECT", "PYTHONWARNINGS")


class Died(QgnnError):
    """A process ended without an answer."""

    def __init__(self, status: int) -> None:
        self.status, self.cause = status, signal.strsignal(-status) if status < 0 else f"status {status}"
        super().__init__(
            f"A training process ended with status {status}, perhaps for lack of memory. "
            "Run the same command to go on; finished work is kept."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Died, (self.status,)


class Child:
    """Starts `call` in a new process. `outcome` gets what it returns or raises, or `Died`.

    What it logs is logged here, unless it is `quiet`. It ends with `stop`, or with this process.
    """

    def __init__(self, call: Call, environment: Mapping[str, str] = os.environ, quiet: bool = False):
        self._quiet = quiet
        # A line of their own, since a library or a site's start-up file may print anything.
        self._line, theirs = socket.socketpair()
        self._line.settimeout(None)
        self._replies = self._line.makefile("rb")
        # The child finds the modules that this process finds. Imports pass over an entry that is no string.
        paths = [path for path in sys.path if isinstance(path, str)]
        theirs.settimeout(None)
        # Above the standard streams, whose numbers are free where they have been closed.
        with theirs, open(fcntl.fcntl(theirs, fcntl.F_DUPFD_CLOEXEC, 3), "rb") as end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(end.fileno()), *paths],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL if quiet else None,
                pass_fds=[end.fileno()],
                env={name: value for name, value in environment.items() if name not in _NOT_INHERITED},
            )
        self.then(call)

    def then(self, call: Call) -> None:
        """Once `outcome` is done, start another call in the same process. It gets a new `outcome`."""
        self.outcome: Future[Any] = Future()
        self._listener = threading.Thread(target=self._listen, args=(call, self.outcome), daemon=True)
        self._listener.start()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        # A copy of the child, made by a fork, may still hold its end.
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        self._listener.join()
        self._replies.close()
        self._line.close()

    def _listen(self, call: Call, outcome: "Future[Any]") -> None:
        try:
            _Sender(self._line).put_nowait(pickle.dumps(call))
            while isinstance(reply := pickle.load(self._replies), logging.LogRecord):
                if not self._quiet and (logger := logging.getLogger(reply.name)).isEnabledFor(reply.levelno):
                    logger.handle(reply)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            reply = Died(self._process.wait())
        except Exception as error:
            reply = error
        (outcome.set_exception if isinstance(reply, Exception) else outcome.set_result)(reply)


def shared_among(workers: int) -> dict[str, str]:
    """The environment of one of `workers` children, which share this job's cores and GPUs."""
    return {"TF_FORCE_GPU_ALLOW_GROWTH": "true", **os.environ, **thread_counts(workers), "KERAS_BACKEND": "tensorflow"}


def call_in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    child = Child(partial(function, *arguments), shared_among(1))
    try:
        return child.outcome.result()
    finally:
        child.stop()


class _Sender:
    """A socket in the shape of the queue that `QueueHandler` wants."""

    def __init__(self, line: socket.socket) -> None:
        self._line, self._turn = line, threading.Lock()

    def put_nowait(self, message: Any) -> None:
        with self._turn:
            self._line.sendall(pickle.dumps(message))


def _receive(line: socket.socket, calls: "queue.SimpleQueue[bytes]") -> NoReturn:
    """Listens during a call too, so that the process ends with its parent."""
    try:
        with line.makefile("rb") as stream:
            while True:
                calls.put(pickle.load(stream))
    finally:
        os._exit(1)


def _serve(descriptor: int) -> NoReturn:
    # The parent answers Ctrl-C. Were its children's ends ignored, as in some notebooks, no exit status could be read.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    line = socket.socket(fileno=descriptor)
    line.set_inheritable(False)
    replies = _Sender(line)
    logger = logging.getLogger("qgnn")
    logger.handlers, logger.propagate = [logging.handlers.QueueHandler(cast(Any, replies))], False
    logger.setLevel(logging.INFO)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(line, calls), daemon=True).start()
    while True:
        try:
            with seldom_collecting():
                replies.put_nowait(pickle.loads(calls.get())())
        except Exception as error:
            replies.put_nowait(_portable(error))


def _portable(error: Exception) -> Exception:
    """The error with its history as text, or its name and message if it would not survive pickling."""
    history = "".join(traceback.format_exception(error))
    # Where Dask has installed tblib, TensorFlow has these pickled too.
    error.__cause__ = error.__context__ = None
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(history)
    return error
