"""The trigger thresholds that reports draw, in GeV."""

import math
from collections.abc import Iterable

from qgnn.errors import QgnnError

MAIN_THRESHOLD = 22.0
"""Run 2's lowest single-muon trigger in the endcap."""
THRESHOLDS = (8.0, 16.0, MAIN_THRESHOLD)
_MOST = 6


def checked_thresholds(thresholds: Iterable[float]) -> tuple[float, ...]:
    """The thresholds in rising order, each once."""
    values = tuple(sorted(set(map(float, thresholds))))
    if not 1 <= len(values) <= _MOST or not all(0 < value < math.inf for value in values):
        given = " ".join(f"{value:g}" for value in values) or "none"
        raise QgnnError(f"--thresholds takes 1 to {_MOST} positive values in GeV, such as 8 16 22, not {given}.")
    return values
