"""The FPGA and clock that firmware is made for."""

import re
from dataclasses import dataclass

from qgnn.errors import QgnnError

TOP = "qgnn_pt"
"""The name of the top function or module."""

# BRAM is in 36 kb blocks.
_ULTRASCALE_PLUS = {
    "xcvu13p": {"luts": 1_728_000, "ffs": 3_456_000, "dsps": 12_288, "brams": 2_688},
    "xcvu9p": {"luts": 1_182_240, "ffs": 2_364_480, "dsps": 6_840, "brams": 2_160},
}


@dataclass(frozen=True)
class Target:
    """A part, as Vivado names it, and a clock frequency."""

    part: str = "xcvu13p-flga2577-2-e"
    clock_mhz: float = 160.0

    def __post_init__(self) -> None:
        # The name goes into Tcl scripts.
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", self.part):
            raise QgnnError(f"{self.part!r} is not a part's name. Write it as Vivado does, such as {Target.part}.")
        if not 1 <= self.clock_mhz <= 1000:
            raise QgnnError(f"A clock of {self.clock_mhz} MHz is not possible. Choose from 1 to 1000 MHz.")

    @property
    def clock_ns(self) -> float:
        return 1000 / self.clock_mhz


def capacity(part: str) -> dict[str, int]:
    """The `luts`, `ffs`, `dsps` and `brams` of an UltraScale+ part; empty for a part that is not listed."""
    return _ULTRASCALE_PLUS.get(part.lower().partition("-")[0], {})
