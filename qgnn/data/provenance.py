"""Tells simulated tracks and the CMS dataset from any other input.

A simulated file has Kaggle's header and nothing more, so its mark is in the data: the last three of `PhiAngle`'s six
decimals are a checksum of the row's words. No model sees that column, and the mark outlives sorting and re-saving.
"""

import numpy as np

from qgnn.data.columns import INPUT_COLUMNS
from qgnn.data.tracks import Source

_CHECKSUMS = 1000
_MICRORADIAN = 1e-6
# Phi, theta and the first bend. The weights are coprime to the modulus, so a step in any one of them shows.
_WEIGHTS = np.array([7, 131, 277, 419, 563, 701, 853, 997, 89]) * 8.0 + 1
_OFFSET = 377
_NEARLY_ALL = 0.99

_CMS_ROWS = {"kaggle": 1_179_356, "parent": 3_272_341}
# The first complete tracks, which the Kaggle table and its parent share: phi at the four stations, in counts.
_CMS_FIRST_PHIS = [[3484, 3328, 3328, 3360], [3875, 4008, 4024, 4032], [4269, 4022, 3976, 3928]]


def marked(phi_angle: np.ndarray, words: np.ndarray) -> np.ndarray:
    """`phi_angle`, moved by about a milliradian at most so that it carries the checksum of `words`."""
    last = np.floor(np.pi / (_MICRORADIAN * _CHECKSUMS))
    coarse = np.floor(phi_angle / (_MICRORADIAN * _CHECKSUMS)).clip(-last, last - 1)
    return (coarse * _CHECKSUMS + _checksum(words)) * _MICRORADIAN


def _checksum(words: np.ndarray) -> np.ndarray:
    total = np.einsum("ij,j->i", words[:, : len(_WEIGHTS)], _WEIGHTS) + _OFFSET
    return np.floor(total) % _CHECKSUMS


class Provenance:
    """Watches the chunks of one input go by."""

    def __init__(self) -> None:
        self._rows = self._tracks = self._marked = 0
        self._first = np.empty((0, len(INPUT_COLUMNS)), np.float32)

    def add(self, words: np.ndarray, phi_angle: np.ndarray | None, rows_read: int) -> None:
        self._rows += rows_read
        self._tracks += len(words)
        self._first = np.concatenate([self._first, words[: len(_CMS_FIRST_PHIS) - len(self._first)]])
        if phi_angle is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                digits = np.rint(phi_angle.astype(np.float64) / _MICRORADIAN) % _CHECKSUMS
            self._marked += int(np.count_nonzero(digits == _checksum(words)))

    @property
    def source(self) -> Source:
        share = self._marked / max(self._tracks, 1)
        if share >= _NEARLY_ALL:
            return "simulated"
        looks_like_cms = self._rows in _CMS_ROWS.values() and self._first[:, :4].tolist() == _CMS_FIRST_PHIS
        # One real row in a thousand carries the mark by chance.
        return "cms" if looks_like_cms and share < 2 / _CHECKSUMS else "file"
