"""A bar in a terminal; a line for each epoch in a log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

logger = logging.getLogger(__name__)

Advance = Callable[[float], None]
Announce = Callable[[dict[str, Any]], None]


@contextmanager
def progress_display(done: int, epochs: int, shown: bool) -> Iterator[tuple[Advance, Announce]]:
    """Yield a function to call with each share of an epoch, and one to call with each finished epoch."""
    in_terminal = shown and sys.stderr.isatty()
    columns = BarColumn(), TimeRemainingColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), disable=not in_terminal, refresh_per_second=4)
    task = bar.add_task("compiling", total=epochs, completed=done)

    def announce(epoch: dict[str, Any]) -> None:
        line = (
            f"epoch {epoch['epoch']}/{epochs} ({'quantised' if epoch['quantised'] else 'float'}): "
            f"loss {epoch['loss']:.4f}, validation MAE {epoch['val_mae']:.4f} GeV"
        )
        bar.update(task, description=line)
        if shown and not in_terminal:
            logger.info(line)

    if in_terminal:
        bar.start()
    try:
        yield (lambda share: bar.advance(task, share)), announce
    finally:
        if in_terminal:
            bar.stop()
