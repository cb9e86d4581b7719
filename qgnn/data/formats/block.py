"""What every format is read into."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

BLOCK_ROWS = 2**16

# Python's float() would read 1_0 as ten. Beside decimal commas, a point may be grouping thousands.
_NOTATIONS = {
    ".": str.maketrans({"\N{MINUS SIGN}": "-", "_": "?"}),
    ",": str.maketrans({"\N{MINUS SIGN}": "-", "_": "?", ",": ".", ".": "?"}),
}


@dataclass(frozen=True)
class Block:
    """Consecutive data rows of one file. Rows are counted from the block's start.

    Attributes:
        form: The file's format, in words.
        values: Floats under our column names, in the table's units; NaN where a cell holds no number.
        cell: Gives what the file holds at a row and column.
        line: Gives a row's line in a text file.
        broken: Why a row could not be split into cells.
    """

    form: str
    rows: int
    values: Mapping[str, np.ndarray]
    cell: Callable[[int, str], object]
    line: Callable[[int], int] | None = None
    broken: Mapping[int, str] = field(default_factory=dict)


def from_arrays(form: str, arrays: Mapping[str, np.ndarray]) -> Block:
    values = {
        name: array if array.dtype.kind == "f" else array.astype(float) if array.dtype.kind in "biu" else _mixed(array)
        for name, array in arrays.items()
    }
    return Block(form, max(map(len, arrays.values()), default=0), values, lambda row, name: arrays[name][row])


def parse_numbers(cells: Sequence[str], decimal: str = ".") -> np.ndarray:
    if decimal == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    return np.array([_number(cell.translate(_NOTATIONS[decimal])) for cell in cells], float)


def _mixed(array: np.ndarray) -> np.ndarray:
    return parse_numbers([str(int(cell) if isinstance(cell, bool | np.bool_) else cell) for cell in array])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
