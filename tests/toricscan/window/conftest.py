import pytest

from support.window import User
from toricscan.window.main_window import MainWindow
from toricscan.window.worker import Worker


@pytest.fixture(scope="session")
def workers():
    """Shared, since each takes seconds to start."""
    pair = Worker(), Worker()
    yield pair
    for worker in pair:
        worker.close()


@pytest.fixture
def open_window(qtbot, workers):
    windows = []

    def open_(path=None, size=(1366, 768), **options):
        windows.append(window := MainWindow(*workers, path, **options))
        window.resize(*size)
        window.show()
        return window, User(qtbot, window)

    yield open_
    for window in windows:
        window.scans.stop()
        window.analyses.stop()
        window.rig.link.close()
        window.hide()
        window.deleteLater()
