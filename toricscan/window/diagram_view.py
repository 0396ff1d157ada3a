"""The azimuth–delay and elevation–delay diagrams, and the steps of the subtraction."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QSlider, QSpinBox, QToolButton

from processing.results.diagram import Diagram
from processing.results.estimate import RadioPath
from toricscan.presentation.facts import DIAGRAM_NOTES
from toricscan.presentation.pixels import (
    ANGLE_LABELS,
    RANGE_DB,
    MarkedDiagram,
    crop,
    edges,
    keep_peaks,
    mark_scales,
)
from toricscan.window.analysis import Analysis
from toricscan.window.path_marks import PathMarks
from toricscan.window.widgets import Card, Label, Plot

_CIRCLE_PIXELS = 18


class DiagramPlot(Plot):
    def __init__(self, angle: str, angles_deg: tuple[float, float]) -> None:
        super().__init__(ANGLE_LABELS[angle], "Delay (ns)", self._read)
        self.diagram: Diagram | None = None
        self.image = pg.ImageItem(axisOrder="col-major", colorMap="viridis")
        self.addItem(self.image)
        self.marks = PathMarks(self)
        self.colour_bar = self.add_colour_bar("Power (dB)")
        self.set_extent(angles_deg, (0, 50))
        self.view.sigRangeChanged.connect(self._fit_to_pixels)
        self.view.sigResized.connect(self._fit_to_pixels)

    def show_diagram(
        self, marked: MarkedDiagram | None, paths: Sequence[RadioPath], subtracted: Sequence[int]
    ) -> None:
        self.diagram = None  # or the old one would be fitted to the new extent
        if marked is None:
            self.image.clear()
            self.marks.place([], [])
            return
        self.message.clear()
        self.set_extent(edges(marked.diagram.angles_deg), marked.view_ns)
        self.diagram = marked.diagram
        self._fit_to_pixels()
        sizes = [_CIRCLE_PIXELS * (0.3 + 0.7 * scale) for scale in mark_scales(paths)]
        self.marks.place(marked.places, sizes, subtracted)

    def _fit_to_pixels(self) -> None:
        if self.diagram is not None:
            in_view = crop(self.diagram, *self.view.viewRange())
            # With two pixels to a cell, a path that is one cell wide can still be seen.
            shown = keep_peaks(in_view, int(self.view.width()) // 2, int(self.view.height()) // 2)
            (left, right), (low, high) = edges(shown.angles_deg), edges(shown.delays_ns)
            area = QRectF(left, low, right - left, high - low)
            levels = self.image.levels if self.image.levels is not None else (0, 1)
            self.image.setImage(shown.power_db, levels=levels, rect=area)

    def _read(self, angle_deg: float, delay_ns: float) -> str:
        diagram = self.diagram
        if diagram is None:
            return ""
        place = f"{diagram.angle.capitalize()} {angle_deg:.2f}°, delay {delay_ns:.2f} ns"
        cell = []
        for centres, at in [(diagram.angles_deg, angle_deg), (diagram.delays_ns, delay_ns)]:
            low, high = edges(centres)
            if not low <= at <= high:
                return place
            cell.append(np.abs(centres - at).argmin())
        return f"{place}: {diagram.power_db[tuple(cell)]:.1f} dB"


class DiagramView(Card):
    """Unless rescaled, each step has the scales of the first, so that a subtraction shows."""

    step_chosen = Signal(int)

    def __init__(self) -> None:
        self.back, self.forward = QToolButton(), QToolButton()
        self.steps = QSlider(Qt.Orientation.Horizontal)
        self.steps.setPageStep(1)
        self.steps.setFixedWidth(80)
        self.steps.setToolTip("How many paths are subtracted")
        self.top = QSpinBox(minimum=-200, maximum=20, singleStep=5, suffix=" dB")
        self.top.setToolTip("The top of the colour scale, relative to the strongest peak")
        self.range = QSpinBox(minimum=5, maximum=200, singleStep=5, suffix=" dB")
        self.range.setValue(RANGE_DB)
        self.range.setToolTip("How far the colour scale reaches below its top")
        self.rescale = QCheckBox("Rescale")
        self.rescale.setToolTip("Scale each step to its own peak, not to the first step's")
        super().__init__(
            "Diagrams",
            *(Label("Subtract", "muted"), self.back, self.steps, self.forward, self.rescale),
            *(Label("  Top", "muted"), self.top, Label("Range", "muted"), self.range),
        )
        for button, arrow, move, tip in [
            (self.back, "◀", -1, "Put the last path back"),
            (self.forward, "▶", 1, "Subtract the next path"),
        ]:
            button.setText(arrow)
            button.setToolTip(tip)
            button.clicked.connect(lambda *_, by=move: self.steps.setValue(self.steps.value() + by))
        self.azimuth = DiagramPlot("azimuth", (0, 360))
        self.elevation = DiagramPlot("elevation", (-90, 90))
        plots = QHBoxLayout()
        plots.setSpacing(14)
        plots.addWidget(self.azimuth, 11)
        plots.addWidget(self.elevation, 10)
        self.body.addLayout(plots, 1)
        self._first_tops_db = self._step_tops_db = 0.0, 0.0
        self.rescale.toggled.connect(self._set_levels)
        self.top.valueChanged.connect(self._set_levels)
        self.range.valueChanged.connect(self._set_levels)
        self.steps.valueChanged.connect(self._step)
        self.show_message("")

    def show_message(self, message: str) -> None:
        """Empty both diagrams, and say why."""
        self.heading.setText("Diagrams")
        self.heading.setToolTip("")
        self.remark.clear()
        self._set_steps(0)
        self._set_levels()
        for plot in (self.azimuth, self.elevation):
            plot.show_diagram(None, (), ())
            plot.message.setText(message)

    def show_analysis(self, analysis: Analysis) -> None:
        step, paths = analysis.step, analysis.estimate.paths
        kind = step.azimuth.diagram.kind
        self.heading.setText(f"{kind.capitalize()} diagrams")
        self.heading.setToolTip(f"<qt>{DIAGRAM_NOTES[kind]}</qt>")
        self.remark.setText(step.caption)
        self._set_steps(len(paths))
        self._first_tops_db, self._step_tops_db = analysis.first_tops_db, step.tops_db
        self._set_levels()
        self.elevation.message.setText("A flat array has no phase-mode elevation diagram")
        self.azimuth.show_diagram(step.azimuth, paths, step.subtracted)
        self.elevation.show_diagram(step.elevation, paths, step.subtracted)

    def _set_steps(self, paths: int) -> None:
        self.steps.setMaximum(paths)
        self.steps.setEnabled(paths > 0)
        self._enable_buttons()

    def _enable_buttons(self) -> None:
        self.back.setEnabled(self.steps.value() > 0)
        self.forward.setEnabled(self.steps.value() < self.steps.maximum())

    def _step(self, index: int) -> None:
        self._enable_buttons()
        self.step_chosen.emit(index)

    def _set_levels(self) -> None:
        tops_db = self._step_tops_db if self.rescale.isChecked() else self._first_tops_db
        for plot, peak_db in zip((self.azimuth, self.elevation), tops_db, strict=True):
            top_db = peak_db + self.top.value()
            for item in (plot.image, plot.colour_bar):
                item.setLevels((top_db - self.range.value(), top_db))
