"""NumPy's npz: the parent dataset's two matrices, an array per column, or one record array.

The arrays are read as raw numbers, a block at a time. Nothing is ever unpickled.
"""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from qgnn.data.columns import INPUT_COLUMNS, STATION_FEATURES, TRUTH_COLUMNS, WORDS
from qgnn.data.formats.block import BLOCK_ROWS, Block, from_arrays
from qgnn.data.header import Selection
from qgnn.errors import QgnnError

_PARENT_LAYERS = 12
_PARENT = {
    "variables": (
        *(f"{feature}_{layer}" for feature in STATION_FEATURES for layer in range(_PARENT_LAYERS)),
        *INPUT_COLUMNS[-3:],
    ),
    "parameters": TRUTH_COLUMNS,
}
_BLOCK_BYTES = 2**25


class _Array:
    """One member of the archive, read from its first row to its last."""

    def __init__(self, archive: ZipFile, member: ZipInfo, file: str, stack: ExitStack) -> None:
        self.name = f"{file}, array {_key(member)}"
        self._stream: IO[bytes] = stack.enter_context(archive.open(member))
        version = npy.read_magic(self._stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        self.shape, by_column, self.dtype = read_header(self._stream)
        if self.dtype.hasobject:
            raise QgnnError(
                f"{self.name} holds pickled Python objects, which could run code and are never opened. "
                "Save it again with numbers only."
            )
        if math.prod(self.shape) * self.dtype.itemsize != member.file_size - self._stream.tell():
            raise ValueError(f"array {_key(member)} is not of the size that it declares")
        self.row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._by_column = by_column and len(self.shape) == 2
        if self._by_column:
            # A compressed member cannot be read at several places at once.
            copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self._stream, copy)
            self._stream = copy

    def rows(self, start: int, count: int) -> np.ndarray:
        if not self._by_column:
            return np.frombuffer(self._stream.read(count * self.row_bytes), self.dtype).reshape(count, *self.shape[1:])
        columns = []
        for column in range(self.shape[1]):
            self._stream.seek((column * self.shape[0] + start) * self.dtype.itemsize)
            columns.append(np.frombuffer(self._stream.read(count * self.dtype.itemsize), self.dtype))
        return np.stack(columns).T

    def require(self, columns: Sequence[str] | None = None) -> "_Array":
        trailing = (len(columns),) if columns else ()
        if not self.shape or self.shape[1:] != trailing:
            expected = f"{len(columns)} columns" if columns else "one value per track"
            raise QgnnError(f"{self.name} has the shape {self.shape}. Save it with {expected}.")
        return self


def read_npz(archive: ZipFile, name: str, selection: Selection) -> Iterator[Block]:
    members = {_key(member): member for member in archive.infolist()}
    with ExitStack() as stack:

        def array(key: str) -> _Array:
            return _Array(archive, members[key], name, stack)

        # Each column of the file, as the array that holds it and its index within a block of that array.
        columns: list[tuple[str, str, object]]
        is_parent = "variables" in members
        if is_parent:
            columns = [
                (column, key, np.s_[:, position])
                for key in _PARENT
                if key in members
                for position, column in enumerate(_PARENT[key])
            ]
        elif len(members) == 1 and (fields := array(*members).dtype.names):
            columns = [(field, key, field) for key in members for field in fields]
        else:
            columns = [(_key(member), _key(member), ...) for member in archive.infolist()]
        places = selection.locate(name, [column for column, _, _ in columns])
        picked = {ours: columns[position][1:] for ours, position in places.items()}
        keys = dict.fromkeys(key for key, _ in picked.values())
        arrays = {key: array(key).require(_PARENT[key] if is_parent else None) for key in keys}

        for blocks in _in_step(list(arrays.values())):
            by_key = dict(zip(arrays, blocks, strict=True))
            values = {ours: by_key[key][index] for ours, (key, index) in picked.items()}  # type: ignore[call-overload]
            if is_parent:
                # Here phi and theta are counts.
                values |= {ours: values[ours] * np.float64(WORDS[ours].unit) for ours in values if ours in WORDS}
            yield from_arrays("npz", values)


def _in_step(arrays: list[_Array]) -> Iterator[list[np.ndarray]]:
    if not arrays:
        return
    rows = arrays[0].shape[0]
    for other in arrays:
        if other.shape[0] != rows:
            raise QgnnError(
                f"{other.name} has {other.shape[0]:,} rows, but {arrays[0].name} has {rows:,}. "
                "Save them again with one row per track."
            )
    step = min(BLOCK_ROWS, _BLOCK_BYTES // max(1, sum(array.row_bytes for array in arrays)))
    if not step:
        raise ValueError("one row of its arrays takes megabytes")
    for start in range(0, rows, step):
        yield [array.rows(start, min(step, rows - start)) for array in arrays]


def _key(member: ZipInfo) -> str:
    return member.filename.removesuffix(".npy")
