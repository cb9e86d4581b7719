"""Reads each form of input into blocks of numbers, under our column names."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from qgnn.data.formats.block import Block
from qgnn.data.formats.detect import read_file
from qgnn.data.formats.frame import read_frame
from qgnn.data.header import Selection
from qgnn.errors import QgnnError

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame"

__all__ = ["Block", "Data", "paths", "tables"]


def paths(data: Data) -> list[Path]:
    """The files that `data` names, each of which exists. A DataFrame names none."""
    if _is_frame(data):
        return []
    items = data if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise QgnnError("There is nothing to read tracks from. Give a path, a list of paths or a pandas DataFrame.")
    files = [Path(item).expanduser() for item in items]
    for file in files:
        if file.is_dir():
            raise QgnnError(f"{file} is a folder. Name the files in it.")
        if not file.exists():
            raise QgnnError(f"{file} does not exist. Check the path.")
    return files


def tables(data: Data, selection: Selection) -> Iterator[tuple[str, Iterator[Block]]]:
    """The name and the blocks of each table in `data`."""
    if _is_frame(data):
        name = "The DataFrame"
        yield name, read_frame(data, name, selection)
    for path in paths(data):
        yield str(path), read_file(path, selection)


def _is_frame(data: object) -> bool:
    # Whoever has a DataFrame has loaded pandas; reading a file need not.
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)
