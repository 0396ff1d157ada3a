"""Numbered marks for the paths, on any plot."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter

from toricscan.presentation.numbering import place_numbers
from toricscan.window import theme
from toricscan.window.widgets import Plot

_REACH_PIXELS = 14
_CROSS_PIXELS = 8
_NUMBER_PIXELS = 11


class _Numbers(pg.GraphicsObject):  # type: ignore[misc]
    """Text at places in a view's own pixels, which no zoom scales."""

    def __init__(self, view: pg.ViewBox) -> None:
        super().__init__()
        self._view = view
        self._entries: list[tuple[str, QPointF, str]] = []
        self.setParentItem(view)
        self.setZValue(30)

    def set_entries(self, entries: list[tuple[str, QPointF, str]]) -> None:
        """Each is a text, its middle and its colour."""
        self.prepareGeometryChange()
        self._entries = entries
        self.update()

    def boundingRect(self) -> QRectF:
        return self._view.rect()

    def paint(self, painter: QPainter, *_: Any) -> None:
        font = painter.font()
        font.setPixelSize(_NUMBER_PIXELS)
        painter.setFont(font)
        for text, middle, colour in self._entries:
            box = QRectF(-20, -20, 40, 40).translated(middle)
            for shift, ink in [(1, theme.WINDOW), (0, colour)]:  # a shadow, for bright cells
                painter.setPen(QColor(ink))
                painter.drawText(box.translated(shift, shift), Qt.AlignmentFlag.AlignCenter, text)


class PathMarks(QObject):
    """`places` holds each path's (x, y). A click near one emits `chosen` with its index."""

    chosen = Signal(int)

    def __init__(self, plot: Plot, symbol: str = "o") -> None:
        super().__init__(plot)
        self._view, self._symbol = plot.view, symbol
        self.places = np.empty((0, 2))
        self.selected: int | None = None
        self.subtracted: Collection[int] = ()
        self.numbered: dict[int, tuple[float, float]] = {}
        self._sizes: list[float] = []
        self._fills: Sequence[Any] | None = None
        self._numbers = _Numbers(plot.view)
        self.scatter = pg.ScatterPlotItem(antialias=True, useCache=False)
        self.scatter.setZValue(10)
        plot.addItem(self.scatter, ignoreBounds=True)
        plot.clicked.connect(self._click)
        plot.view.sigRangeChanged.connect(self._number)
        plot.view.sigResized.connect(self._number)

    def place(
        self,
        places: Sequence[tuple[float, float]],
        sizes_pixels: Sequence[float],
        subtracted: Collection[int] = (),
        fills: Sequence[Any] | None = None,
    ) -> None:
        self.places = np.reshape(places, (-1, 2))
        self.subtracted, self._fills = subtracted, fills
        self._sizes = [
            _CROSS_PIXELS if index in subtracted else size
            for index, size in enumerate(sizes_pixels)
        ]
        if self.selected is not None and self.selected >= len(places):
            self.selected = None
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
            size=self._sizes,
            pen=[pg.mkPen(self._colour(i), width=2.2 if i == self.selected else 1) for i in paths],
            brush=self._fills or pg.mkBrush(None),
        )
        self._number()

    def _number(self) -> None:
        area = self._view.width(), self._view.height()
        low, high = np.transpose(self._view.viewRange())
        pixels = (self.places - low) / (high - low) * area
        radii = [size / 2 for size in self._sizes]
        every = range(len(pixels))
        self.numbered = place_numbers(pixels, radii, area, _NUMBER_PIXELS - 1, every, self.selected)
        self._numbers.set_entries(
            [
                (str(index + 1), QPointF(x, area[1] - y), self._colour(index))
                for index, (x, y) in self.numbered.items()
            ]
        )

    def _colour(self, index: int) -> str:
        if index == self.selected:
            return theme.SELECTED
        return theme.MUTED if index in self.subtracted else "#ffffff"

    def _click(self, x: float, y: float) -> None:
        if (index := self.nearest(x, y)) is not None:
            self.chosen.emit(index)
