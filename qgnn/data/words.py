"""From the table's values to the numbers that a model takes and learns."""

from collections.abc import Mapping

import numpy as np

from qgnn.data.columns import WORDS

_LARGEST = np.finfo(np.float32).max


def digitise(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Round the 31 input columns to their words' steps. Values beyond a word's range stay beyond it, and finite."""
    words = np.empty((len(WORDS), len(values[next(iter(WORDS))])), np.float32)
    with np.errstate(over="ignore"):
        for row, (name, word) in zip(words, WORDS.items(), strict=True):
            # Through float32, so that a file and its float32 copy round alike.
            np.multiply(values[name].astype(np.float32, copy=False), np.float32(1 / (word.unit * word.step)), out=row)
            np.rint(row, out=row)
            row.clip(-_LARGEST, _LARGEST, out=row)
            row *= word.step
            row += 0.0  # -0.0 becomes 0.0, or equal tracks would hash differently.
    return np.ascontiguousarray(words.T)


def transverse_momentum(charge_over_pt: np.ndarray) -> np.ndarray:
    """pT in GeV, from q/pT at the float32 precision of the dataset."""
    with np.errstate(over="ignore", divide="ignore"):
        return 1 / np.abs(charge_over_pt.astype(np.float32))
