"""Parts that several panels share. None of them reads users' text as markup."""

import html
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QSize, Qt, Signal
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from toricscan.window import theme

_MAX_TOOLTIP_CHARACTERS = 1000
_ANGLE_STEPS_DEG = (15, 30, 45, 60, 90, 180)


class Label(QLabel):
    """Plain text. `role` is a name in the style sheet."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setObjectName(role)
        self.setText(text)

    def set_colour(self, colour: str) -> None:
        if self.styleSheet() != (style := f"color: {colour};"):
            self.setStyleSheet(style)


class Line(Label):
    """One line of any length: what does not fit is left to the tooltip."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__(text, role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def setText(self, text: str) -> None:
        line = " ".join(text[:_MAX_TOOLTIP_CHARACTERS].split())
        super().setText(line)
        self.setToolTip(line and f"<qt>{html.escape(line)}</qt>")

    def paintEvent(self, _: QPaintEvent) -> None:
        area = self.contentsRect()
        line = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, area.width())
        with QPainter(self) as painter:
            painter.drawText(area, self.alignment(), line)


class TextPane(QPlainTextEdit):
    def __init__(self, when_empty: str = "") -> None:
        super().__init__(readOnly=True, placeholderText=when_empty)

    def show_text(self, text: str) -> None:
        """Leaves the reader's place alone."""
        if text != self.toPlainText():
            place = self.verticalScrollBar().value()
            self.setPlainText(text)
            self.verticalScrollBar().setValue(place)

    def minimumSizeHint(self) -> QSize:
        return QSize(100, 24)


class Card(QFrame):
    """A panel with a heading, and a remark and controls beside it."""

    def __init__(self, heading: str, *controls: QWidget) -> None:
        super().__init__()
        self.setObjectName("card")
        self.heading, self.remark = Label(heading, "heading"), Line(role="muted")
        top = QHBoxLayout()
        top.setContentsMargins(4, 0, 2, 0)
        top.setSpacing(6)
        top.addWidget(self.heading)
        top.addWidget(self.remark, 1)
        for control in controls:
            top.addWidget(control)
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(5, 5, 5, 4)
        self.body.setSpacing(2)
        self.body.addLayout(top)


