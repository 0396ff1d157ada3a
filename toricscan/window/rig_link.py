"""The window's end of the process that drives the rig."""

import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from toricscan.window.rig_messages import ANSWER, HALT

_TICK_MS = 20
_DIED = "The rig's process ended early; see where the rig is before it moves again."


class RigLink(QObject):
    """Carries one command at a time. The process starts on first use, and again if it has died."""

    heard = Signal(str, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.process: subprocess.Popen[bytes] | None = None
        self.pending: list[str] = []  # the commands that are not done, oldest first
        self._inbox: SimpleQueue[tuple[str, Any] | None] = SimpleQueue()
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._deliver)

    def send(self, command: str, *arguments: object) -> None:
        if self.process is None:
            self._start()
        self.pending.append(command)
        self._write(command, *arguments)

    def answer(self, yes: bool) -> None:
        self._write(ANSWER, yes)

    def halt(self) -> None:
        self._write(HALT)

    def close(self) -> None:
        """A scan goes on; anything else is halted."""
        self._timer.stop()
        process, self.process = self.process, None
        if process and process.stdin:
            with suppress(OSError):
                process.stdin.close()

    def _start(self) -> None:
        self.process = subprocess.Popen(
            # -P keeps the working folder, with whatever scripts it holds, off the module path.
            [sys.executable, "-P", "-m", "toricscan.window.rig_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # Closing the window's terminal must not reach it either.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=_listen, args=[self.process, self._inbox], daemon=True).start()
        self._timer.start()

    def _write(self, *command: object) -> None:
        if self.process and self.process.stdin:
            with suppress(OSError):  # its end is on the way through the inbox
                self.process.stdin.write(pickle.dumps(command))
                self.process.stdin.flush()

    def _deliver(self) -> None:
        while not self._inbox.empty():
            if (message := self._inbox.get()) is None:
                self.close()
                self.pending.clear()
                self.heard.emit("died", _DIED)
            else:
                if message[0] == "done":
                    message = "done", (self.pending.pop(0), message[1])
                self.heard.emit(*message)


def _listen(process: "subprocess.Popen[bytes]", inbox: SimpleQueue[Any]) -> None:
    assert process.stdout
    with process.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(process.stdout))
    process.wait()
    inbox.put(None)
