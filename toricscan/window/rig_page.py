"""The page for the time before a scan: the plan's assessment, the axes, and a live trace."""

import html
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QDoubleSpinBox,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QTextBrowser,
    QWidget,
)

from toricscan.window import theme
from toricscan.window.rig_messages import AxisRange, OpenedPlan
from toricscan.window.traces import Trace
from toricscan.window.widgets import Card, Label, TextPane

if TYPE_CHECKING:
    from toricscan.api.signal_level import SignalLevel

_GAP = 6
_UNKNOWN = "–"
_TRACE_RANGE_DB = 60
_FIRST_STEP = 5.0
_MOST_MESSAGE_LINES = 1000


class AxisRow:
    """Its fields take any number, so that a refusal names the limit and nothing is clipped."""

    def __init__(self, axis: AxisRange) -> None:
        self.unit = "°" if axis.unit == "deg" else " mm"
        self.position = Label(_UNKNOWN, "figure")
        self.position.setMinimumWidth(102)
        self.position.setIndent(6)
        self.back, self.on, self.go, self.enter = map(_button, ("−", "+", "Go", "Enter"))
        self.step, self.target, self.ruler = (self._field() for _ in range(3))
        self.step.setMinimum(0)
        self.step.setValue(_FIRST_STEP)
        self.target.setValue(min(max(0.0, axis.low), axis.high))
        limits = Label(f"{axis.low:g} to {axis.high:g}{self.unit}", "muted")
        self.controls = [
            self.back,
            self.step,
            self.on,
            self.target,
            self.go,
            self.ruler,
            self.enter,
        ]
        self.cells = [Label(axis.name), self.position, limits, *self.controls]

    def _field(self) -> QDoubleSpinBox:
        field = QDoubleSpinBox(decimals=3, minimum=-99_999, maximum=99_999)
        field.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        field.setAlignment(Qt.AlignmentFlag.AlignRight)
        field.setFixedWidth(70)
        return field


