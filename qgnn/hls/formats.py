"""A fixed-point format."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Format:
    """`bits` bits, the sign included, of which the lowest is worth 2 ** -`fraction`."""

    bits: int
    fraction: int
    signed: bool

    @property
    def step(self) -> float:
        return 2.0**-self.fraction

    @property
    def low(self) -> float:
        return -(2.0 ** (self.bits - 1)) * self.step if self.signed else 0.0

    @property
    def high(self) -> float:
        return self.low + (2.0**self.bits - 1) * self.step

    def ap_fixed(self, rounding: str | None = None) -> str:
        """The C++ type. Given a `Quantise`'s rounding, it rounds and saturates as that does."""
        modes = {None: "", "even": ",AP_RND_CONV,AP_SAT", "down": ",AP_TRN,AP_SAT"}[rounding]
        return f"ap_{'' if self.signed else 'u'}fixed<{self.bits},{self.bits - self.fraction}{modes}>"

    @classmethod
    def covering(cls, low: np.ndarray, high: np.ndarray, step: np.ndarray) -> "Format":
        """The narrowest format that holds every element's multiples of `step` from `low` to `high`."""
        live = (low != 0) | (high != 0)
        if not live.any():
            return cls(1, 0, False)
        finest = step[live].min()
        lowest, highest = min(int(low.min() / finest), 0), max(int(high.max() / finest), 0)
        bits = max(highest, -lowest - 1).bit_length() + (lowest < 0)
        return cls(bits, -int(np.log2(finest)), lowest < 0)

    @classmethod
    def of_constants(cls, values: np.ndarray) -> "Format":
        mantissa, exponent = np.frexp(np.asarray(values, np.float64))
        digits = (mantissa * 2.0**53).astype(np.int64)
        return cls.covering(values, values, np.ldexp(digits & -digits, exponent - 53))
