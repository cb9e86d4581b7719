"""What the plots take from matplotlib, imported so that none of the user's settings can stop the import."""

from qgnn.quiet import load_matplotlib

load_matplotlib()

import mplhep  # noqa: E402
from matplotlib import style  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.axis import Axis  # noqa: E402
from matplotlib.colors import LogNorm  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.layout_engine import ConstrainedLayoutEngine  # noqa: E402
from matplotlib.patches import Circle, FancyArrowPatch  # noqa: E402
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator  # noqa: E402

__all__ = [
    "Axes",
    "Axis",
    "Circle",
    "ConstrainedLayoutEngine",
    "FancyArrowPatch",
    "Figure",
    "LogLocator",
    "LogNorm",
    "MaxNLocator",
    "NullFormatter",
    "NullLocator",
    "mplhep",
    "style",
]
