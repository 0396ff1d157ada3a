import os
import signal
import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["WAKEPY_FAKE_SUCCESS"] = "yes"  # leave the desktop's power settings alone
os.environ |= {"QT_QPA_PLATFORM": "offscreen", "PYTEST_QT_API": "pyside6"}
# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    if os.environ.get("CI"):
        raise
    # pytest-qt would stop the whole run on a machine that lacks Qt's system libraries.
    print(f"The window's tests are left out: {error}", file=sys.stderr)
    collect_ignore = ["toricscan/window"]
else:
    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every package, so there a failed `importorskip` is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") and "could not import" in str(report.longrepr):
        report.outcome, report.longrepr = "failed", report.longrepr[-1]
    return report


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path_factory, monkeypatch):
    """Loopback ports are used again, so one test's notes on a rig must not reach the next."""
    folder = tmp_path_factory.getbasetemp() / "state" / uuid.uuid4().hex
    monkeypatch.setenv("TORICSCAN_STATE_DIR", str(folder))


@pytest.fixture(scope="session")
def outside_data():
    """Third-party scans, which are not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TORICSCAN_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no outside data; TORICSCAN_TEST_DATA names its folder")
    return folder
