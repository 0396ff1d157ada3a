"""Start Qt and run the window, or say why that cannot be done."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from toricscan.window.requirements import explain_qt_failure, missing_display

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

    from processing.results.estimate import Method
    from toricscan.api.equipment import Equipment

_SIZE = (1600, 920)


def start_qt(tell_problem: Callable[[str], object]) -> "QApplication":
    """Qt aborts when it finds no display, so a problem is told, and then ends this process."""

    def give_up(sentence: str) -> None:
        tell_problem(sentence)
        sys.stdout.flush()
        os._exit(1)

    if problem := missing_display():
        give_up(problem)
    os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
    try:
        from PySide6.QtCore import QtMsgType, qInstallMessageHandler
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        give_up(explain_qt_failure(str(error)))
    complaints: list[str] = []

    def listen(kind: QtMsgType, _: Any, message: str) -> None:
        complaints.append(message)
        if kind == QtMsgType.QtFatalMsg:
            give_up(explain_qt_failure("\n".join(complaints)))

    qInstallMessageHandler(listen)
    application = QApplication(["toricscan"])
    qInstallMessageHandler(None)
    return application


def run_window(
    application: "QApplication",
    scan: Path | None,
    method: "Method" = "sage",
    *,
    live: bool = False,
    plan: Path | None = None,
    simulate: bool = False,
    equipment: "Equipment | None" = None,
    on_open: Callable[[], object] = lambda: None,
    on_ready: Callable[[], object] = lambda: None,
) -> None:
    """Returns when the window is closed."""
    from toricscan.window import theme
    from toricscan.window.main_window import MainWindow
    from toricscan.window.worker import Worker

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    application.setStyle("Fusion")
    application.setPalette(theme.palette())
    reader, analyst = Worker(), Worker()
    window = MainWindow(reader, analyst, scan, method, live=live, equipment=equipment)
    if plan is not None:
        window.rig.open_plan(plan, simulate=simulate)
    window.analyses.warmed_up.connect(lambda: on_ready())
    room = window.screen().availableGeometry()
    if room.width() > _SIZE[0] and room.height() > _SIZE[1]:
        window.resize(*_SIZE)
        window.show()
    else:
        window.setGeometry(room)
        window.showMaximized()
    application.processEvents()
    # A full collection of all that the imports made would stall the window now and then.
    gc.freeze()
    on_open()
    try:
        application.exec()
    finally:
        reader.close()
        analyst.close()
