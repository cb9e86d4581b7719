"""Tracks from files and tables."""

import logging
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qgnn.data import limits
from qgnn.data.columns import INPUT_COLUMNS
from qgnn.data.formats import Data, paths, tables
from qgnn.data.header import Selection
from qgnn.data.provenance import Provenance
from qgnn.data.saturation import Saturation
from qgnn.data.screening import Screened, screen
from qgnn.data.tracks import Tracks, join
from qgnn.data.words import as_float32, transverse_momentum
from qgnn.errors import QgnnError

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


def read_tracks(
    data: Data, *, columns: Mapping[str, str] | None = None, skip_bad_rows: bool = False, truth: bool = True
) -> Tracks:
    """Read the complete tracks of `data`, and log how many rows were left out.

    Args:
        data: A path, a sequence of paths or a DataFrame. A file's format is told by its content.
        columns: Maps our column names to the file's.
        skip_bad_rows: Leave out and count the rows that cannot be read, instead of raising `QgnnError`.
        truth: Read pT and η. Without it, no truth column is needed or checked.
    """
    return join(_watched(stream_tracks(data, columns=columns, skip_bad_rows=skip_bad_rows, truth=truth)))


def stream_tracks(
    data: Data, *, columns: Mapping[str, str] | None = None, skip_bad_rows: bool = False, truth: bool = False
) -> Iterator[Tracks]:
    """As `read_tracks`, in one or more chunks of bounded size.

    Each chunk covers the next `rows_read` rows of the input. Only the last one's `source` is final.
    """
    if truth:
        selection = Selection(columns, (*INPUT_COLUMNS, "q/pt"), optional=("PhiAngle", "EtaAngle"))
    else:
        selection = Selection(columns, unchecked=("PhiAngle",))
    files = [path.resolve() for path in paths(data)]
    if len(set(files)) < len(files):
        logger.warning("A file is given more than once, so its tracks are repeated.")

    provenance = Provenance()
    rows = incomplete = skipped = 0
    first_fault = None
    for screened in _screened(data, selection):
        if screened.faults and not first_fault:
            first_fault = screened.describe(screened.faults[0])
            if not skip_bad_rows:
                raise QgnnError(f"{first_fault}. Correct the row, or leave out such rows with --skip-bad-rows.")
        tracks = _tracks(screened, rows, provenance)
        rows, incomplete, skipped = rows + tracks.rows_read, incomplete + tracks.incomplete, skipped + tracks.skipped
        yield tracks
    if incomplete:
        logger.warning(f"Left out {incomplete:,} of {rows:,} rows that lack a station.")
    if skipped:
        logger.warning(f"Skipped {skipped:,} of {rows:,} rows as bad. The first: {first_fault}.")


def to_words(table: "pd.DataFrame", columns: Mapping[str, str] | None = None) -> np.ndarray:
    """The (n, 31) float32 words that a model takes, one row for each of `table`, whose tracks must be complete.

    Phi and theta become counts and the bends are rounded to their steps. Values beyond a word's range are kept.
    """
    selection = Selection(columns)
    parts = [np.empty((0, len(INPUT_COLUMNS)), np.float32)]
    for screened in _screened(table, selection) if len(table) else ():
        if screened.faults:
            raise QgnnError(f"{screened.describe(screened.faults[0])}. Correct the row, or drop it.")
        if screened.incomplete.any():
            row = sum(map(len, parts)) + screened.incomplete.argmax()
            raise QgnnError(f"Row {row} of the table lacks a station. Use read_tracks, which leaves such rows out.")
        parts.append(screened.words())
    return np.concatenate(parts)


def _watched(chunks: Iterator[Tracks]) -> Iterator[Tracks]:
    """Pass on chunks that are to be held in memory: not too many, and with a warning if some will saturate."""
    count, saturation = 0, Saturation()
    for chunk in chunks:
        saturation.add(chunk.words)
        if (count := count + len(chunk)) > limits.TRACKS_IN_MEMORY:
            raise QgnnError(
                f"The data holds more than the limit of {limits.TRACKS_IN_MEMORY:,} tracks in memory. "
                "Give fewer; qgnn-predict streams and takes any number."
            )
        yield chunk
    if saturation.count:
        logger.warning(str(saturation))


def _screened(data: Data, selection: Selection) -> Iterator[Screened]:
    for name, blocks in tables(data, selection):
        for screened in screen(name, blocks, selection):
            if messages := screened.wrong_units():
                raise QgnnError(" ".join(messages.values()))
            yield screened


def _tracks(screened: Screened, start: int, provenance: Provenance) -> Tracks:
    words = screened.words()
    provenance.add(words, screened.column("PhiAngle"), screened.block.rows)
    charge_over_pt, eta = screened.column("q/pt"), screened.column("EtaAngle")
    return Tracks(
        words=words,
        pt=None if charge_over_pt is None else transverse_momentum(charge_over_pt),
        eta=None if eta is None else as_float32(eta),
        row=start + np.flatnonzero(screened.good),
        rows_read=screened.block.rows,
        incomplete=int(screened.incomplete.sum()),
        skipped=int(screened.bad.sum()),
        source=provenance.source,
    )
