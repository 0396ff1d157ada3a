"""The report's figures. Each function fills a matplotlib figure that is as wide as the text."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patheffects import withStroke

from processing.diagram import Diagram, Step
from processing.drift import Drift
from processing.results import RadioPath
from scans.conventions import FloatArray
from toricscan.report.drawing import draw_diagram
from toricscan.report.facts import describe_step
from toricscan.report.pixels import (
    NUMBERED_PATHS,
    RANGE_DB,
    crop,
    delay_levels_ns,
    edges,
    mark_scales,
    peak_db,
    place_path,
)

_TRACE, _MARK = "#1f6fb2", "#c2410c"
_LARGEST_MARK_POINTS = 13
_PROFILE_RANGE_DB = 80
# Where the paths fill less than this share of the delay range, the rest is left out.
_SPARSE_SHARE = 0.4


def draw_steps(
    figure: FigureBase,
    steps: Sequence[Step],
    paths: Sequence[RadioPath],
    scale_of: Step | None = None,
) -> None:
    """One step's diagrams side by side, or a column for each of several, on one colour scale."""
    top_db, count = peak_db(scale_of or steps[0]), 2 if steps[0].elevation else 1
    if len(steps) == 1:
        columns = figure.subplots(1, count, sharey=True, squeeze=False)
    else:
        columns = figure.subplots(count, len(steps), sharey=True, squeeze=False).T
    for step, column in zip(steps, columns, strict=True):
        for axes, whole in zip(column, filter(None, (step.azimuth, step.elevation)), strict=True):
            diagram = whole.in_elevation()
            places = [place_path(diagram, path) for path in paths]
            shown = _around_paths(diagram, places)
            image = draw_diagram(axes, shown, top_db, RANGE_DB)
            axes.set_autoscale_on(False)
            if len(steps) > 1:
                axes.locator_params("x", nbins=5)
            if not axes.get_subplotspec().is_first_col():
                axes.set_ylabel("")
            _mark_paths(axes, places, step.subtracted)
        if len(steps) > 1:
            column[0].set_title(describe_step(step).capitalize())
    figure.colorbar(image, ax=columns, label="Power (dB)", aspect=22 * len(steps) ** 0.4, pad=0.015)


def draw_sky(figure: FigureBase, paths: Sequence[RadioPath]) -> None:
    axes = figure.subplots()
    azimuths_deg = [path.azimuth_deg for path in paths]
    elevations_deg = [path.elevation_deg for path in paths]
    low_ns, high_ns = delay_levels_ns(paths)
    marks = axes.scatter(
        azimuths_deg,
        elevations_deg,
        s=(_LARGEST_MARK_POINTS * np.array(mark_scales(paths))) ** 2,
        c=[path.delay_ns for path in paths],
        cmap="viridis",
        vmin=low_ns,
        vmax=high_ns,
        edgecolors="black",
        linewidths=0.5,
        clip_on=False,
        zorder=3,
    )
    axes.errorbar(
        azimuths_deg,
        elevations_deg,
        xerr=np.fmin([path.azimuth_std_deg for path in paths], 180),
        yerr=np.fmin([path.elevation_std_deg for path in paths], 90),
        fmt="none",
        ecolor="black",
        elinewidth=0.6,
        zorder=4,
    )
    axes.set(xlim=(0, 360), ylim=(-90, 90), xticks=range(0, 361, 45), yticks=range(-90, 91, 30))
    axes.set(xlabel="Azimuth (°)", ylabel="Elevation (°)")
    axes.grid(alpha=0.3)
    _number(axes, list(zip(azimuths_deg, elevations_deg, strict=True)), "black", "white")
    figure.colorbar(marks, ax=axes, label="Delay (ns)", pad=0.015)


def draw_profile(
    figure: FigureBase, delays_ns: FloatArray, power_db: FloatArray, paths: Sequence[RadioPath]
) -> None:
    axes = figure.subplots()
    axes.plot(delays_ns, power_db, color=_TRACE, linewidth=0.9, label="Mean over points")
    places = [(path.delay_ns, path.power_db) for path in paths]
    if places:
        axes.plot(*np.transpose(places), "v", color=_MARK, markersize=4, label="Paths")
    axes.margins(x=0, y=0.15)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], power_db.max() - _PROFILE_RANGE_DB))
    axes.set(xlabel="Delay (ns)", ylabel="Power (dB)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, borderpad=0)
    _number(axes, places, _MARK, "white")


def draw_drift(figure: FigureBase, drift: Drift) -> None:
    minutes = (drift.time_s - drift.time_s[0]) / 60
    tracks = {
        "Phase (°)": drift.phase_deg,
        "Gain (dB)": drift.gain_db,
        "Delay (ps)": drift.delay_ps,
    }
    for axes, (label, track) in zip(figure.subplots(1, 3), tracks.items(), strict=True):
        axes.plot(minutes, track, ".-", color=_TRACE, linewidth=0.8, markersize=2.5)
        axes.set(xlabel="Time (min)", ylabel=label)
        axes.grid(alpha=0.3)


def _around_paths(diagram: Diagram, places: Sequence[tuple[float, float]]) -> Diagram:
    if not places:
        return diagram
    low_ns, high_ns = edges(diagram.delays_ns)
    first_ns, last_ns = min(delay for _, delay in places), max(delay for _, delay in places)
    margin_ns = max((last_ns - first_ns) / 2, 100 * (high_ns - low_ns) / len(diagram.delays_ns))
    if last_ns - first_ns + 2 * margin_ns > _SPARSE_SHARE * (high_ns - low_ns):
        return diagram
    return crop(diagram, edges(diagram.angles_deg), (first_ns - margin_ns, last_ns + margin_ns))


def _mark_paths(
    axes: Axes, places: Sequence[tuple[float, float]], subtracted: Sequence[int]
) -> None:
    for index, place in enumerate(places):
        style, size = ("x", 4) if index in subtracted else ("o", 9)
        axes.plot(*place, style, markersize=size, fillstyle="none", color="white", mew=0.7)
    _number(axes, places, "white", "#30204a")


def _number(axes: Axes, places: Sequence[tuple[float, float]], colour: str, halo: str) -> None:
    """Up and to the right of each mark, unless that would be off the axes."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    for number, (x, y) in enumerate(places[:NUMBERED_PATHS], 1):
        across = -1 if x > right - 0.1 * (right - left) else 1
        up = -1 if y > high - 0.1 * (high - low) else 1
        axes.annotate(
            str(number),
            (x, y),
            (8 * across, 7 * up),
            textcoords="offset points",
            ha="center",
            va="center",
            color=colour,
            fontsize=7,
            path_effects=[withStroke(linewidth=1.2, foreground=halo)],
        )
