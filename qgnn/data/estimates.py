"""Writes a pT for every row of an input, in memory that does not grow with it."""

import logging
import os
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from qgnn.data.columns import INPUT_COLUMNS, WORDS
from qgnn.data.reader import stream_tracks
from qgnn.errors import QgnnError
from qgnn.files import staged

logger = logging.getLogger(__name__)


def write_estimates(
    estimate: Callable[[np.ndarray], np.ndarray],
    data: Any,
    out: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
    trained_range: tuple[np.ndarray, np.ndarray] | None = None,
) -> dict[str, int]:
    """Write the CSV `row,pt`: a line per input row, in order, with `pt` empty where the row gave no track.

    Args:
        estimate: Maps (n, 31) words to (n,) GeV. It is first called once the start of `data` has proved readable.
        data, columns, skip_bad_rows: As for `read_tracks`.
        trained_range: The lowest and highest value of each word in training, to warn of tracks far outside them.

    Returns:
        The counts `rows`, `estimated`, `incomplete`, `skipped` and `out_of_range`.
    """
    import pyarrow as pa
    from pyarrow import csv

    out = Path(out)
    chunks = stream_tracks(data, columns=columns, skip_bad_rows=skip_bad_rows)
    first = next(chunks)
    low, high = expected_range(trained_range)
    counts = dict.fromkeys(("rows", "estimated", "incomplete", "skipped", "out_of_range"), 0)
    outside = np.zeros(len(INPUT_COLUMNS), bool)
    with staged(out) as partial, partial.open("wb") as file:
        file.write(b"row,pt\n")
        for tracks in chain([first], chunks):
            start = counts["rows"]
            # In float64, whose digits give back a float32 or a fixed-point value exactly, however they are read.
            pt, empty = np.zeros(tracks.rows_read), np.ones(tracks.rows_read, bool)
            if len(tracks):
                pt[tracks.row - start] = _checked(estimate(tracks.words), tracks.row)
                empty[tracks.row - start] = False
            lines = pa.table({"row": np.arange(start, start + tracks.rows_read), "pt": pa.array(pt, mask=empty)})
            csv.write_csv(lines, file, csv.WriteOptions(include_header=False))
            far = (tracks.words < low) | (tracks.words > high)
            if far.any():
                outside |= far.any(axis=0)
                counts["out_of_range"] += int(np.count_nonzero(far.any(axis=1)))
            counts["rows"] += tracks.rows_read
            counts["estimated"] += len(tracks)
            counts["incomplete"] += tracks.incomplete
            counts["skipped"] += tracks.skipped
    if counts["out_of_range"]:
        logger.warning(
            f"{counts['out_of_range']:,} of {counts['estimated']:,} tracks have values far outside the model's range "
            f"(in {', '.join(np.compress(outside, INPUT_COLUMNS))}). These saturate, so their pT is unreliable."
        )
    return counts


def expected_range(trained_range: tuple[np.ndarray, np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
    """The words' formats, narrowed to the trained range and half its span either side."""
    low, high = np.array([(word.low, word.high) for word in WORDS.values()], np.float32).T
    if trained_range is None:
        return low, high
    lowest, highest = np.asarray(trained_range, np.float32)
    # At least one count, so that a flag which was constant in training may still take its other value.
    margin = np.maximum((highest - lowest) / 2, 1)
    return np.maximum(low, lowest - margin), np.minimum(high, highest + margin)


def _checked(pt: np.ndarray, row: np.ndarray) -> np.ndarray:
    pt = np.asarray(pt).reshape(len(row))
    if not np.isfinite(pt).all():
        raise QgnnError(
            f"The model gives no finite pT for row {row[np.isfinite(pt).argmin()]}. Its weights are damaged or its "
            "training diverged; train it again."
        )
    return pt