class RigPage(QWidget):
    """`jogged` gives a command of the rig's process, an axis and a number."""

    jogged = Signal(str, str, float)

    def __init__(self) -> None:
        super().__init__()
        self.reload, self.check, self.home = map(_button, ("Reload", "Check", "Home…"))
        self.simulate, self.moved_by_hand = QCheckBox("Simulate"), QCheckBox("Moved by hand")
        self.moved_by_hand.setToolTip(
            "The rig is no longer where it was last seen, and you have checked its way home"
        )
        self.found_at = QLineEdit(placeholderText="Found at: azimuth=350")
        self.found_at.setToolTip("Where the axes are now, in mm or degrees, counting whole turns")
        self.found_at.setFixedWidth(170)
        self.live = QCheckBox("Live")
        self.assessment, self.messages = QTextBrowser(), TextPane("Nothing has moved.")
        self.messages.setMaximumBlockCount(_MOST_MESSAGE_LINES)
        self.magnitude = Trace("Frequency (GHz)", "Magnitude (dB)", "{:.4f} GHz: {:.2f} dB")
        self.profile = Trace("Delay (ns)", "Power (dB)", "{:.2f} ns: {:.2f} dB")
        self.plan_card = Card("Plan", self.reload)
        self.axes_card = Card(
            "Axes", self.simulate, self.moved_by_hand, self.found_at, self.check, self.home
        )
        self.trace_card = Card("Trace", self.live)
        self.rows: dict[str, AxisRow] = {}
        self._table = QWidget()
        self._lay_out()
        self.show_signal(None)

    def show_plan(self, plan: OpenedPlan) -> None:
        self.plan_card.remark.setText(plan.title)
        self.assessment.setHtml(_as_html(plan))
        self._table.hide()
        self._table.deleteLater()
        self._table = QWidget()
        self.axes_card.body.addWidget(self._table)
        grid = QGridLayout(self._table)
        grid.setContentsMargins(4, 2, 2, 2)
        grid.setSpacing(4)
        grid.setColumnStretch(2, 1)
        headings = {1: "Position", 2: "Limits", 4: "Step", 6: "Go to", 8: "A ruler says"}
        for column, heading in headings.items():
            (label := Label(heading, "small")).setIndent(6 if column == 1 else 0)
            grid.addWidget(label, 0, column, 1, 2 if column > 2 else 1)
        self.rows = {axis.name: AxisRow(axis) for axis in plan.axes}
        for line, (name, row) in enumerate(self.rows.items(), 1):
            for column, cell in enumerate(row.cells):
                grid.addWidget(cell, line, column)
            self._connect(name, row)

    def show_where(self, where: dict[str, float] | None) -> None:
        for name, row in self.rows.items():
            row.position.setText(f"{where[name]:z.3f}{row.unit}" if where else _UNKNOWN)

    def show_signal(self, signal: "SignalLevel | None") -> None:
        self.trace_card.remark.setText(signal.describe() if signal else "")
        if signal is None:
            self.live.setChecked(False)
            self.magnitude.show_nothing((0, 10), (-100, -60), "Tick Live to sweep")
            self.profile.show_nothing((0, 50), (-120, -60))
            return
        magnitude_db = 20 * np.log10(np.maximum(abs(signal.s21), 1e-15))
        self.magnitude.show_values(signal.frequencies_hz / 1e9, magnitude_db)
        self.profile.show_values(signal.delays_ns, signal.profile_db)
        for trace in (self.magnitude, self.profile):
            trace.fit(10, trace.y_values.max() - _TRACE_RANGE_DB)

    def show_state(self, doing: str, *, is_free: bool, is_homed: bool) -> None:
        self.axes_card.remark.setText(doing or ("Homed" if is_homed else "Not homed"))
        self.axes_card.remark.set_colour(theme.WARNING if doing else theme.MUTED)
        for control in (self.reload, self.check, self.home, self.simulate, self.moved_by_hand):
            control.setEnabled(is_free)
        self.live.setEnabled(is_free)
        for row in self.rows.values():
            for button in (row.back, row.on, row.go, row.enter):
                button.setEnabled(is_free and is_homed)

    def say(self, text: str) -> None:
        self.messages.appendPlainText(text)
        self.messages.verticalScrollBar().setValue(self.messages.verticalScrollBar().maximum())

    def _connect(self, name: str, row: AxisRow) -> None:
        row.back.clicked.connect(lambda: self.jogged.emit("move_by", name, -row.step.value()))
        row.on.clicked.connect(lambda: self.jogged.emit("move_by", name, row.step.value()))
        row.go.clicked.connect(lambda: self.jogged.emit("move_to", name, row.target.value()))
        row.enter.clicked.connect(lambda: self.jogged.emit("measured", name, row.ruler.value()))

    def _lay_out(self) -> None:
        self.plan_card.body.addWidget(self.assessment, 1)
        self.trace_card.body.addLayout(plots := QHBoxLayout(), 1)
        plots.addWidget(self.magnitude)
        plots.addWidget(self.profile)
        (log := Card("Messages")).body.addWidget(self.messages, 1)
        grid = QGridLayout(self)
        grid.setContentsMargins(_GAP, _GAP, _GAP, 0)
        grid.setSpacing(_GAP)
        grid.addWidget(self.plan_card, 0, 0, 3, 1)
        for line, card in enumerate((self.axes_card, self.trace_card, log)):
            grid.addWidget(card, line, 1)
        grid.setColumnStretch(0, 2)
        grid.setColumnStretch(1, 3)
        grid.setRowStretch(1, 3)
        grid.setRowStretch(2, 2)


def _button(text: str) -> QPushButton:
    """It never takes the focus, or a stray space bar could move the rig."""
    button = QPushButton(text)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return button


def _as_html(plan: OpenedPlan) -> str:
    notes = [(theme.FAULT, text) for text in plan.problems]
    notes += [(theme.WARNING, text) for text in plan.warnings]
    rows = "".join(
        f'<tr><td style="color: {theme.MUTED}; white-space: nowrap">{html.escape(label)}</td>'
        f"<td>{html.escape(value)}</td></tr>"
        for label, value in plan.facts
    )
    paragraphs = (f'<p style="color: {colour}">{html.escape(text)}</p>' for colour, text in notes)
    return f'{"".join(paragraphs)}<table cellpadding="3">{rows}</table>'
