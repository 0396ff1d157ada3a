"""The unrolled torus: which points are measured, coloured by magnitude or phase."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtWidgets import QComboBox

from toricscan.window import theme
from toricscan.window.point_grid import GridAxis, PointGrid
from toricscan.window.snapshot import COLOURINGS, NO_POINT, Coverage
from toricscan.window.widgets import Card, Plot

_REACH_PIXELS = 5
_MOST_POOLED = 8
_LEVELS = 256
_PENDING, _UNUSABLE, _EMPTY = range(_LEVELS, _LEVELS + 3)
# Phase needs a map whose ends meet.
_COLOUR_MAPS = {"Magnitude": "viridis", "Phase": "CET-C1"}
_UNITS = {"Magnitude": "dB", "Phase": "°"}


class PointMap(Card):
    point_chosen = Signal(int)

    def __init__(self) -> None:
        self.colouring = QComboBox()
        self.colouring.addItems(COLOURINGS)
        self.colouring.setToolTip("Mean power over the band, or phase at mid-band")
        super().__init__("Points", self.colouring)
        self.plot = Plot("Azimuth (°)", "Tube angle θ (°)", self._describe)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.cursor_mark = pg.ScatterPlotItem(
            size=8, symbol="o", antialias=True, pen=pg.mkPen("w", width=1.5), brush=None
        )
        self.plot.addItem(self.image)
        self.plot.addItem(self.cursor_mark)
        self.colour_bar = self.plot.add_colour_bar("Magnitude (dB)")
        self.plot.clicked.connect(self._click)
        self.body.addWidget(self.plot, 1)
        self.coverage: Coverage | None = None
        self._cells_a_dot = 1
        self.plot.view.sigRangeChanged.connect(self._follow_zoom)
        self.plot.view.sigResized.connect(self._follow_zoom)
        self.clear()

    def clear(self) -> None:
        self.coverage = None
        self.heading.setText("Points")
        self.image.clear()
        self.mark_cell(None)
        self.colour_bar.setLevels((-100, -60))
        self.plot.set_extent((0, 360), (0, 360))
        self.plot.reset_zoom()

    def show_coverage(self, coverage: Coverage) -> None:
        grid, colouring = coverage.grid, coverage.colouring
        if self.coverage is None:
            self.heading.setText(grid.title)
            self.plot.set_labels(grid.x.label, grid.y.label)
            self.plot.setAspectLocked(grid.to_scale)
            self.plot.set_extent(_with_margin(grid.x), _with_margin(grid.y))
        if self.coverage is None or colouring != self.coverage.colouring:
            self.colour_bar.setColorMap(_COLOUR_MAPS[colouring])
            self.colour_bar.axis.setLabel(f"{colouring} ({_UNITS[colouring]})")
            self._colours = _colour_table(self.colour_bar.colorMap())
        self.coverage = coverage
        self.colour_bar.setLevels(coverage.levels)
        self._draw(coverage)

    def _draw(self, coverage: Coverage) -> None:
        grid = coverage.grid
        self._cells_a_dot = side = self._cells_to_pool(grid)
        shades = _shades(coverage, side)
        rows, columns = shades.shape
        area = QRectF(
            grid.x.low, grid.y.low, columns * side * grid.x.step, rows * side * grid.y.step
        )
        dots = self._colours[shades].view(np.uint8).reshape(rows, columns, 4)
        self.image.setImage(dots, autoLevels=False, rect=area)

    def _cells_to_pool(self, grid: PointGrid) -> int:
        """How many cells along each side make a dot of at least a pixel."""
        x_per_pixel, y_per_pixel = self.plot.view.viewPixelSize()
        side = math.ceil(max(x_per_pixel / grid.x.step, y_per_pixel / grid.y.step))
        return max(1, min(side, _MOST_POOLED, *grid.shape))

    def _follow_zoom(self) -> None:
        if self.coverage and self._cells_to_pool(self.coverage.grid) != self._cells_a_dot:
            self._draw(self.coverage)

    def mark_cell(self, cell: int | None) -> None:
        if cell is None or self.coverage is None:
            self.cursor_mark.clear()
        else:
            grid = self.coverage.grid
            row, column = divmod(cell, grid.x.cells)
            self.cursor_mark.setData([grid.x.centre_of(column)], [grid.y.centre_of(row)])

    def _cell_near(self, coverage: Coverage, x: float, y: float) -> tuple[int, int] | None:
        """The cell at (x, y), or where cells are too small to aim at, a measured one close by."""
        spans, offsets = [], []
        x_per_pixel, y_per_pixel = self.plot.view.viewPixelSize()
        for axis, at, per_pixel in [
            (coverage.grid.y, y, y_per_pixel),
            (coverage.grid.x, x, x_per_pixel),
        ]:
            if not axis.low <= at <= axis.high:
                return None
            cell = int(axis.cell_of(np.array(at)))
            reach = int(_REACH_PIXELS * per_pixel / axis.step / 1.5)
            spans.append(np.arange(max(cell - reach, 0), min(cell + reach + 1, axis.cells)))
            offsets.append((spans[-1] - cell) / (reach + 1))
        near = np.ix_(*spans)
        cost = np.hypot(offsets[0][:, None], offsets[1]) + 2 * np.isnan(coverage.values[near])
        cost[coverage.points[near] == NO_POINT] = np.inf
        row, column = np.unravel_index(cost.argmin(), cost.shape)
        return (int(spans[0][row]), int(spans[1][column])) if cost.min() < np.inf else None

    def _describe(self, x: float, y: float) -> str:
        coverage = self.coverage
        if coverage is None or (cell := self._cell_near(coverage, x, y)) is None:
            return ""
        grid, value = coverage.grid, coverage.values[cell]
        place = ", ".join(
            f"{axis.name} {_quantity(f'{axis.centre_of(index):z.5g}', axis.unit)}"
            for axis, index in [(grid.x, cell[1]), (grid.y, cell[0])]
        )
        reading = "not measured" if np.isnan(value) else "unusable sweep"
        if np.isfinite(value):
            reading = _quantity(f"{value:.1f}", _UNITS[coverage.colouring])
        return f"Point {coverage.points[cell]}, {place}: {reading}"

    def _click(self, x: float, y: float) -> None:
        if self.coverage and (cell := self._cell_near(self.coverage, x, y)):
            self.point_chosen.emit(int(self.coverage.points[cell]))


def _with_margin(axis: GridAxis) -> tuple[float, float]:
    """Room for the mark on a point at the edge."""
    margin = 0.02 * (axis.high - axis.low)
    return axis.low - margin, axis.high + margin


def _quantity(number: str, unit: str) -> str:
    return f"{number}°" if unit == "°" else f"{number} {unit}".strip()


def _colour_table(colour_map: pg.ColorMap) -> np.ndarray:
    """Each shade as one RGBA word."""
    others = [pg.mkColor(colour).getRgb() for colour in (theme.CONTROL, theme.FAULT, theme.PANEL)]
    table = np.vstack([colour_map.getLookupTable(nPts=_LEVELS, alpha=True), others])
    return table.astype(np.uint8).view(np.uint32).ravel()


def _shades(coverage: Coverage, side: int) -> np.ndarray:
    """A shade for each block of side × side cells, which shows any one of them that is measured.

    A mean would fade the few points of a scan's first hours into those still pending.
    """
    values, points = coverage.values[::side, ::side].copy(), coverage.points[::side, ::side].copy()
    for row, column in np.ndindex(side, side):
        others = coverage.values[row::side, column::side]
        part = np.s_[: others.shape[0], : others.shape[1]]
        np.copyto(values[part], others, where=np.isnan(values[part]) | np.isinf(others))
        np.maximum(points[part], coverage.points[row::side, column::side], out=points[part])
    low, high = coverage.levels
    scaled = np.clip((values - low) * (_LEVELS / (high - low)), 0, _LEVELS - 1)
    scaled[np.isnan(values)] = _PENDING
    scaled[np.isinf(values)] = _UNUSABLE
    scaled[points == NO_POINT] = _EMPTY
    return scaled.astype(np.uint16)
