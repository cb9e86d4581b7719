"""Search for the best network under a cap on its size, with keras-tuner."""

from typing import TYPE_CHECKING

from qgnn.lazy import exports

if TYPE_CHECKING:
    from tuning.hypermodel import CappedHyperModel
    from tuning.plan import Plan
    from tuning.search import Search, tune

__all__ = ["CappedHyperModel", "Plan", "Search", "tune"]
__getattr__ = exports(
    __name__, {"CappedHyperModel": "hypermodel", "Plan": "plan", "Search": "search", "tune": "search"}
)
