"""Calling a function in a new process, which gives its memory back when it ends.

`multiprocessing` would run a user's script again in the child, and leave the child running when the parent is killed.
"""

import logging
import logging.handlers
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast

from qgnn.errors import QgnnError


def call_in_fresh_process(function: Callable[..., None], *arguments: Any) -> None:
    """Call `function(*arguments)` there. What it logs is logged here, and what it raises is raised here."""
    # The child finds the modules that this process finds, and with -P no others in the working folder.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
    requests, replies = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
    try:
        _Sender(requests).put_nowait((function, arguments))
        while isinstance(reply := pickle.load(replies), logging.LogRecord):
            if (logger := logging.getLogger(reply.name)).isEnabledFor(reply.levelno):
                logger.handle(reply)
    except (EOFError, BrokenPipeError):
        raise QgnnError(
            f"A training process ended with status {child.wait()}, perhaps for lack of memory. "
            "Run the same command to go on; finished work is kept."
        ) from None
    finally:
        child.kill()
        with suppress(BrokenPipeError), child:
            pass
    if reply is not None:
        raise reply


class _Sender:
    """A stream in the shape of the queue that `QueueHandler` wants."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def put_nowait(self, message: Any) -> None:
        pickle.dump(message, self._stream)
        self._stream.flush()


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _serve() -> None:
    # The parent answers Ctrl-C, and whatever a library prints must stay out of the replies.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = _Sender(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)
    logger = logging.getLogger("qgnn")
    logger.handlers, logger.propagate = [logging.handlers.QueueHandler(cast(Any, replies))], False
    logger.setLevel(logging.INFO)
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        function(*arguments)
    except Exception as error:
        error.add_note(traceback.format_exc())
        replies.put_nowait(error)
    else:
        replies.put_nowait(None)


if __name__ == "__main__":
    _serve()
