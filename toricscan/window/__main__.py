"""The process behind `launch.LiveWindow`, which reads what this prints."""

import contextlib
import os
import sys
import threading
from pathlib import Path

from toricscan.window.application import run_window, start_qt
from toricscan.window.launch import OPEN, PROBLEM, READY


def main(scan: Path) -> None:
    application = start_qt(lambda sentence: _tell(PROBLEM + sentence))
    if application.platformName() in ("offscreen", "minimal"):
        threading.Thread(target=_end_with_launcher, daemon=True).start()
    run_window(
        application, scan, live=True, on_open=lambda: _tell(OPEN), on_ready=lambda: _tell(READY)
    )


def _tell(line: str) -> None:
    with contextlib.suppress(OSError):  # the scan may have ended already
        os.write(sys.stdout.fileno(), f"\n{line}\n".encode(errors="replace"))


def _end_with_launcher() -> None:
    """Nobody could ever close a window that is on no screen."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
