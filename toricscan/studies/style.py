"""What the studies' pictures share: the width of a journal's page, its type, and a caption."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from processing.studies.setups import Setup

DPI = 200
WIDTH_IN = 7.2
# Okabe and Ito's colours, which the colour-blind can tell apart; the marks serve for grey print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
MARKS = "os^Dv"
GUIDE = "#6b7280"
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "figure.titlesize": 8,
    "grid.color": "#e2e5e9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


def new_figure(height_in: float, caption: str) -> Figure:
    figure = Figure((WIDTH_IN, height_in), layout="constrained")
    figure.suptitle(caption, color="#374151")
    return figure


def describe(setup: Setup, *more: str, with_points: bool = True) -> str:
    """The array and the sweep, and on a second line whatever else is fixed."""
    array = setup.geometry.describe()
    array = array if with_points else array.rpartition(", ")[0]
    low_ghz, high_ghz = np.array([setup.frequencies_hz[0], setup.frequencies_hz[-1]]) / 1e9
    sweep = f"{low_ghz:g}–{high_ghz:g} GHz, K = {len(setup.frequencies_hz)}"
    return f"{array[0].upper()}{array[1:]}; {sweep}\n{', '.join(more)}"


def describe_modes(setup: Setup) -> str:
    if setup.elevation_modes in (None, setup.azimuth_modes):
        return f"M = {setup.azimuth_modes}"
    return f"M = {setup.azimuth_modes} in azimuth and {setup.elevation_modes} in elevation"
