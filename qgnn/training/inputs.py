"""The tracks that settings ask for."""

from qgnn.data import Splits, Tracks, read_tracks, simulated_tracks, split_tracks
from qgnn.training.recipes import recipe_for
from qgnn.training.settings import Settings


def load_tracks(settings: Settings) -> Tracks:
    if not settings.data:
        return simulated_tracks(settings.rows)
    return read_tracks(settings.data, columns=settings.columns, skip_bad_rows=settings.skip_bad_rows)


def load_splits(settings: Settings, tracks: Tracks | None = None) -> Splits:
    """Filter and split `tracks`, or else the tracks that the settings name."""
    kept = recipe_for(settings).filter
    return split_tracks(load_tracks(settings) if tracks is None else tracks, kept, settings.validate_on_test)
