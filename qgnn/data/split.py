"""The paper's filter on pT, and the split into training, validation and test tracks."""

import math
from dataclasses import dataclass

import numpy as np

from qgnn.data.tracks import Tracks
from qgnn.errors import QgnnError

FILTERS = ("iqr", "none")
MINIMUM_TRACKS = 100
_PAPER_SEED = 1


@dataclass(frozen=True)
class Splits:
    """Three sets of tracks, each in shuffled order. `cut` is the filter's upper fence in GeV, or None."""

    train: Tracks
    validation: Tracks
    test: Tracks
    cut: float | None


def split_tracks(tracks: Tracks, filter: str = "iqr", validate_on_test: bool = False) -> Splits:
    """Filter, then split 72 : 8 : 20. The test tracks are those that the paper's code picks.

    Args:
        filter: `iqr` keeps pT within 1.5 interquartile ranges of the quartiles; `none` keeps every track.
        validate_on_test: Train on all 80% and validate on the test tracks, as the paper's code does.
    """
    if filter not in FILTERS:
        raise QgnnError(f"There is no filter {filter!r}. Choose {' or '.join(FILTERS)}.")
    pt, kept, cut = tracks.true_pt, np.arange(len(tracks)), None
    if filter == "iqr" and len(tracks):
        passing, cut = iqr_filter(pt)
        kept = kept[passing]
    if len(kept) < MINIMUM_TRACKS:
        raise QgnnError(
            f"Too few tracks to train: {len(kept):,} of {tracks.rows_read:,} rows are complete and pass the filter, "
            f"and the minimum is {MINIMUM_TRACKS}. Give more data, or leave out --data to use simulated tracks."
        )
    order = kept[np.random.RandomState(_PAPER_SEED).permutation(len(kept))]
    test_end = math.ceil(len(order) / 5)
    test = tracks[order[:test_end]]
    if validate_on_test:
        return Splits(tracks[order[test_end:]], test, test, cut)
    validation_end = test_end + math.ceil((len(order) - test_end) / 10)
    return Splits(tracks[order[validation_end:]], tracks[order[test_end:validation_end]], test, cut)


def iqr_filter(pt: np.ndarray) -> tuple[np.ndarray, float]:
    """Which tracks lie within the fences, and the upper fence."""
    pt = pt.astype(np.float64)
    lower, upper = np.quantile(pt, [0.25, 0.75])
    reach = 1.5 * (upper - lower)
    return (pt >= lower - reach) & (pt <= upper + reach), float(upper + reach)
