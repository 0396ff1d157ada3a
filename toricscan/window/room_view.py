"""The room, from above and in 3-D, with each path's ray."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QSlider, QWidget

from processing.results.estimate import Estimate
from processing.results.room import Room
from scans.conventions import FloatArray
from toricscan.presentation.findings import point_text
from toricscan.presentation.room_shape import (
    FROM_ABOVE,
    OBLIQUE_ELEVATION_DEG,
    RoomShape,
    projected,
    room_shape,
)
from toricscan.window import theme
from toricscan.window.path_marks import PathMarks
from toricscan.window.widgets import Label, Plot

_MARK_PIXELS = (12, 8, 4)  # by the number of bounces
_OUT_OF_SIGHT_M = 1e6


class _View:
    """One projection of the room. A path's mark is on its last bounce, or on the transmitter."""

    def __init__(self, x_label: str, y_label: str) -> None:
        self.plot = Plot(x_label, y_label, self._describe)
        self.plot.view.setAspectLocked(True)
        pens = (
            pg.mkPen(theme.BORDER),
            pg.mkPen(theme.MUTED, width=1.5),
            pg.mkPen(theme.TRACE),
            pg.mkPen(theme.TEXT, width=1.5),
            pg.mkPen(theme.SELECTED, width=2),
        )
        lines = [pg.PlotCurveItem(pen=pen, connect="finite", antialias=True) for pen in pens]
        self.later, self.faces, self.single, self.direct, self.chosen = lines
        self.array = pg.ScatterPlotItem(symbol="s", size=9, pen=None, brush=theme.GOOD)
        for item in (*lines, self.array):
            self.plot.addItem(item)
        self.marks = PathMarks(self.plot)
        self._shape = RoomShape([], {}, 0.0)
        self._rays: dict[int, FloatArray] = {}

    def show(self, shape: RoomShape, path_count: int, eye_deg: tuple[float, float]) -> None:
        self._shape = shape
        self._rays = rays = {path: projected(ray, *eye_deg) for path, ray in shape.rays_m.items()}
        faces = [projected(np.vstack([face, face[:1]]), *eye_deg) for face in shape.faces_m]
        _draw(self.faces, faces)
        for bounces, line in enumerate((self.direct, self.single, self.later)):
            _draw(line, [ray for ray in rays.values() if min(len(ray) - 2, 2) == bounces])
        self.array.setData(pos=np.zeros((int(bool(rays)), 2)))
        nowhere = np.full((2, 2), _OUT_OF_SIGHT_M)
        every = [rays.get(path, nowhere) for path in range(path_count * bool(rays))]
        self.marks.place(
            [tuple(ray[-2]) for ray in every], [_MARK_PIXELS[min(len(r) - 2, 2)] for r in every]
        )
        self.select(self.marks.selected)
        if rays:
            points = np.vstack([*faces, *rays.values()])
            margin = 0.06 * np.ptp(points, axis=0).max()
            across, upward = zip(points.min(0) - margin, points.max(0) + margin, strict=True)
            self.plot.set_extent(across, upward)

    def select(self, index: int | None) -> None:
        self.marks.select(index)
        _draw(self.chosen, [ray for path, ray in self._rays.items() if path == index])

    def _describe(self, x: float, y: float) -> str:
        index = self.marks.nearest(x, y)
        if index is None or index not in self._rays:
            return ""
        ray_m = self._shape.rays_m[index]
        what = ("transmitter", "bounce", f"last of {len(ray_m) - 2} bounces")[
            min(len(ray_m) - 2, 2)
        ]
        return f"Path {index + 1}: {what} at {point_text(tuple(ray_m[-2]))}"


class RoomView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.above, self.oblique = _View("x (m)", "y (m)"), _View("", "")
        for side in ("left", "bottom"):
            self.oblique.plot.hideAxis(side)
        self.turn = QSlider(Qt.Orientation.Horizontal)
        self.turn.setRange(-180, 180)
        self.turn.valueChanged.connect(self._draw)
        self.message = Label(role="muted")
        self.message.setWordWrap(True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._drawing = QWidget()
        grid = QGridLayout(self._drawing)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.above.plot, 0, 0, 2, 1)
        grid.addWidget(self.oblique.plot, 0, 1, 1, 2)
        grid.addWidget(Label("Turn", "muted"), 1, 1)
        grid.addWidget(self.turn, 1, 2)
        layout = QGridLayout(self)
        layout.setContentsMargins(5, 4, 5, 5)
        layout.addWidget(self._drawing)
        layout.addWidget(self.message)
        self.marks = self.above.marks, self.oblique.marks
        self.show_estimate(None)

    def show_estimate(self, estimate: Estimate | None) -> None:
        room = (estimate and estimate.room) or Room(missing="No room yet")
        self._shape = room_shape(room) if room.planes else RoomShape([], {}, 0.0)
        self._path_count = len(estimate.paths) if estimate else 0
        self.message.setText(room.missing or "")
        self.message.setVisible(not room.planes)
        self._drawing.setVisible(bool(room.planes))
        self._draw()

    def select(self, index: int | None) -> None:
        for view in (self.above, self.oblique):
            view.select(index)

    def _draw(self) -> None:
        eye_deg = self._shape.azimuth_deg - self.turn.value(), OBLIQUE_ELEVATION_DEG
        self.above.show(self._shape, self._path_count, FROM_ABOVE)
        self.oblique.show(self._shape, self._path_count, eye_deg)


def _draw(line: pg.PlotCurveItem, pieces: list[FloatArray]) -> None:
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap[:0], *(part for piece in pieces for part in (gap, piece))])[1:]
    line.setData(*points.T, connect="finite")
