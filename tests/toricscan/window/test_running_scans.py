"""The real window beside a scan through the drivers, on simulated instruments."""

import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
import pytest

from scans.plan_file import example_text, parse_plan
from scans.storage.creation import create_scan
from scans.storage.header import ScanHeader
from scans.storage.layout import Event
from scans.storage.reader import Scan
from scans.storage.sidecars import send_request
from support import stored
from support.lab import small_plan
from support.waves import Wave
from toricscan.api.measuring import run_scan
from toricscan.window.progress import seconds_a_point


class HeldScan:
    """A scan on a thread of its own, which measures no more points than it is allowed."""

    def __init__(self, pool, plan, path):
        self.path, self._allowed, self._allowances = path, 0, SimpleQueue()
        self.result = pool.submit(run_scan, plan, path, simulate=True, progress=self._hold)

    def allow(self, points):
        self._allowances.put(points)

    def _hold(self, done, _):
        while done >= self._allowed:
            self._allowed = self._allowances.get()


@pytest.fixture
def start_scan(tmp_path):
    scans = []
    with ThreadPoolExecutor(1) as pool:

        def start(plan):
            scans.append(HeldScan(pool, plan, tmp_path / "scan.h5"))
            return scans[0]

        yield start
        for scan in scans:
            send_request(scan.path, "stop")
            scan.allow(np.inf)
            scan.result.result()


def test_the_quick_example_shows_its_paths_before_a_quarter(open_window, start_scan, tmp_path):
    window, user = open_window(tmp_path / "scan.h5", live=True)
    user.wait(lambda: window.header.summary.text().startswith("Waiting for the scan"))
    scan = start_scan(parse_plan(example_text("quick")))
    for points in (72, 144):  # of 1,296
        scan.allow(points)
        user.wait(lambda points=points: window.outcome.text().endswith(f"from {points} points"))
        assert user.lists([Wave(270, 0, 30), Wave(225, -30, 20), Wave(315, 55, 40)])
        assert window.table.selected == (None if points == 72 else 2)
        window.table.rows.selectRow(2)
    assert window.header.state.text() == "Measuring"
    assert window.header.points.text() == "144 of 1,296 points (11 %)"
    assert window.header.remaining.text()[0].isdigit()
    assert window.diagrams.heading.text() == "Matched-filter diagrams"
    stored_so_far = Scan(scan.path)
    coloured = np.isfinite(window.point_map.coverage.values).T.ravel()
    np.testing.assert_array_equal(coloured, stored_so_far.measured)
    assert window.sweep.remark.text().startswith(f"#{stored_so_far.time_s.argmax()} ")


def test_pause_continue_and_stop_steer_the_scan(open_window, start_scan):
    scan = start_scan(small_plan())
    window, user = open_window(scan.path, live=True)
    controls, state = window.controls, window.header.state
    scan.allow(2)
    user.wait(lambda: window.header.bar.value() == 2)
    controls.pause.trigger()
    user.wait(lambda: state.text() == "Pausing")
    scan.allow(4)
    user.wait(lambda: state.text() == "Paused")
    assert Scan(scan.path).points_measured == 2
    assert not window.close()
    assert "stays paused" in user.answer("Cancel")
    assert controls.pause.text() == "Continue"
    controls.pause.trigger()
    user.wait(lambda: window.header.bar.value() == 4)
    controls.stop.trigger()
    user.answer("Stop the scan")
    scan.allow(16)
    user.wait(lambda: state.text() == "Unfinished")
    assert scan.result.result().points_measured == 4
    assert not controls.stop.isEnabled()
    user.wait_for_outcome()


def test_faults_and_drift_show_as_the_scan_goes(open_window, start_scan):
    scan = start_scan(
        small_plan(
            scene={"snr_db": 20},
            calibration={"drift_every_points": 4},
            acquisition={"retry_wait_s": 0},
            simulation={"drift_deg": 20, "faults": [{"kind": "link-drop", "after_sweeps": 3}]},
        )
    )
    window, user = open_window(scan.path)
    user.wait(lambda: window.header.state.text() == "Measuring")
    assert not window.controls.stop.isVisible()
    scan.allow(np.inf)
    user.wait(lambda: window.header.state.text() == "Finished")
    assert window.header.faults.text() == "1"
    assert "fault at point" in window.events.toPlainText()
    assert abs(float(window.header.drift.text().rstrip("°"))) == pytest.approx(20, abs=4)
    assert len(window.drift.phase.y_values) == len(Scan(scan.path).references().time_s)
    user.wait_for_outcome()


def test_time_remaining_and_the_cause_of_a_failure(open_window, tmp_path):
    path = tmp_path / "scan.h5"
    with create_scan(path, ScanHeader(stored.cloud(), stored.BAND_HZ, "measured")) as writer:
        for point in range(5):
            writer.write_sweep(point, np.ones(80), (), time.time() - 1000 + 64 * point)
        writer.add_event("failed", "The <b>stage</b> is stuck.")
    window, user = open_window(path)
    user.wait_for_outcome()
    assert window.header.state.text() == "Failed"
    assert window.header.remaining.text() == "2 h 34 min"  # 145 points at 64 s
    assert window.banner.text() == "The <b>stage</b> is stuck."


def test_a_pause_does_not_slow_the_pace():
    times_s = np.array([10.0, 12, 14, 5000, 5002, 0])
    assert seconds_a_point(times_s, [Event(20.0, "paused", "", None)]) == 2
    assert seconds_a_point(times_s[:2], []) is None
