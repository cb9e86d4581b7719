"""Finds our columns among a file's, by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

from qgnn.data.columns import INPUT_COLUMNS, TRUTH_COLUMNS
from qgnn.errors import QgnnError

_NOT_PART_OF_A_NAME = re.compile(r"[\s\"'\ufeff\u200b]")
_BEFORE_A_NUMBER = re.compile(r"(?<=[a-z])_? (?=\d)")
_ROW_NUMBER = "Unnamed: 0"


def spelling(name: object) -> str:
    """What is left of a name without its case, spaces and quotes. `Phi 0` is `Phi_0`."""
    words = unicodedata.normalize("NFKC", str(name)).casefold().split()
    return _NOT_PART_OF_A_NAME.sub("", _BEFORE_A_NUMBER.sub("_", " ".join(words)))


def listing(names: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(str(name)[:40] for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


class Selection:
    """The columns to read, and what the user's files call them.

    Args:
        columns: Maps our names to the file's.
        required: A file must have these.
        optional: These are read where a file has them.
        unchecked: These are read where a file has them, and nothing about them is an error.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None,
        required: Sequence[str] = INPUT_COLUMNS,
        optional: Sequence[str] = (),
        unchecked: Sequence[str] = (),
    ) -> None:
        self._renamed = _checked_mapping(columns or {})
        self._required = required
        self.checked = (*required, *optional)
        self._theirs = {ours: self._renamed.get(ours, ours) for ours in (*self.checked, *unchecked)}
        self._spellings = set(map(spelling, self._theirs.values()))

    def recognised(self, names: Sequence[str]) -> int:
        """How many of the columns to read are among `names`."""
        return len(self._spellings.intersection(map(spelling, set(names))))

    def label(self, ours: str) -> str:
        return f"{self._renamed[ours]} ({ours})" if ours in self._renamed else ours

    def locate(self, file: str, names: Sequence[object]) -> dict[str, int]:
        """The position among `names` of each column to read."""
        places = defaultdict(list)
        for position, name in enumerate(names):
            places[spelling(name)].append(position)
        found = {ours: places[spelling(theirs)] for ours, theirs in self._theirs.items()}
        problems = [
            f"{file} has the column {self.label(ours)} more than once, as columns "
            f"{listing([position + 1 for position in found[ours]])}. Remove or rename all but one."
            for ours in self.checked
            if len(found[ours]) > 1
        ]
        missing = [ours for ours in self.checked if not found[ours] and ours in (*self._required, *self._renamed)]
        if missing:
            problems.append(self._lacks(file, missing, names))
        self.report(names, problems)
        return {ours: positions[0] for ours, positions in found.items() if positions}

    def report(self, names: Sequence[object], problems: list[str]) -> None:
        if problems:
            raise QgnnError(" ".join(problems))

    def _lacks(self, file: str, missing: list[str], names: Sequence[object]) -> str:
        def letters(name: object) -> str:
            return re.sub(r"[\W_]|over", "", spelling(name))

        alike = [(ours, name) for ours in missing for name in names if letters(name) == letters(ours)]
        ours, theirs = alike[0] if alike else (missing[0], "NAME")
        known = self._spellings | {spelling(name) for name in (*TRUTH_COLUMNS, _ROW_NUMBER, "")}
        others = [name for name in names if spelling(name) not in known]
        return (
            f"{file} lacks the column{'s' * (len(missing) > 1)} {listing(list(map(self.label, missing)))}"
            + (f"; its other columns are {listing(others)}" if others else "")
            + f". Add what is missing, or give the file's own name for it, as in --column '{ours}={theirs}'."
        )


def _checked_mapping(columns: Mapping[str, str]) -> dict[str, str]:
    known = {spelling(name): name for name in (*INPUT_COLUMNS, *TRUTH_COLUMNS)}
    renamed: dict[str, str] = {}
    for ours, theirs in columns.items():
        if spelling(ours) not in known:
            raise QgnnError(
                f"The column mapping names {ours}, which is none of ours ({listing(INPUT_COLUMNS, 5)}, "
                f"{listing(TRUTH_COLUMNS)}). Put our name first and the file's second."
            )
        if renamed.setdefault(known[spelling(ours)], theirs) != theirs:
            raise QgnnError(f"The column mapping names {ours} twice. Keep one of them.")
    never_inputs = {spelling(name) for name in (*TRUTH_COLUMNS, _ROW_NUMBER, "")}
    never_inputs |= {spelling(renamed[name]) for name in TRUTH_COLUMNS if name in renamed}
    users: dict[str, str] = {}
    for ours in known.values():
        theirs = renamed.get(ours, ours)
        if ours in INPUT_COLUMNS and spelling(theirs) in never_inputs:
            raise QgnnError(
                f"The column mapping makes {theirs} the input {ours}, but the truth and the row number can never be "
                "inputs. Map it to a column that the detector measures."
            )
        if (other := users.setdefault(spelling(theirs), ours)) != ours:
            raise QgnnError(f"The column mapping reads {theirs} as both {other} and {ours}. Give each its own column.")
    return renamed
