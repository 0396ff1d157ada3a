"""The strip across the top: which scan this is, and how it is going."""

import numpy as np
from PySide6.QtWidgets import QFrame, QGridLayout, QProgressBar

from processing.data.drift import Drift
from toricscan.window import theme
from toricscan.window.progress import Progress
from toricscan.window.widgets import Label, Line

_NOTHING = "–"
_STATE_COLOURS = {
    "Measuring": theme.TRACE,
    "Converged": theme.GOOD,
    "Finished": theme.GOOD,
    "Failed": theme.FAULT,
}


class Header(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.title, self.summary = Line(role="title"), Line(role="muted")
        self.state, self.points = Label(role="figure"), Label()
        self.bar = QProgressBar(textVisible=False)
        self.remaining, self.faults, self.drift = (Label(role="figure") for _ in range(3))
        grid = QGridLayout(self)
        grid.setContentsMargins(10, 5, 10, 5)
        grid.setHorizontalSpacing(16)
        grid.setVerticalSpacing(1)
        grid.addWidget(self.title, 0, 0)
        grid.addWidget(self.summary, 1, 0)
        grid.addWidget(self.state, 0, 1)
        grid.addWidget(self.points, 0, 2)
        grid.addWidget(self.bar, 1, 1, 1, 2)
        figures = {"Remaining": self.remaining, "Faults": self.faults, "Drift": self.drift}
        for column, (name, figure) in enumerate(figures.items(), 3):
            grid.addWidget(figure, 0, column)
            grid.addWidget(Label(name, "muted"), 1, column)
        for column, width in enumerate([0, 84, 210, 92, 44, 64]):
            grid.setColumnMinimumWidth(column, width)
        grid.setColumnStretch(0, 1)

    def clear(self, title: str, summary: str) -> None:
        self.title.setText(title)
        self.summary.setText(summary)
        self.state.clear()
        self.points.clear()
        self.bar.reset()
        for figure in (self.remaining, self.faults, self.drift):
            figure.setText(_NOTHING)
            figure.set_colour(theme.TEXT)

    def show_progress(self, progress: Progress, drift: Drift | None) -> None:
        done, total = progress.points_measured, progress.points_total
        self.state.setText(progress.state)
        self.state.set_colour(_STATE_COLOURS.get(progress.state, theme.WARNING))
        self.points.setText(f"{done:,} of {total:,} points ({100 * done // total} %)")
        self.bar.setMaximum(total)
        self.bar.setValue(done)
        remaining_s = progress.remaining_s
        self.remaining.setText(_NOTHING if remaining_s is None else _duration(remaining_s))
        self.faults.setText(f"{progress.faults:,}")
        self.faults.set_colour(theme.WARNING if progress.faults else theme.TEXT)
        self.drift.setText(f"{drift.phase_deg[-1]:+z.1f}°" if drift else _NOTHING)


def _duration(seconds: float) -> str:
    """The two largest units."""
    minutes, seconds = divmod(int(np.ceil(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
