"""What a design may take."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from qgnn.budget.estimate import CLOCK_MHZ
from qgnn.errors import OverBudget, QgnnError

MARGIN = 0.05
"""The estimate is kept this far under the limit, so that Yosys seldom counts more."""
WARM_SHARE = 0.15
"""Of a training's steps, those before the budget begins to act."""


@dataclass(frozen=True)
class Budget:
    """None is no limit."""

    max_luts: int | None = None
    max_latency_ns: float | None = None
    clock_mhz: float = CLOCK_MHZ

    def __post_init__(self) -> None:
        for name, kind in (("max_luts", Integral), ("max_latency_ns", Real), ("clock_mhz", Real)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, kind) and 0 < float(value) < math.inf):
                whole = "whole " * (kind is Integral)
                raise QgnnError(f"`{name}` must be a positive {whole}number, not {value!r}.")

    @property
    def aim(self) -> float:
        """The most LUTs by the estimate."""
        return math.inf if self.max_luts is None else self.max_luts / (1 + MARGIN)

    @property
    def cycles(self) -> float:
        return math.inf if self.max_latency_ns is None else math.floor(self.max_latency_ns / self.clock_ns + 1e-9)

    @property
    def clock_ns(self) -> float:
        return 1000 / self.clock_mhz

    def require(self, luts: float, cycles: int) -> None:
        """Refuse a budget that has no room for a design of this estimate."""
        least_luts = 10 * math.ceil(luts * (1 + MARGIN) / 10)
        if self.max_luts is not None and self.max_luts < least_luts:
            raise OverBudget(
                f"No form of this model is sure to fit in {self.max_luts} LUT. The least budget that it takes is "
                f"{least_luts} LUT, for one path from an input to the output."
            )
        if self.cycles < cycles:
            raise OverBudget(
                f"No form of this model is sure to answer within {self.max_latency_ns:g} ns at {self.clock_mhz:g} MHz. "
                f"The least latency that it takes is {math.ceil(cycles * self.clock_ns * 100) / 100:g} ns."
            )
