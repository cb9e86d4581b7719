"""Settings, recipes, the training loop and the run folder. Names that need TensorFlow load it when first used."""

from qgnn.lazy import exports

_LAZY = {
    "Settings": "settings",
    "Run": "runs",
    "open_run": "runs",
    "load_tracks": "inputs",
    "load_splits": "inputs",
    "untrained_model": "start",
    "quantise_after_training": "start",
    "Fitted": "fitting",
    "fit": "fitting",
    "predict_file": "prediction",
}
__getattr__ = exports(__name__, _LAZY)
__all__ = list(_LAZY)
