"""The window's processes: starting them, failing to, and losing them."""

import contextlib
import os
import subprocess
import sys
import time

import psutil
import pytest

from scans.errors import ToricscanError
from scans.storage.reader import Scan
from scans.storage.sidecars import send_request
from support import stored
from support.command import TORICSCAN, refusal, succeed
from toricscan.window import requirements
from toricscan.window.launch import LiveWindow
from toricscan.window.worker import Worker

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")

PLAN = """
[torus]
major_radius_m = 0.25
minor_radius_m = 0.125
points = {points}
[sweep]
start_ghz = 28
stop_ghz = 30
points = 32
[simulation]
sweep_time_s = 0.03
"""


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def scan_live(folder, points):
    (folder / "plan.toml").write_text(PLAN.format(points=points))
    return ["scan", folder / "plan.toml", "-o", folder / "scan.h5", "--simulate", "--live"]


def wait_until(condition):
    deadline_s = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_killing_the_window_leaves_the_scan_running(tmp_path):
    path = tmp_path / "scan.h5"

    def windows():
        with contextlib.suppress(psutil.NoSuchProcess):
            return [child for child in scan.children() if "toricscan.window" in child.cmdline()]

    with psutil.Popen([*TORICSCAN, *scan_live(tmp_path, 100)], stderr=subprocess.PIPE) as scan:
        try:
            wait_until(windows)
            (window,) = windows()
            wait_until(lambda: Scan(path).points_measured and len(window.children()) > 2)
            helpers = window.children()  # two workers, and multiprocessing's tracker
            window.kill()
            wait_until(lambda: all(map(has_ended, [window, *helpers])))
            points_before = Scan(path).points_measured
            wait_until(lambda: Scan(path).points_measured > points_before + 10)
        finally:
            send_request(path, "stop")
        _, said = scan.communicate()
    assert scan.returncode == 0, said
    assert len(Scan(path).torn_points()) == 0
    assert [event.kind for event in Scan(path).events()] == ["started", "homed", "stopped"]


@on_linux
def test_without_a_display_view_explains_and_a_scan_goes_on(tmp_path, no_display):
    assert "there is no display" in succeed(*scan_live(tmp_path, 4)).stderr
    assert Scan(tmp_path / "scan.h5").measured.all()
    assert "toricscan report" in refusal("view", tmp_path / "scan.h5")


def test_view_refuses_what_is_not_a_scan(tmp_path):
    assert "missing.h5" in refusal("view", tmp_path / "missing.h5")


def test_a_qt_that_would_abort_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    assert LiveWindow(tmp_path / "scan.h5").wait_until_open(200).startswith("No window can open")


@on_linux
def test_a_broken_system_library_is_named_with_its_package(tmp_path, monkeypatch):
    (tmp_path / "libxkbcommon.so.0").write_bytes(b"")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    problem = LiveWindow(tmp_path / "scan.h5").wait_until_open(200)
    assert "lacks" in problem
    assert "libxkbcommon0" in problem.partition("apt install")[2]


@on_linux
def test_a_display_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setenv("DISPLAY", ":7")
    monkeypatch.setattr(requirements, "_LIBRARIES", {})
    assert ":7 does not answer" in requirements.explain_qt_failure(
        "could not connect to display :7"
    )


def test_the_window_itself_never_loads_the_estimator(tmp_path):
    """Its compiled kernels would hold the GUI thread's lock for seconds."""
    path = stored.store(tmp_path / "scan.h5", stored.lattice(3, 3, 3), stored.WAVES[:1])
    script = """
import sys
from pathlib import Path
from toricscan.window.application import run_window, start_qt
application = start_qt(print)
def on_open():
    (window,) = (w for w in application.topLevelWidgets() if hasattr(w, "analyses"))
    window.analyses.arrived.connect(lambda _: (print(window.outcome.text()), window.close()))
    window.analyses.failed.connect(window.close)
run_window(application, Path(sys.argv[1]), on_open=on_open)
print("numba" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "SAGE: 1 path from 27 points\nFalse\n"), (
        done.stderr
    )


def test_a_worker_outlives_errors_interruption_and_death():
    worker = Worker()
    try:
        first = worker.submit(os.getpid).result()
        assert first != os.getpid()
        with pytest.raises(ToricscanError, match="ValueError"):
            worker.submit(int, "x").result()
        endless = worker.submit(time.sleep, 1000)
        wait_until(endless.running)
        worker.interrupt()
        assert worker.submit(os.getpid).result() != first
        with pytest.raises(ToricscanError, match="ended early"):
            worker.submit(os._exit, 1).result()
        assert worker.submit(abs, -2).result() == 2
    finally:
        worker.close()
