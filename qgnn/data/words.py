"""From the table's values to the numbers that a model takes and learns."""

from collections.abc import Mapping

import numpy as np

from qgnn.data.columns import INPUT_COLUMNS, WORDS

_LARGEST = np.finfo(np.float32).max
_STEPS_PER_UNIT = np.array([1 / (word.unit * word.step) for word in WORDS.values()], np.float32)
_STEPS = np.array([word.step for word in WORDS.values()], np.float32)
_ROWS_IN_CACHE = 2048


def digitise(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Round the 31 input columns to their words' steps. Values beyond a word's range stay beyond it, and finite."""
    columns = [values[name] for name in INPUT_COLUMNS]
    words = np.empty((len(columns[0]), len(columns)), np.float32)
    with np.errstate(over="ignore"):
        for start in range(0, len(words), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            # Through float32, so that a file and its float32 copy round alike.
            steps = np.array([column[rows] for column in columns], np.float32)
            steps *= _STEPS_PER_UNIT[:, None]
            np.rint(steps, out=steps).clip(-_LARGEST, _LARGEST, out=steps)
            steps *= _STEPS[:, None]
            steps += 0.0  # -0.0 becomes 0.0, or equal tracks would hash differently.
            words[rows] = steps.T
    return words


def transverse_momentum(charge_over_pt: np.ndarray) -> np.ndarray:
    """pT in GeV, from q/pT at the float32 precision of the dataset."""
    with np.errstate(over="ignore", divide="ignore"):
        return 1 / np.abs(charge_over_pt.astype(np.float32))


def as_float32(values: np.ndarray) -> np.ndarray:
    """A float32 copy in which finite values stay finite."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32).clip(-_LARGEST, _LARGEST)
