"""The report's figures. Each function fills a matplotlib figure that is as wide as the text."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import FigureBase
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from processing.data.drift import Drift
from processing.results.diagram import Step
from processing.results.estimate import RadioPath
from scans.conventions import FloatArray
from toricscan.presentation.drawing import draw_diagram
from toricscan.presentation.facts import describe_step
from toricscan.presentation.numbering import place_numbers
from toricscan.presentation.pixels import (
    RANGE_DB,
    MarkedDiagram,
    crop,
    delay_levels_ns,
    edges,
    elapsed,
    keep_peaks,
    mark_scales,
    marked_diagrams,
    profile_places,
    scale_tops_db,
)

TRACE, MARK = "#1f6fb2", "#c2410c"
_LARGEST_MARK_POINTS = 13
_PROFILE_RANGE_DB = 80
_CIRCLE_POINTS, _CROSS_POINTS, _TRIANGLE_POINTS, _NUMBER_POINTS = 10, 3.5, 4, 7
# A path is often one cell wide, and a cell must be large enough to see in print.
_CELLS_OF_A_LARGE_DIAGRAM, _CELLS_OF_A_SMALL_DIAGRAM = 180, 100


def draw_first_step(figure: FigureBase, step: Step, paths: Sequence[RadioPath]) -> None:
    """The diagrams of the scan as measured, side by side."""
    diagrams, tops_db = marked_diagrams(step, paths), scale_tops_db(step)
    one_scale = tops_db[0] == tops_db[1]
    row = figure.subplots(1, len(diagrams), sharey=one_scale, squeeze=False)[0]
    for axes, marked, top_db in zip(row, diagrams, tops_db, strict=False):
        image = _draw_marked(axes, marked, top_db, _CELLS_OF_A_LARGE_DIAGRAM)
        _mark_paths(axes, marked.places, _circles_pt(paths), (), range(len(paths)))
        if one_scale:
            axes.label_outer()
        if axes is row[-1] or not one_scale:
            figure.colorbar(image, ax=axes, label="Power (dB)", aspect=24, pad=0.02)


def draw_later_steps(
    figure: FigureBase, first: Step, steps: Sequence[Step], paths: Sequence[RadioPath]
) -> None:
    """A column for each step, on the scales of the strongest that still holds a path."""
    tops_db = scale_tops_db(first if steps[0].path is None else steps[0])
    grid = figure.subplots(2 if first.elevation else 1, len(steps), sharey=True, squeeze=False)
    circles_pt = [0.8 * size for size in _circles_pt(paths)]
    for step, column in zip(steps, grid.T, strict=True):
        column[0].set_title(describe_step(step).capitalize())
        # Small diagrams have room to number only the path that went, and the one that goes next.
        numbered = [*step.subtracted[-1:], *([] if step.path is None else [step.path])]
        diagrams = marked_diagrams(step, paths)
        for axes, marked, top_db in zip(column, diagrams, tops_db, strict=False):
            _draw_marked(axes, marked, top_db, _CELLS_OF_A_SMALL_DIAGRAM)
            axes.locator_params("x", nbins=5)
            _mark_paths(axes, marked.places, circles_pt, step.subtracted, numbered)
    for row in grid:
        for axes in row[1:]:
            axes.set_ylabel("")
        figure.colorbar(row[0].images[0], ax=row, label="Power (dB)", aspect=15, pad=0.015)


def draw_sky(figure: FigureBase, paths: Sequence[RadioPath]) -> None:
    axes = figure.subplots()
    azimuths_deg = [path.azimuth_deg for path in paths]
    elevations_deg = [path.elevation_deg for path in paths]
    low_ns, high_ns = delay_levels_ns(paths)
    sizes_pt = [_LARGEST_MARK_POINTS * scale for scale in mark_scales(paths)]
    marks = axes.scatter(
        azimuths_deg,
        elevations_deg,
        s=np.square(sizes_pt),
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
    places = list(zip(azimuths_deg, elevations_deg, strict=True))
    axes.add_artist(PathNumbers(axes, places, sizes_pt, "black", "white"))
    figure.colorbar(marks, ax=axes, label="Delay (ns)", pad=0.015)


def draw_profile(
    figure: FigureBase,
    delays_ns: FloatArray,
    power_db: FloatArray,
    paths: Sequence[RadioPath],
    diagram: MarkedDiagram | None,
) -> None:
    """The profile takes its view, and the paths' wrapped delays, from `diagram`."""
    axes = figure.subplots()
    axes.plot(delays_ns, power_db, color=TRACE, linewidth=0.9, label="Mean over points")
    places = profile_places(paths, diagram)
    if places:
        axes.plot(*np.transpose(places), "v", color=MARK, ms=_TRIANGLE_POINTS, label="Paths")
    axes.margins(x=0, y=0.15)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], power_db.max() - _PROFILE_RANGE_DB))
    axes.set(xlabel="Delay (ns)", ylabel="Power (dB)", xlim=diagram and diagram.view_ns)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, borderpad=0)
    axes.add_artist(PathNumbers(axes, places, [_TRIANGLE_POINTS] * len(places), MARK, "white"))


