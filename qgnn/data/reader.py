"""Tracks from files and tables."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qgnn.data.columns import positions
from qgnn.data.provenance import Provenance
from qgnn.data.tracks import Tracks, join
from qgnn.data.words import digitise, transverse_momentum


def to_words(table: Any, columns: Mapping[str, str] | None = None) -> np.ndarray:
    table = table.rename(columns={theirs: ours for ours, theirs in (columns or {}).items()})
    return digitise({name: table[name].to_numpy() for name in table})


def read_tracks(
    data: Any, *, columns: Mapping[str, str] | None = None, skip_bad_rows: bool = False, truth: bool = True
) -> Tracks:
    return join(list(stream_tracks(data, columns=columns, skip_bad_rows=skip_bad_rows, truth=truth)))


def stream_tracks(
    data: Any, *, columns: Mapping[str, str] | None = None, skip_bad_rows: bool = False, truth: bool = False
) -> Iterator[Tracks]:
    import pandas as pd

    provenance, start = Provenance(), 0
    for item in [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else data:
        table = item if isinstance(item, pd.DataFrame) else pd.read_csv(item, engine="pyarrow")
        words, rows = to_words(table, columns), len(table)
        kept = ~words[:, positions("Mask")].any(axis=1)
        table, words = table[kept], words[kept]
        provenance.add(words, table["PhiAngle"].to_numpy() if "PhiAngle" in table else None, rows)
        pt = transverse_momentum(table["q/pt"].to_numpy()) if truth else None
        eta = table["EtaAngle"].to_numpy(np.float32) if truth and "EtaAngle" in table else None
        yield Tracks(words, pt, eta, start + np.flatnonzero(kept), rows, rows - len(words), 0, provenance.source)
        start += rows
