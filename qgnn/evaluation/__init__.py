"""Judging models: metrics on arrays, reports, comparisons and the paper's table. Each name loads on first use."""

from qgnn.lazy import exports

_MODULES = {
    "train": "scoring",
    "write_run_report": "run_report",
    "compare": "comparison",
    "compare_runs": "comparison",
    "reproduce": "reproduction",
}
__all__ = list(_MODULES)
__getattr__ = exports(__name__, _MODULES)
