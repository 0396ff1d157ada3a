"""Numbered marks for the paths, on any plot."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, Signal

from toricscan.report.pixels import NUMBERED_PATHS
from toricscan.window import theme
from toricscan.window.widgets import Plot

_REACH_PIXELS = 14


class PathMarks(QObject):
    """`places` holds each path's (x, y). A click near one emits `chosen` with its index."""

    chosen = Signal(int)

    def __init__(self, plot: Plot, symbol: str = "o", size: float = 17) -> None:
        super().__init__(plot)
        self._view = plot.view
        self._symbol, self._size = symbol, size
        self.places = np.empty((0, 2))
        self.selected: int | None = None
        self.subtracted: Collection[int] = ()
        self._sizes: Sequence[float] | None = None
        self._fills: Sequence[Any] | None = None
        self.scatter = pg.ScatterPlotItem(antialias=True, useCache=False)
        self.numbers = [pg.TextItem(anchor=(-0.3, 1.05)) for _ in range(NUMBERED_PATHS + 1)]
        for item in (self.scatter, *self.numbers):
            item.setZValue(10)
            plot.addItem(item, ignoreBounds=True)
        plot.clicked.connect(self._click)

    def place(
        self,
        places: Sequence[tuple[float, float]],
        subtracted: Collection[int] = (),
        sizes: Sequence[float] | None = None,
        fills: Sequence[Any] | None = None,
    ) -> None:
        self.places = np.reshape(places, (-1, 2))
        self.subtracted, self._sizes, self._fills = subtracted, sizes, fills
        self._draw()

    def select(self, index: int | None) -> None:
        if index != self.selected:
            self.selected = index
            self._draw()

    def nearest(self, x: float, y: float) -> int | None:
        """The path within reach of a cursor at (x, y)."""
        if not len(self.places):
            return None
        pixels = np.hypot(*((self.places - (x, y)) / self._view.viewPixelSize()).T)
        return int(pixels.argmin()) if pixels.min() <= _REACH_PIXELS else None

    def _draw(self) -> None:
        paths = range(len(self.places))
        self.scatter.setData(
            pos=self.places,
            symbol=["x" if index in self.subtracted else self._symbol for index in paths],
            size=self._sizes or [9 if index in self.subtracted else self._size for index in paths],
            pen=[pg.mkPen(self._colour(i), width=2.2 if i == self.selected else 1) for i in paths],
            brush=self._fills or pg.mkBrush(None),
        )
        numbered = [i for i in paths if i < NUMBERED_PATHS or i == self.selected]
        for slot, number in enumerate(self.numbers):
            number.setVisible(slot < len(numbered))
            if slot < len(numbered):
                index = numbered[slot]
                number.setText(str(index + 1), self._colour(index))
                number.setPos(*self.places[index])
                number.setAnchor(self._inward_anchor(*self.places[index]))

    def _inward_anchor(self, x: float, y: float) -> tuple[float, float]:
        """Up and to the right of the mark, unless that would be off the plot."""
        (_, right), (_, top) = self._view.viewRange()
        x_per_pixel, y_per_pixel = self._view.viewPixelSize()
        return (
            1.3 if x > right - 28 * x_per_pixel else -0.3,
            0.05 if y > top - 22 * y_per_pixel else 0.95,
        )

    def _colour(self, index: int) -> str:
        if index == self.selected:
            return theme.SELECTED
        return theme.MUTED if index in self.subtracted else "#ffffff"

    def _click(self, x: float, y: float) -> None:
        if (index := self.nearest(x, y)) is not None:
            self.chosen.emit(index)
