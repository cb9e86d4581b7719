"""One plot in mplhep's CMS style, labelled with its origin, as PNG, PDF and CSV."""

import warnings
from pathlib import Path

from qgnn.files import staged, write_csv
from qgnn.reports.figures import SUFFIXES, Plot, Source, blank_nans
from qgnn.reports.mpl import Axis, ConstrainedLayoutEngine, Figure, LogLocator, NullFormatter, mplhep, style

_INCHES = 10
_STYLE = {
    "text.parse_math": False,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "legend.fontsize": "x-small",
    "lines.linewidth": 2.5,
    "lines.markersize": 9,
    "axes.formatter.useoffset": False,
    # With no power of ten above the axes, the titles need no search for a place, which takes a fifth of the time.
    "axes.formatter.limits": (-9, 12),
    "axes.titley": 1.0,
    "figure.constrained_layout.h_pad": 0.15,
    "figure.constrained_layout.w_pad": 0.15,
}


def save_plot(plot: Plot, source: Source, folder: Path) -> bytes:
    """Write the plot's three files, and return the PNG."""
    png, pdf, csv = (folder / f"{plot.name}{suffix}" for suffix in SUFFIXES)
    with style.context(["default", mplhep.style.CMS, _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = _figure(plot, source)
        # Laying out costs as much as drawing, and once is enough.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        with staged(png) as partial:
            figure.savefig(partial, format="png", dpi=100)
        with staged(pdf) as partial:
            figure.savefig(partial, format="pdf", metadata={"CreationDate": None})
    write_csv(csv, [{**blank_nans(row), "source": source.key or source.label} for row in plot.rows])
    return png.read_bytes()


def _figure(plot: Plot, source: Source) -> Figure:
    figure = Figure(figsize=(_INCHES, _INCHES * plot.aspect), layout="constrained")
    if plot.ratio:
        axes, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        plot.ratio(lower)
    else:
        axes = figure.subplots()
    plot.draw(axes)
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend()
    if legend := axes.get_legend():
        # A long name must not squeeze the plot.
        legend.set_in_layout(False)
    if source.key:
        # No experiment's name leads the label: nothing here is an official result.
        axes.set_title("Private Work", loc="left", fontsize="small", fontweight="bold", fontstyle="italic")
    axes.set_title(source.label, loc="right", fontsize="x-small")
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_parse_math(True)
            if axis.get_scale() == "log":
                _plain_log_ticks(axis)
    return figure


def _plain_log_ticks(axis: Axis) -> None:
    """Matplotlib's own are mathtext, and a short axis may get none."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 6 else range(1, 10)))
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    axis.set_minor_formatter(NullFormatter())
