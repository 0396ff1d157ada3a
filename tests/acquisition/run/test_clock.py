"""Setting the computer's clock changes neither the order of the sweeps nor the intervals."""

import time

import h5py
import numpy as np
import pytest

from drivers.errors import LostStepsError
from support.lab import Lab, assert_shows_the_scene
from toricscan import Scan, describe_scan

TABLES = {"torus": {"points": 8}, "calibration": {"drift_every_points": 8}}


@pytest.fixture
def set_clock(monkeypatch):
    true_time = time.time
    return lambda by_s: monkeypatch.setattr(time, "time", lambda: true_time() + by_s)


def test_a_clock_that_steps_back_leaves_no_slipped_sweep_in(set_clock, tmp_path):
    def withdrawn(name, step_s):
        (tmp_path / name).mkdir()
        with Lab(tmp_path / name, **TABLES) as lab:
            actions = {
                27: lambda: set_clock(step_s),
                29: lambda: lab.strike("lost-steps", "radial"),
            }
            with pytest.raises(LostStepsError):
                lab.scan(actions)
            with Scan(lab.path) as scan:
                kept = scan.measured
                assert_shows_the_scene(scan, whole=False)
            assert_shows_the_scene(lab.resume())
        return kept

    np.testing.assert_array_equal(withdrawn("steady", 0), withdrawn("stepped", -3600))


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_stored_times_rise_in_the_order_of_measuring(step_s, set_clock, tmp_path):
    with Lab(tmp_path, **TABLES) as lab:
        order = []

        def progress(done, _):
            with Scan(lab.path) as scan:
                order.extend(set(np.flatnonzero(scan.measured).tolist()) - set(order))
            if done == 10:
                set_clock(step_s)
            if done == 20 and len(lab.events) < 3:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            lab.scan(progress=progress)
        set_clock(-7200)
        scan = lab.resume(progress=progress)
    for times_s in (
        scan.time_s[order],
        scan.references().time_s,
        [e.time_s for e in scan.events()],
    ):
        assert (np.diff(times_s) > 0).all()
        assert np.ptp(times_s) < 600


def test_an_older_scan_whose_clock_stepped_back_gets_a_warning(tmp_path):
    with Lab(tmp_path, **TABLES) as lab:
        lab.scan().close()
    assert describe_scan(lab.path).sound
    with h5py.File(lab.path, "r+") as file:
        file["references/time_s"][3:] -= 3600
    assert "clock went back" in " ".join(describe_scan(lab.path).warnings)
