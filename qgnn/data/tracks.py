"""Tracks as the rest of qgnn takes them."""

import hashlib
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

Source = Literal["simulated", "cms", "file"]


@dataclass(frozen=True, eq=False)
class Tracks:
    """Complete tracks, with an account of the input rows that they were taken from.

    Attributes:
        words: (n, 31) float32 detector words, in the order of `INPUT_COLUMNS`.
        pt: (n,) true pT in GeV, or None if the truth was not read.
        eta: (n,) true signed η, or None if the truth was not read or has no `EtaAngle`.
        row: (n,) position of each track among the data rows of the whole input, from 0.
        rows_read: All data rows that these tracks were taken from, left-out ones included.
        incomplete: Rows left out because they lack a station.
        skipped: Bad rows left out by the user's choice.
        source: `simulated` by qgnn, the `cms` dataset, or any other `file`.
    """

    words: np.ndarray
    pt: np.ndarray | None
    eta: np.ndarray | None
    row: np.ndarray
    rows_read: int
    incomplete: int = 0
    skipped: int = 0
    source: Source = "file"

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, index: np.ndarray | slice) -> "Tracks":
        """The tracks that a mask, an index array or a slice picks. The counts still describe the input."""
        return replace(
            self,
            words=self.words[index],
            pt=None if self.pt is None else self.pt[index],
            eta=None if self.eta is None else self.eta[index],
            row=self.row[index],
        )

    @property
    def fingerprint(self) -> str:
        """A hash of the words and pT, whatever form they were read from."""
        digest = hashlib.sha256()
        for values in (self.words, self.pt):
            if values is not None:
                digest.update(np.ascontiguousarray(values, "<f4").data)
        return digest.hexdigest()[:16]


def join(chunks: list[Tracks]) -> Tracks:
    """Join the chunks of one input. The list is emptied on the way, so that the words are never held twice."""

    def column(name: str) -> np.ndarray | None:
        parts = [getattr(chunk, name) for chunk in chunks]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    joined = Tracks(
        words=np.empty((sum(map(len, chunks)), chunks[0].words.shape[1]), np.float32),
        pt=column("pt"),
        eta=column("eta"),
        row=np.concatenate([chunk.row for chunk in chunks]),
        rows_read=sum(chunk.rows_read for chunk in chunks),
        incomplete=sum(chunk.incomplete for chunk in chunks),
        skipped=sum(chunk.skipped for chunk in chunks),
        source=chunks[-1].source,
    )
    end = len(joined)
    while chunks:
        words = chunks.pop().words
        joined.words[end - len(words) : end] = words
        end -= len(words)
    return joined
