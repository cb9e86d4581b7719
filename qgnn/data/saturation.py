"""Counts the tracks whose words a model will saturate."""

import numpy as np

from qgnn.data.columns import INPUT_COLUMNS, WORDS
from qgnn.data.header import listing


class Saturation:
    """Tracks with a word outside its format, or outside `trained_range` by more than half of that range."""

    def __init__(self, trained_range: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self._low = np.array([word.low for word in WORDS.values()], np.float32)
        self._high = np.array([word.high for word in WORDS.values()], np.float32)
        self._range = "the detector words' range" if trained_range is None else "the range that the model knows"
        if trained_range is not None:
            lowest, highest = np.asarray(trained_range, np.float32)
            # At least one count, so that a flag which was constant in training may still take its other value.
            margin = np.maximum(highest / 2 - lowest / 2, 1)
            self._low, self._high = np.maximum(self._low, lowest - margin), np.minimum(self._high, highest + margin)
        self.count = self._tracks = 0
        self._columns = np.zeros(len(WORDS), bool)

    def add(self, words: np.ndarray) -> None:
        self._tracks += len(words)
        outside = (words < self._low) | (words > self._high)
        if outside.any():
            self.count += int(np.count_nonzero(outside.any(axis=1)))
            self._columns |= outside.any(axis=0)

    def __str__(self) -> str:
        columns = listing([name for name, outside in zip(INPUT_COLUMNS, self._columns, strict=True) if outside])
        return (
            f"{self.count:,} of {self._tracks:,} tracks have a value far outside {self._range}, in {columns}. "
            "Such values saturate, so the pT of these tracks is unreliable."
        )
