"""Open the window beside a scan, in a process of its own. Nothing here imports Qt."""

import subprocess
import sys
import threading
from pathlib import Path

from toricscan.window.requirements import explain_qt_failure, missing_display

# The window's process prints these as it starts; a problem is followed by its sentence.
OPEN, READY, PROBLEM = "window: open", "window: ready", "window: problem: "

# A scan waits no longer than this for its window, which may still appear later.
_OPENING_WAIT_S = 30.0


class LiveWindow:
    """A window that may pause and stop the scan at `scan_path`, which need not exist yet.

    It outlives this process, and neither its death nor Ctrl-C in the terminal crosses over.
    """

    def __init__(self, scan_path: Path | str) -> None:
        self._problem = missing_display()
        self._process: subprocess.Popen[str] | None = None
        self._open, self._ready = threading.Event(), threading.Event()
        if self._problem is None:
            try:
                self._process = _start_process(Path(scan_path))
            except OSError as cause:
                self._problem = f"The window's process did not start: {cause.strerror}."
            else:
                threading.Thread(target=self._listen, args=[self._process], daemon=True).start()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def wait_until_open(self, timeout_s: float = _OPENING_WAIT_S) -> str | None:
        """None, or a sentence that says why no window can open and what to do."""
        if self._process:
            self._open.wait(timeout_s)
        return self._problem

    def wait_until_ready(self, timeout_s: float = 120.0) -> str | None:
        """The same, but also waits for the estimator, which compiles itself on first use."""
        if self._process:
            self._ready.wait(timeout_s)
        return self._problem

    def wait_until_closed(self) -> None:
        if self._process:
            self._process.wait()

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listen(self, process: "subprocess.Popen[str]") -> None:
        last_words = ""
        with process:
            for line in map(str.strip, process.stdout or ()):
                if line == OPEN:
                    self._open.set()
                elif line == READY:
                    self._ready.set()
                elif line.startswith(PROBLEM):
                    self._problem = line.removeprefix(PROBLEM)
                elif line:
                    last_words = line
        if not self._open.is_set() and self._problem is None:
            self._problem = explain_qt_failure(last_words)
        self._open.set()
        self._ready.set()


def open_live_window(scan_path: Path | str) -> str | None:
    """Open the window on a scan. Returns None, or a sentence that says why none can open."""
    return LiveWindow(scan_path).wait_until_open()


def _start_process(scan_path: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        # -P keeps the working folder, with whatever scripts it holds, off the module path.
        [sys.executable, "-P", "-m", "toricscan.window", str(scan_path.absolute())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