class Axis(pg.AxisItem):  # type: ignore[misc]
    """An axis in the units of its label. One in degrees has its ticks at round angles."""

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=theme.BORDER, textPen=theme.MUTED, maxTickLength=4)
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTickLevel=0, tickAlpha=255, hideOverlappingLabels=False)
        # Room grows for longer numbers, and is kept, so that a live plot does not jitter.
        self.setStyle(autoReduceTextSpace=False)

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        least = abs(high - low) * (42 if self.orientation == "bottom" else 24) / max(size, 1)
        if self.labelText.endswith("(°)") and 10 < least <= _ANGLE_STEPS_DEG[-1]:
            return [(next(step for step in _ANGLE_STEPS_DEG if step >= least), 0)]
        if not least > 0:
            return []
        decade = 10.0 ** int(f"{least:e}".split("e")[1])
        return [(next(n * decade for n in (1, 2, 5, 10) if n * decade >= least), 0)]


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """`describe(x, y)` gives the read-out at the cursor. A double click undoes any zoom."""

    pointed = Signal(str)
    clicked = Signal(float, float)

    def __init__(self, x_label: str, y_label: str, describe: Callable[[float, float], str]) -> None:
        axes = {side: Axis(side) for side in ("left", "bottom")}
        super().__init__(background=theme.PANEL, axisItems=axes, enableMenu=False)
        self.view = self.getViewBox()
        self._describe = describe
        self._extent: tuple[tuple[float, float], tuple[float, float]] | None = None
        self._zoomed = False
        self.set_labels(x_label, y_label)
        self.plotItem.hideButtons()
        self.plotItem.setContentsMargins(0, 8, 12, 2)
        self.view.disableAutoRange()
        self.view.setBorder(theme.BORDER)
        self.view.sigRangeChangedManually.connect(self._note_zoom)
        self.scene().sigMouseMoved.connect(self._point_at)
        self.scene().sigMouseClicked.connect(self._click)
        self.message = Label(role="muted")
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.message.setWordWrap(True)
        self.message.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.message.setParent(self)
        self.view.sigResized.connect(self._centre_message)
        self.setMinimumSize(180, 110)

    def set_labels(self, x_label: str, y_label: str) -> None:
        self.setLabel("bottom", x_label)
        self.setLabel("left", y_label)

    def set_extent(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        """What the plot shows, unless the user has zoomed."""
        if (x, y) != self._extent:
            self._extent = x, y
            if not self._zoomed:
                self.reset_zoom()

    def reset_zoom(self) -> None:
        self._zoomed = False
        if self._extent:
            self.view.setRange(xRange=self._extent[0], yRange=self._extent[1], padding=0)

    def add_colour_bar(self, label: str, colour_map: str = "viridis") -> Any:
        bar = pg.ColorBarItem(width=10, colorMap=colour_map, interactive=False, colorMapMenu=False)
        for side in ("left", "top", "bottom"):
            bar.hideAxis(side)
        bar.setAxisItems({"right": (axis := Axis("right"))})
        bar.axis = axis
        axis.unlinkFromView()
        axis.setLabel(label)
        bar.layout.setContentsMargins(0, 0, 0, 0)
        self.plotItem.layout.addItem(bar, 2, 4)
        self.plotItem.layout.setColumnFixedWidth(3, 10)
        self.plotItem.setContentsMargins(0, 8, 2, 2)
        return bar

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.pointed.emit("")

    def _note_zoom(self) -> None:
        self._zoomed = True

    def _centre_message(self) -> None:
        area = self.mapFromScene(self.view.sceneBoundingRect()).boundingRect()
        self.message.setGeometry(area.adjusted(8, 0, -8, 0))

    def _inside(self, scene_position: QPointF) -> tuple[float, float] | None:
        if not self.view.sceneBoundingRect().contains(scene_position):
            return None
        position = self.view.mapSceneToView(scene_position)
        return position.x(), position.y()

    def _point_at(self, scene_position: QPointF) -> None:
        place = self._inside(scene_position)
        self.pointed.emit(self._describe(*place) if place else "")

    def _click(self, event: Any) -> None:
        if event.double():
            self.reset_zoom()
        elif event.button() == Qt.MouseButton.LeftButton and (
            place := self._inside(event.scenePos())
        ):
            self.clicked.emit(*place)


def ask(
    parent: QWidget,
    question: str,
    action: str,
    on_yes: Callable[[], object],
    on_no: Callable[[], object] = lambda: None,
) -> QMessageBox:
    """Ask without blocking. Enter and Escape both cancel."""
    box = _message_box(parent, question, QMessageBox.Icon.Question)
    yes = box.addButton(action, QMessageBox.ButtonRole.DestructiveRole)
    box.finished.connect(lambda _: on_yes() if box.clickedButton() is yes else on_no())
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.show()
    return box


def complain(parent: QWidget, sentence: str) -> None:
    _message_box(parent, sentence, QMessageBox.Icon.Warning).show()


def file_dialog(
    parent: QWidget, title: str, beside: Path | None, on_chosen: Callable[[Path], object]
) -> QFileDialog:
    dialog = QFileDialog(parent, title, str(beside.absolute().parent if beside else ""))
    dialog.fileSelected.connect(lambda name: on_chosen(Path(name)))
    dialog.finished.connect(dialog.deleteLater)
    return dialog


def _message_box(parent: QWidget, text: str, icon: QMessageBox.Icon) -> QMessageBox:
    box = QMessageBox(icon, "toricscan", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.setModal(False)  # nothing may stand between a user and the stop button
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box