def draw_drift(figure: FigureBase, drift: Drift) -> None:
    times, unit = elapsed(drift.time_s)
    tracks = {
        "Phase (°)": drift.phase_deg,
        "Gain (dB)": drift.gain_db,
        "Delay (ps)": drift.delay_ps,
    }
    for axes, (label, track) in zip(figure.subplots(1, 3), tracks.items(), strict=True):
        axes.plot(times, track, ".-", color=TRACE, linewidth=0.8, markersize=2.5)
        axes.set(xlabel=f"Time ({unit})", ylabel=label)
        axes.grid(alpha=0.3)


def _draw_marked(axes: Axes, marked: MarkedDiagram, top_db: float, cells: int) -> AxesImage:
    shown = crop(marked.diagram, edges(marked.diagram.angles_deg), marked.view_ns)
    image = draw_diagram(axes, keep_peaks(shown, cells, cells), top_db, RANGE_DB)
    axes.set_autoscale_on(False)
    return image


def _circles_pt(paths: Sequence[RadioPath]) -> list[float]:
    return [_CIRCLE_POINTS * (0.3 + 0.7 * scale) for scale in mark_scales(paths)]


def _mark_paths(
    axes: Axes,
    places: Sequence[tuple[float, float]],
    circles_pt: Sequence[float],
    subtracted: Sequence[int],
    numbered: Sequence[int],
) -> None:
    sizes_pt = [_CROSS_POINTS if i in subtracted else size for i, size in enumerate(circles_pt)]
    for index, (place, size_pt) in enumerate(zip(places, sizes_pt, strict=True)):
        symbol = "x" if index in subtracted else "o"
        axes.plot(*place, symbol, ms=size_pt, fillstyle="none", color="white", mew=0.6)
    axes.add_artist(PathNumbers(axes, places, sizes_pt, "white", "#30204a", numbered))


class PathNumbers(Artist):
    """The paths' numbers. They are placed as they are drawn, when the axes' size is settled."""

    zorder = 5

    def __init__(
        self,
        axes: Axes,
        places: Sequence[tuple[float, float]] | FloatArray,
        sizes_pt: Sequence[float],
        colour: str,
        halo: str,
        numbered: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._numbered = range(len(places)) if numbered is None else numbered
        self._on, self._places, self._sizes_pt = axes, np.reshape(places, (-1, 2)), sizes_pt
        self._text = Text(ha="center", va="center_baseline", color=colour, size=_NUMBER_POINTS)
        self._text.set_path_effects([withStroke(linewidth=1.2, foreground=halo)])
        self._text.set_figure(axes.figure)

    def draw(self, renderer: RendererBase) -> None:
        box, pixels_a_point = self._on.bbox, np.asarray(renderer.points_to_pixels(1)).item()
        marks_pt = (self._on.transData.transform(self._places) - box.p0) / pixels_a_point
        radii_pt = [size / 2 for size in self._sizes_pt]
        area_pt = box.width / pixels_a_point, box.height / pixels_a_point
        numbers = place_numbers(marks_pt, radii_pt, area_pt, 0.9 * _NUMBER_POINTS, self._numbered)
        for index, middle_pt in numbers.items():
            position = box.p0 + np.multiply(middle_pt, pixels_a_point)
            self._text.set(text=str(index + 1), position=position)
            self._text.draw(renderer)
