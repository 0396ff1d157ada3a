"""Rigs, limits and keep-out volumes: on paper, and as the simulated probe really moves."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.planning.keep_out import enters
from acquisition.planning.kinematics import Gantry, RotaryArm, Turntable
from acquisition.planning.rig import CLEAR, Rig
from acquisition.run.session import checked_trajectory
from drivers.errors import MotionError
from scans.errors import PlanError
from scans.plan_hardware import KeepOut
from sim_instruments.stand_ins import with_typical_axes
from support.lab import POSITIONERS, Lab, assert_shows_the_scene, small_plan

CIRCLE = {"torus": None, "circle": {"radius_m": 0.2, "points": 8}}


@pytest.mark.parametrize("rig", ["turntable", "rotary-arm", "gantry"])
@pytest.mark.parametrize("family", POSITIONERS)
def test_each_rig_puts_the_probe_on_the_torus(rig, family, tmp_path):
    with Lab(tmp_path, torus={"points": [5, 3]}, positioner={"rig": rig, "driver": family}) as lab:
        assert_shows_the_scene(lab.scan())
        assert lab.rig.controllers[0].refusals == []


def test_axes_on_three_controllers_with_offsets_directions_and_scales(tmp_path):
    positioner = {
        "driver": "newport-esp",
        "homing_order": ["radial", "azimuth", "vertical"],
        "azimuth": {"reversed": True, "offset_deg": 30, "min_deg": -180, "park_deg": 10},
        "radial": {"controller": {"driver": "zaber"}, "units_per_mm": 8063.5, "offset_mm": 90},
        "vertical": {"controller": {"driver": "grbl"}, "reversed": True, "offset_mm": 140},
    }
    with Lab(tmp_path, positioner=positioner) as lab:
        homed = []
        for name, drive in lab.rig.drives.items():
            seek = drive.motor.seek_home
            drive.motor.seek_home = lambda *a, name=name, seek=seek: homed.append(name) or seek(*a)
        scan = lab.scan()
        azimuth = lab.rig.drives["azimuth"]
        assert azimuth.coordinate(azimuth.motor.place) == pytest.approx(10)
    assert_shows_the_scene(scan)
    assert homed == ["radial", "azimuth", "vertical"]
    assert scan.header.axis_names == ("azimuth_deg", "radial_mm", "vertical_mm")
    np.testing.assert_allclose(scan.axes[:, 2], 1e3 * scan.positions_m[:, 2], atol=1e-3)


def test_a_circle_needs_only_a_turntable(tmp_path):
    with Lab(tmp_path, **CIRCLE) as lab:
        asked = []
        assert_shows_the_scene(lab.scan(confirm=lambda text: asked.append(text) or True))
        assert list(lab.rig.drives) == ["azimuth"]
    assert "radial must have been set to 200 mm" in asked[0]


WALL = {"name": "wall", "x_m": [0.05, 1], "y_m": [0.07, 0.0705]}  # between 0° and 45°


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"positioner": {"radial": {"max_mm": 300}}}, "radial would have to go from 125 mm to 375"),
        ({"positioner": {"azimuth": {"min_deg": 0, "max_deg": 200}}}, "azimuth would have to go"),
        ({"positioner": {"vertical": {"min_mm": -125, "backlash_mm": 1}}}, "from -126 mm"),
        ({"positioner": {"vertical": {"park_mm": 900}}}, "out of travel"),
        ({"positioner": {"keep_out": [{"name": "mast", "radius_m": 0.13}]}}, "lies in .* 'mast'"),
        ({"positioner": {"keep_out": [{"radius_m": 0.12}], "clearance_mm": 6}}, "lies in"),
        ({"positioner": {"keep_out": [WALL]}, **CIRCLE}, "cross.* 'wall'"),
        (
            {"positioner": {"keep_out": [WALL], "azimuth": {"homing": False}}, **CIRCLE},
            r"move from \(azimuth 0°.* crosses .* 'wall'",
        ),
        (
            {"positioner": {"keep_out": [{"radius_m": 0.05}], "radial": {"offset_mm": 0}}},
            "Homing from",
        ),
        ({"positioner": {"homing_order": ["radial"]}}, "must list the axes that home"),
    ],
)
def test_unsafe_travel_is_refused_before_any_motion(tables, words, tmp_path):
    with Lab(tmp_path, **tables) as lab:
        with pytest.raises(PlanError, match=words):
            lab.scan()
        assert (lab.moves, lab.path.exists()) == (0, False)


def test_a_gantry_goes_round_a_mast_whatever_it_is_doing(tmp_path):
    positioner = {
        "rig": "gantry",
        "driver": "zaber",
        "keep_out": [{"radius_m": 0.06, "z_m": [-1, 0.15]}],
        "z": {"offset_mm": 200, "max_mm": 200, "reversed": True, "backlash_mm": 1},
    }
    tables = {"torus": {"points": [8, 4]}, "calibration": {"drift_every_points": 5}}
    with Lab(tmp_path, positioner=positioner, **tables) as lab:
        places = []
        for drive in lab.rig.drives.values():

            def set_off(goal, speed, go=drive.motor._set_off):
                before = lab.rig.probe_at(np.inf)
                go(goal, speed)
                places.extend(np.linspace(before, lab.rig.probe_at(np.inf), 200))

            drive.motor._set_off = set_off
        lab.rig.drives["x"].motor._set_off(0, 1)  # it starts clear of the mast
        places.clear()
        lab.interrupted_scan(after=13)
        assert_shows_the_scene(lab.resume({22: lambda: lab.strike("reboot")}))
    x, y, z = np.transpose(places)
    assert not ((np.hypot(x, y) < 0.06) & (z < 0.15)).any()
    trajectory = checked_trajectory(lab.plan)
    assert any((trajectory.rig.obstacles(*move) != CLEAR).any() for move in trajectory.moves())


def test_a_home_that_is_not_where_the_plan_says_stops_the_rig(tmp_path):
    with Lab(tmp_path, positioner={"keep_out": [{"radius_m": 0.05}]}) as lab:
        motor = lab.rig.drives["radial"].motor
        motor.home = motor.switches[1] / 2
        with pytest.raises(MotionError, match="set its home_mm"):
            lab.scan()


def forward(kind, poses):
    if kind == "gantry":
        return poses / 1e3
    turn = np.radians(poses[:, 0])
    if kind == "arm":
        swing = np.radians(poses[:, 1])
        out, up = 0.25 + 0.125 * np.sin(swing), -0.125 * np.cos(swing)
    else:
        out, up = poses[:, 1] / 1e3, poses[:, 2] / 1e3
    return np.column_stack([out * np.cos(turn), out * np.sin(turn), up])


KINEMATICS = {"gantry": Gantry(), "turntable": Turntable(), "arm": RotaryArm(0.25, 0.125)}


@pytest.mark.parametrize("kind", KINEMATICS)
@given(seed=st.integers(0, 10**6), is_box=st.booleans())
def test_keep_out_agrees_with_dense_sampling(kind, seed, is_box):
    random = np.random.default_rng(seed)
    axes = 2 if kind == "arm" else 3
    low = random.uniform(-300, 200, axes)
    high = low + random.uniform(0, 300, axes) * (random.random(axes) < 0.8)
    grid = np.meshgrid(*np.linspace(low, high, 400 if axes == 2 else 50).T)
    places = forward(kind, np.stack(grid, axis=-1).reshape(-1, axes))
    center, size = random.uniform(-0.2, 0.2, 3), random.uniform(0.01, 0.15, 3)
    spans = np.column_stack([center - size, center + size]).tolist()
    outside = np.maximum(abs(places - center) - size, 0)
    if is_box:
        volume = KeepOut(x_m=spans[0], y_m=spans[1], z_m=spans[2])
    else:
        volume = KeepOut(center_m=center[:2].tolist(), radius_m=size[0], z_m=spans[2])
        outside[:, 0] = np.maximum(np.hypot(*(places - center)[:, :2].T) - size[0], 0)
        outside[:, 1] = 0
    gap_m = np.linalg.norm(outside, axis=1).min() - 0.01
    verdict = enters(volume, 0.01, KINEMATICS[kind], low[None], high[None])[0]
    assert verdict if gap_m <= 0 else (gap_m < 0.03 or not verdict)


def test_a_move_may_skim_a_mast_by_a_millimetre():
    plan = small_plan(positioner={"keep_out": [{"radius_m": 0.124}]})
    rig = Rig(with_typical_axes(plan))
    for radius_mm, clear in ((125, True), (123.99, False)):
        ends = np.array([[[0, radius_mm, -100]], [[360, 375, 100]]], float)
        assert (rig.obstacles(*ends)[0] == CLEAR) == clear


@given(low=st.integers(-720, 360), backlash=st.sampled_from([0, 0.5, -0.5]))
def test_every_angle_fits_in_any_one_turn(low, backlash):
    azimuth = {"min_deg": low, "max_deg": low + 360.5, "backlash_deg": backlash}
    rig = Rig(
        with_typical_axes(small_plan(torus={"points": [72, 1]}, positioner={"azimuth": azimuth}))
    )
    angles = rig.poses(np.arange(72))[:, 0]
    np.testing.assert_allclose(angles % 360, 5 * np.arange(72), atol=1e-6)
    assert all(low <= a - b <= low + 360.5 for a, b in itertools.product(angles, (0, backlash)))
