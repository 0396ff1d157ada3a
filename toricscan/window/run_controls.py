"""Pause and stop at the next point, for a scan that this window has in its charge."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from scans.storage.sidecars import Request, current_request, is_being_written, send_request
from toricscan.window.progress import State
from toricscan.window.widgets import ask, complain


class RunControls(QObject):
    requested = Signal()

    def __init__(self, window: QWidget, own_scan: Path | None) -> None:
        super().__init__(window)
        self._window, self._own_scan = window, own_scan
        self.is_paused = False
        self.pause, self.stop = QAction("Pause", self), QAction("Stop…", self)
        self.pause.triggered.connect(self._pause_or_continue)
        self.stop.triggered.connect(self._ask_to_stop)
        self.show_state(None, None)

    def take_charge(self, scan: Path) -> None:
        self._own_scan = scan

    def show_state(self, path: Path | None, state: State | None) -> None:
        """`path` is the scan on show, which may be another than the window's own."""
        own = path and self._own_scan and path.resolve() == self._own_scan.resolve()
        steerable = bool(own) and state in ("Measuring", "Pausing", "Paused")
        self.is_paused = steerable and state != "Measuring"
        self.pause.setText("Continue" if self.is_paused else "Pause")
        for action in (self.pause, self.stop):
            action.setVisible(self._own_scan is not None)
            action.setEnabled(steerable)

    def _pause_or_continue(self) -> None:
        self._send("run" if self.is_paused else "pause")

    def _ask_to_stop(self) -> None:
        question = (
            "Stop the scan at its next point?\n\n"
            "Every sweep so far is kept, and Resume measures the rest."
        )
        ask(self._window, question, "Stop the scan", lambda: self._send("stop"))

    def _send(self, request: Request) -> None:
        scan = self._own_scan
        try:
            # "run" would also withdraw a stop that someone has just asked for elsewhere.
            if scan and is_being_written(scan) and current_request(scan) != "stop":
                send_request(scan, request)
        except OSError as cause:
            complain(self._window, f"The scan did not get the request: {cause.strerror}.")
        self.requested.emit()
