"""Lost steps are told from drift, and their points are measured again."""

import h5py
import numpy as np
import pytest

from drivers.errors import MotionError
from scans.errors import ToricscanError
from scans.storage.reader import Scan
from scans.storage.sidecars import send_request
from support.lab import Lab, assert_shows_the_scene
from toricscan.api.estimating import estimate
from toricscan.api.summary import describe_scan

AT_60_GHZ = {
    "torus": {"points": [8, 4]},
    "sweep": {"start_ghz": 58, "stop_ghz": 60},
    "calibration": {"drift_every_points": 4},
}


@pytest.mark.parametrize("family", ["grbl", "newport-esp"])
def test_a_slip_stops_the_scan_and_its_points_are_retaken(family, tmp_path):
    with Lab(tmp_path, positioner={"driver": family}, **AT_60_GHZ) as lab:
        motor = lab.rig.drives["vertical"].motor
        motor.encoder_sees_slips = False
        with pytest.raises(MotionError, match=r"lost steps.*in doubt from point \d+ on"):
            lab.scan({14: lambda: lab.strike("lost-steps", "vertical")})
        with Scan(lab.path) as scan:
            assert scan.points_measured == 12
            assert_shows_the_scene(scan, whole=False, atol=0.05)
        with h5py.File(lab.path) as file:
            points = np.flatnonzero(file["status"][()] == 2)
            doubtful = file["s21"][points]
        assert_shows_the_scene(lab.resume(), atol=0.05)
    with h5py.File(lab.path) as file:
        assert len(points) >= 4
        np.testing.assert_array_equal(file["doubtful/0/point"], points)
        np.testing.assert_array_equal(file["doubtful/0/s21"], doubtful)


@pytest.mark.parametrize("after", [2, 14, 30])
def test_a_slip_under_a_single_path_is_no_drift(after, tmp_path):
    scene = {"paths": [{"azimuth_deg": 0, "elevation_deg": 30, "delay_ns": 12}], "snr_db": 20}
    with Lab(tmp_path, scene=scene, simulation={"drift_deg": 30}, **AT_60_GHZ) as lab:
        with pytest.raises(MotionError, match="lost steps"):
            lab.scan({after: lambda: lab.strike("lost-steps", "vertical")})
        assert Scan(lab.path).points_measured == after - 2


@pytest.mark.parametrize(("every", "snr_db"), [(2, -5), (2, 40), (16, 10), (32, 40)])
def test_thermal_drift_is_never_called_a_slip(every, snr_db, tmp_path):
    tables = AT_60_GHZ | {"calibration": {"drift_every_points": every}}
    with Lab(tmp_path, scene={"snr_db": snr_db}, simulation={"drift_deg": 60}, **tables) as lab:
        scan = lab.scan()
    assert lab.kinds() == ["started", "homed", "finished"]
    assert "lost steps" not in " ".join(describe_scan(scan).warnings)


@pytest.mark.parametrize("family", ["newport-esp", "velmex-vxm", "zaber"])
def test_an_encoder_or_the_home_switch_shows_a_slip_across_the_path(family, tmp_path):
    scene = {"paths": [{"azimuth_deg": 0, "elevation_deg": 0, "delay_ns": 9, "distance_m": np.inf}]}
    with Lab(tmp_path, positioner={"driver": family, "timeout_s": 0.3}, scene=scene) as lab:
        lab.rig.controllers[0].has_encoders = True
        with pytest.raises(MotionError, match="lost steps"):
            lab.scan({5: lambda: lab.strike("lost-steps", "vertical")})
        assert lab.resume().measured.all()


def test_a_rig_that_was_leant_on_during_a_pause_is_noticed(tmp_path):
    with Lab(tmp_path, sweep=AT_60_GHZ["sweep"]) as lab:

        def on_event(event):
            if event.kind == "paused":
                lab.strike("lost-steps", "vertical")
                send_request(lab.path, "run")

        with pytest.raises(ToricscanError, match="lost steps"):
            lab.scan({6: lambda: send_request(lab.path, "pause")}, on_event=on_event)
        assert Scan(lab.path).points_measured == 6
        assert_shows_the_scene(lab.resume(), atol=0.05)


def test_a_scan_that_went_on_past_a_slip_says_so_when_it_is_read(tmp_path):
    with Lab(tmp_path, **AT_60_GHZ) as lab:
        lab.interrupted_scan(after=4)
        scan = lab.resume({14: lambda: lab.strike("lost-steps", "vertical")}, accept_change=True)
    for warnings in (
        describe_scan(scan).warnings,
        estimate(scan, max_paths=1, self_calibration=False).warnings,
    ):
        assert "may have lost steps" in " ".join(warnings)


def test_a_probe_that_stood_still_is_no_sound_scan(tmp_path):
    with Lab(tmp_path, torus={"points": 8}, scene={"snr_db": 30}) as lab:
        lab.scan({30: lambda: lab.strike("slip")}).close()
    assert "standing still" in " ".join(describe_scan(lab.path).warnings)
