"""Reading the reports of Vitis HLS, Vivado HLS and Vivado's synthesis."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from qgnn.files import damaged

_HLS_TIMING = {
    "latency_cycles": "SummaryOfOverallLatency/Worst-caseLatency",
    "interval": "SummaryOfOverallLatency/Interval-max",
    "period_ns": "SummaryOfTimingAnalysis/EstimatedClockPeriod",
}
# Each resource's tags, and what one of them counts for: BRAM is given in 36 kb blocks throughout.
_HLS_RESOURCES = {
    "LUT": ("luts", 1),
    "FF": ("ffs", 1),
    "DSP": ("dsps", 1),
    "DSP48E": ("dsps", 1),
    "BRAM_18K": ("brams", 0.5),
}
_VIVADO_ROWS = {
    "luts": r"(?:CLB|Slice) LUTs\*?",
    "ffs": "(?:CLB|Slice) Registers",
    "dsps": "DSPs",
    "brams": "Block RAM Tile",
}


@dataclass(frozen=True)
class Figures:
    """What one stage measured, and how much of each resource its part has."""

    values: dict[str, float]
    available: dict[str, float]


def find_hls_report(folder: Path) -> Path | None:
    """The top function's report, where the tools leave it or copied into `folder` itself."""
    tops = [
        solution / f"syn/report/{solution.parent.name.removesuffix('_prj')}_csynth.xml"
        for solution in folder.glob("*_prj/*")
    ]
    found = [path for path in [*tops, *folder.glob("*_csynth.xml")] if path.is_file()]
    return max(found, key=lambda path: path.stat().st_mtime_ns, default=None)


def read_hls_report(path: Path) -> Figures:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise damaged(path, error) from None
    used, available = (
        {
            key: number * size
            for tag, (key, size) in _HLS_RESOURCES.items()
            if (number := _number(root.findtext(f"AreaEstimates/{parent}/{tag}"))) is not None
        }
        for parent in ("Resources", "AvailableResources")
    )
    if "luts" not in used:
        raise damaged(path, "it gives no LUT count")
    timing = {key: _number(root.findtext(f"PerformanceEstimates/{tag}")) for key, tag in _HLS_TIMING.items()}
    timing["clock_ns"] = _number(root.findtext("UserAssignments/TargetClockPeriod"))
    return Figures(used | {key: value for key, value in timing.items() if value is not None}, available)


def read_vivado_report(path: Path) -> Figures:
    text = path.read_text(errors="replace")
    figures = Figures({}, {})
    for key, label in _VIVADO_ROWS.items():
        # The columns run from Used to Available and Util%; those between them vary with the version.
        if row := re.search(rf"^\| {label} *\| *(\d+(?:\.\d+)?) *\|.*\| *(\d+) *\|[^|\n]*\| *$", text, re.MULTILINE):
            figures.values[key], figures.available[key] = float(row[1]), float(row[2])
    if "luts" not in figures.values:
        raise damaged(path, "it gives no LUT count")
    return figures


def _number(text: str | None) -> float | None:
    """None where the tool could not say, as in a latency of `undef`."""
    return float(text) if text and re.fullmatch(r"\s*\d+(\.\d+)?\s*", text) else None
