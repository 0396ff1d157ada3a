import re

import numpy as np
import pytest

import toricscan
from acquisition.instruments.motion_system import MotionSystem
from acquisition.planning.rig import Rig
from support.lab import Lab

AXIS = {"speed_mm_s": 20, "acceleration_mm_s2": 10}


def travel_of(motor):
    """The present move, as the simulator has laid it out in time."""
    return motor._travel.starts_at, motor._travel.ends_at - motor._travel.starts_at


@pytest.mark.parametrize(("distance_mm", "seconds"), [(100, 100 / 20 + 20 / 10), (10, 2.0)])
def test_a_stage_speeds_up_and_slows_down(distance_mm, seconds, tmp_path):
    with Lab(tmp_path, positioner={"radial": AXIS}, simulation={"real_time": True}) as lab:
        drive = lab.rig.drives["radial"]
        motor, start = drive.motor, drive.motor.place
        motor.move_to(motor.count + distance_mm / drive.per_count, 20 / drive.per_count)
        began_s, duration_s = travel_of(motor)
        covered_mm = [
            (motor.load_at(began_s + moment) - start) * drive.per_count
            for moment in (0.5, seconds / 2, seconds - 0.5)
        ]
    assert duration_s == pytest.approx(seconds, 1e-3)
    assert covered_mm == pytest.approx([1.25, distance_mm / 2, distance_mm - 1.25], 1e-2)


@pytest.mark.parametrize("family", ["grbl", "newport-esp", "zaber"])
def test_a_move_takes_what_is_predicted_from_the_controllers_own_limits(family, tmp_path):
    positioner = {"driver": family, "radial": {"speed_mm_s": 30, "units_per_mm": 1}}
    if family == "zaber":
        positioner["radial"]["units_per_mm"] = 10_000
    with Lab(tmp_path, positioner=positioner) as lab:
        drive, rig = lab.rig.drives["radial"], Rig(lab.plan)
        drive.motor.acceleration = 10 / drive.per_count
        if family == "grbl":
            drive.controller.settings.rate = 500  # as from the factory
        motion = MotionSystem(rig)
        try:
            motion.connect()
            motion.home()
            drive.motor.real_time = True
            start = motion.read_back
            motion.set_off(end := (start[0], start[1] + 50, start[2]))
            while not drive.motor.moving:
                motion.read()
            _, duration_s = travel_of(drive.motor)
        finally:
            motion.stop()
            motion.close()
    assert duration_s == pytest.approx(50 / 30 + 3 if family != "grbl" else 6 + 5 / 6, 0.1)
    assert rig.travel_s(np.array([start]), np.array([end]))[0] == pytest.approx(duration_s, 0.02)


def test_check_gives_the_duration_on_a_factory_set_grbl_and_the_keys_that_say_so(tmp_path):
    axes = {
        "azimuth": {"speed_deg_s": 15, "units_per_deg": 1},
        "radial": {"speed_mm_s": 30, "units_per_mm": 1},
        "vertical": {"speed_mm_s": 30, "units_per_mm": 1},
    }
    with Lab(tmp_path, torus={"points": 36}, positioner=axes) as lab:
        board = lab.rig.controllers[0].settings
        board.rate, board.acceleration = 500, 10
        found = toricscan.check_instruments(lab.plan)
        assert found.duration_s > 3 * toricscan.assess_plan(lab.plan).duration_s

    advice = next(warning for warning in found.warnings if "give the plan" in warning)
    for axis, key, value in re.findall(r"(\w+)\.(\w+) = ([\d.]*\d)", advice):
        axes[axis][key] = float(value)
    with Lab(tmp_path, torus={"points": 36}, positioner=axes) as lab:
        board = lab.rig.controllers[0].settings
        board.rate, board.acceleration = 500, 10
        true_s = toricscan.check_instruments(lab.plan).duration_s
        assert toricscan.assess_plan(lab.plan).duration_s == pytest.approx(true_s, 0.01)
