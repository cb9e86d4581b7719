"""The tracks that firmware is checked on, and the comparison with Keras."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgnn.data import simulated_tracks, stream_tracks
from qgnn.data.columns import WORDS
from qgnn.errors import QgnnError

MIN_TRACKS = 10_000
MAX_TRACKS = 1_000_000
_SEED = 20_240
_PER_KIND = 500


@dataclass(frozen=True)
class CheckTracks:
    """Tracks from the user's `data`, made up to `count` with simulated ones. The rest is as for `read_tracks`."""

    data: Any = None
    count: int = MIN_TRACKS
    columns: Mapping[str, str] | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if not MIN_TRACKS <= self.count <= MAX_TRACKS:
            raise QgnnError(f"A check takes from {MIN_TRACKS:,} to {MAX_TRACKS:,} tracks, not {self.count:,}.")

    def load(self) -> tuple[np.ndarray, dict[str, int]]:
        """The words, those that no detector sends included, and how many rows come from where."""
        given = np.empty((0, len(WORDS)), np.float32)
        if self.data is not None:
            for chunk in stream_tracks(self.data, columns=self.columns, skip_bad_rows=self.skip_bad_rows):
                given = np.concatenate([given, chunk.words[: self.count - len(given)]])
                if len(given) == self.count:
                    break
        missing = self.count - len(given)
        tracks = np.concatenate([given, simulated_tracks(missing, _SEED).words]) if missing else given
        extreme = extreme_words(tracks)
        return np.concatenate([tracks, extreme]), {"file": len(given), "simulated": missing, "extreme": len(extreme)}


def extreme_words(tracks: np.ndarray) -> np.ndarray:
    """Words at and beyond the ends of their formats, anywhere between, and off their grid."""
    random = np.random.default_rng(_SEED)
    low, high, step = np.array([(word.low, word.high, word.step) for word in WORDS.values()]).T
    huge = np.full(len(WORDS), np.finfo(np.float32).max)
    ends = np.array([low, high, 0 * low, low - step, high + step, -2 * high - 1, 2 * high + 1, -huge, huge])

    def some(count: int = _PER_KIND) -> np.ndarray:
        return tracks[random.integers(len(tracks), size=count)]

    def mixed(choices: np.ndarray) -> np.ndarray:
        return np.take_along_axis(choices, random.integers(len(choices), size=(_PER_KIND, len(WORDS))), axis=0)

    one_at_a_time = [np.where(np.eye(len(WORDS), dtype=bool), end, some(len(WORDS))) for end in ends]
    anywhere = random.uniform(low, high, (_PER_KIND, len(WORDS)))
    # Halfway between two codes of the port, and the float on either side: where rounding twice goes wrong.
    halfway = (some() + step.min() * (random.integers(-4, 4, (_PER_KIND, len(WORDS))) + 0.5)).astype(np.float32)
    near_halfway = halfway + random.integers(-1, 2, halfway.shape) * np.spacing(halfway)
    kinds = [ends, *one_at_a_time, mixed(ends[:2]), mixed(ends), anywhere, near_halfway]
    return np.concatenate(kinds).astype(np.float32)


def require_equal(what: str, computed: np.ndarray, keras: np.ndarray) -> int:
    """Raise unless every pT is the same. Returns the count of mismatches, for the report."""
    wrong = np.flatnonzero(computed != keras)
    if len(wrong):
        samples = "; ".join(f"track {i}: {computed[i]} against {keras[i]}" for i in wrong[:3])
        raise QgnnError(
            f"{what} differs from Keras on {len(wrong):,} of {len(keras):,} tracks ({samples}). Do not use it. "
            "If its files were changed, build it again; if not, this is a fault in qgnn, so please report it."
        )
    return len(wrong)
