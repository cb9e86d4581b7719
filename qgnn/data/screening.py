"""Sorts a block's rows into tracks, incomplete rows and bad rows, and says what is wrong with the bad ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qgnn.data import limits
from qgnn.data.columns import INPUT_COLUMNS, STATIONS
from qgnn.data.formats import Block
from qgnn.data.header import Selection
from qgnn.data.units import wrong_units
from qgnn.data.words import digitise, transverse_momentum
from qgnn.errors import QgnnError

_MASKS = [f"Mask_{station}" for station in STATIONS]
# Later in a file, so few rows may be a run of outliers rather than a column in another unit.
_ROWS_TO_JUDGE_UNITS = 1000


@dataclass(frozen=True)
class Fault:
    """Rows of a block that are bad in one way. `column` is None where a row could not be split into cells."""

    column: str | None
    kind: str
    rows: np.ndarray


class Screened:
    """One block of the table `name`, which starts at its data row `start`.

    Attributes:
        faults: What is wrong, in the order of the first row that has each fault.
        bad, incomplete, good: Masks that part the rows. Of an incomplete row only the masks are looked at.
    """

    def __init__(self, block: Block, name: str, start: int, selection: Selection) -> None:
        self.block, self._name, self._start, self._selection = block, name, start, selection
        self._checked = {ours: block.values[ours] for ours in selection.checked if ours in block.values}
        self.incomplete = np.zeros(block.rows, bool)
        for mask in self._checked.keys() & _MASKS:
            self.incomplete |= (self._checked[mask] > 0.5) & np.isfinite(self._checked[mask])
        self.faults = sorted(self._faults(), key=lambda fault: fault.rows[0])
        self.bad = np.zeros(block.rows, bool)
        for fault in self.faults:
            self.bad[fault.rows] = True
        self.good = ~(self.bad | self.incomplete)
        self._picked = slice(None) if self.good.all() else self.good

    def column(self, ours: str) -> np.ndarray | None:
        """A column's values in the good rows."""
        return self.block.values[ours][self._picked] if ours in self.block.values else None

    def words(self) -> np.ndarray:
        return digitise({ours: self.block.values[ours][self._picked] for ours in INPUT_COLUMNS})

    def wrong_units(self) -> dict[str, str]:
        """A message for each set of columns in a wrong unit, under their names."""
        rows = np.flatnonzero(self.good)
        if self._start and len(rows) < _ROWS_TO_JUDGE_UNITS:
            return {}
        messages = {}
        for columns, cause in wrong_units(self._checked, rows):
            names = f"column{'s' * (len(columns) > 1)} {', '.join(map(self._selection.label, columns))}"
            messages[names] = f"{self._name}, {names}, from row {self._start} on, wrong unit: {cause}"
        return messages

    def describe(self, fault: Fault) -> str:
        """The file, row and column of the fault's first row, and its cause."""
        row = int(fault.rows[0])
        place = f"row {self._start + row}"
        if self.block.line:
            place = f"line {self.block.line(row)} ({place})"
        if fault.column is None:
            return f"{self._name}, {place}: {self.block.broken[row]}"
        cell = str(self.block.cell(row, fault.column)).strip()[:40]
        cause = f"{cell!r} {fault.kind}" if cell else "the cell is empty"
        return f"{self._name}, {place}, column {self._selection.label(fault.column)}: {cause}"

    def _faults(self) -> Iterator[Fault]:
        looked_at = ~self.incomplete
        if self.block.broken:
            broken = np.array(list(self.block.broken))
            looked_at[broken] = False
            yield Fault(None, "does not fit the header", broken)
        for ours, values in self._checked.items():
            found = {}
            if not np.isfinite(values).all():
                found = {"is not a number": np.isnan(values), "is infinite": np.isinf(values)}
            if ours == "q/pt":
                pt = transverse_momentum(values)
                found["is zero, which gives no finite pT"] = np.isinf(pt)
                found["is too large to give a pT"] = (pt == 0) & np.isfinite(values)
            for kind, where in found.items():
                if len(rows := np.flatnonzero(where & looked_at)):
                    yield Fault(ours, kind, rows)


def screen(name: str, blocks: Iterator[Block], selection: Selection) -> Iterator[Screened]:
    """Screen the blocks of one table, which must have a row."""
    rows = bad = 0
    for block in blocks:
        if not block.rows:
            continue
        screened = Screened(block, name, rows, selection)
        yield screened
        rows += block.rows
        bad += int(screened.bad.sum())
        if bad > max(limits.MOSTLY_BAD_FROM_ROWS, rows / 2):
            raise QgnnError(
                f"{screened.describe(screened.faults[0])}. With {bad:,} of its first {rows:,} rows bad, the file is "
                "past the limit for leaving rows out. Correct it."
            )
    if not rows:
        raise QgnnError(f"{name} has no rows below its header. Give a file with a row per track.")
