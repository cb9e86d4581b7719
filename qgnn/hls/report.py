"""One table of a project's latency and resources, each figure with the stage that it comes from."""

from pathlib import Path
from typing import Any

from qgnn.files import damaged
from qgnn.hls.folder import REPORT, read_report
from qgnn.hls.target import capacity
from qgnn.hls.vendor_reports import Figures, find_hls_report, read_hls_report, read_vivado_report

_RESOURCES = ("luts", "ffs", "dsps", "brams")
_FIGURES = {
    "estimate": ("period_ns", "luts"),
    "Verilator": ("latency_cycles", "latency_ns"),
    "Yosys": _RESOURCES,
    "HLS report": ("latency_cycles", "latency_ns", "interval", "period_ns", *_RESOURCES),
    "Vivado synthesis": _RESOURCES,
}
_LABELS = {
    "latency_cycles": "latency (cycles)",
    "latency_ns": "latency at the clock asked for (ns)",
    "interval": "interval (cycles)",
    "period_ns": "estimated clock period (ns)",
    "luts": "LUT",
    "ffs": "FF",
    "dsps": "DSP",
    "brams": "BRAM (36 kb)",
}


def firmware_report(project: str | Path) -> list[dict[str, Any]]:
    """Rows of `stage`, `figure`, `value` and `share` (of the part, in percent, or None).

    `value` is "not run" for a stage that was not, and "unknown" where a stage's report gives none. `project` is a
    folder that qgnn-hls wrote, or any that holds a vendor's report.
    """
    folder = Path(project)
    stages: dict[str, Figures] = {}
    if path := find_hls_report(folder):
        stages["HLS report"] = read_hls_report(path)
    if (path := folder / "vivado_synth.rpt").is_file():
        stages["Vivado synthesis"] = read_vivado_report(path)
    if not stages or (folder / REPORT).exists():
        report = read_report(folder)
        try:
            stages |= _open_tools(report) if report["kind"] == "rtl" else {}
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(folder / REPORT, error) from None
    return [_row(stage, key, stages.get(stage)) for stage, keys in _FIGURES.items() for key in keys]


def _open_tools(report: dict[str, Any]) -> dict[str, Figures]:
    sources = {
        "estimate": {"period_ns": "estimated_ns", "luts": "estimated_luts"},
        "Verilator": {key: key for key in ("latency_cycles", "clock_ns")},
        **({"Yosys": {key: key for key in _RESOURCES}} if "luts" in report else {}),
    }
    available: dict[str, float] = dict(capacity(str(report["part"])))
    return {
        stage: Figures({key: float(report[field]) for key, field in fields.items()}, available)
        for stage, fields in sources.items()
    }


def _row(stage: str, key: str, figures: Figures | None) -> dict[str, Any]:
    row = {"stage": stage, "figure": _LABELS[key], "value": "not run", "share": None}
    if figures is None:
        return row
    values = figures.values
    if key == "latency_ns" and {"latency_cycles", "clock_ns"} <= values.keys():
        values = {key: values["latency_cycles"] * values["clock_ns"]}
    if key not in values:
        return row | {"value": "unknown"}
    value, available = round(values[key], 3), figures.available.get(key)
    return row | {
        "value": int(value) if value % 1 == 0 else value,
        "share": 100 * value / available if available else None,
    }
