"""No motion that nobody asked for, and no homing that winds a cable or takes a false zero."""

import math

import pytest

from drivers.errors import InstrumentError, MotionError
from scans.storage.sidecars import send_request
from support.lab import POSITIONERS, Lab, assert_shows_the_scene
from support.rigs import SPEED, table_lab
from support.virtual_time import virtual_time

every_family = pytest.mark.parametrize("family", POSITIONERS)
RING = {"torus": None, "circle": {"radius_m": 0.2, "points": 6}}
ATTENDED = {"acquisition": {"rehome_unattended": None}}


def answering_pauses(lab, *answers):
    """An `on_event` that meets each pause with the next answer, and the moves up to each."""
    left, moves = list(answers), []

    def on_event(event):
        lab.events.append(event)
        if event.kind in ("fault", "paused"):
            moves.append(lab.moves)
        if event.kind == "paused":
            send_request(lab.path, left.pop(0)())

    return on_event, moves


@every_family
def test_a_rig_that_has_lost_its_position_homes_only_on_a_persons_word(family, tmp_path):
    with Lab(tmp_path, positioner={"driver": family}, **RING, **ATTENDED) as lab:
        on_event, moves = answering_pauses(lab, lambda: "stop", lambda: "run")
        assert not lab.scan({2: lambda: lab.strike("reboot")}, on_event=on_event).measured.all()
        assert moves == [lab.moves] * 2
        assert "lost its position" in lab.said("paused")
        assert_shows_the_scene(lab.resume({4: lambda: lab.strike("reboot")}, on_event=on_event))
    assert lab.kinds()[-7:-3] == ["fault", "paused", "continued", "homed"]


@pytest.mark.parametrize("family", ["grbl", "grblhal", "newport-esp"])
def test_nothing_overrides_a_stop_button(family, tmp_path):
    with Lab(tmp_path, positioner={"driver": family}, **RING) as lab:
        controller = lab.rig.controllers[0]

        def release():
            controller.stop_button = False
            return "run"

        def press():
            controller.reboot()
            controller.press_stop_button()

        controller.press_stop_button()
        with pytest.raises(InstrumentError, match=r"button|emergency stop"):
            lab.scan()
        assert lab.moves == 0
        controller.stop_button = False
        lab.path = tmp_path / "second.h5"
        on_event, moves = answering_pauses(lab, lambda: "run", release)
        assert_shows_the_scene(lab.scan({2: press}, on_event=on_event))
    assert moves == [moves[0]] * 3


def test_a_zaber_emergency_stop_ends_the_run_and_bars_the_next(tmp_path):
    with Lab(tmp_path, positioner={"driver": "zaber"}, **RING) as lab:
        with pytest.raises(MotionError, match="emergency stop"):
            lab.scan({2: lab.rig.controllers[0].press_stop_button})
        moves = lab.moves
        with pytest.raises(InstrumentError, match="release it"):
            lab.resume()
        assert lab.moves == moves


@pytest.mark.parametrize(
    ("family", "offset_deg"), list(zip(POSITIONERS, [-2, 362, -2, 362, 362], strict=True))
)
def test_scan_after_scan_the_cable_does_not_wind(family, offset_deg, tmp_path):
    azimuth = {"min_deg": 0, "max_deg": 360, "park_deg": 0 if offset_deg > 0 else 360}
    azimuth |= {"offset_deg": offset_deg, "reversed": offset_deg > 0 and family != "grblhal"}
    with Lab(tmp_path, positioner={"driver": family, "azimuth": azimuth}, **RING) as lab:
        for n in range(2):
            lab.path = tmp_path / f"{n}.h5"
            assert_shows_the_scene(lab.scan())
            lab.rig.controllers[0].reboot()
        low, high = lab.reach("azimuth")
    assert -4 < low < high < 364


@every_family
def test_a_table_that_stands_just_past_its_switch_is_turned_back_first(family, tmp_path):
    azimuth = {"min_deg": 0, "max_deg": 360, "offset_deg": -20}
    tables = {"torus": None, "circle": {"radius_m": 0.2, "points": 3, "azimuth_offset_deg": 110}}
    tables["acquisition"] = {"order": "fastest"}
    with Lab(tmp_path, positioner={"driver": family, "azimuth": azimuth}, **tables) as lab:
        lab.interrupted_scan(after=2)
        assert lab.place("azimuth") == pytest.approx(350, abs=0.1)
        lab.rig.controllers[0].reboot()
        assert_shows_the_scene(lab.resume())
        assert lab.reach("azimuth")[1] < 360


@pytest.mark.parametrize("family", ["grbl", "zaber"])
def test_the_way_home_is_checked_from_where_the_rig_stands(family, tmp_path):
    axis = {"min_mm": -300, "max_mm": 300, "offset_mm": -300}
    cable_duct = {"name": "duct", "x_m": [0.26, 0.3], "y_m": [-0.05, 0.05]}
    positioner = {"driver": family, "rig": "gantry", "x": axis, "y": axis, "keep_out": [cable_duct]}
    with Lab(tmp_path, positioner=positioner, **RING) as lab:
        lab.interrupted_scan(after=2)
        lab.push("y", 200)
        lab.push("x", 280)
        moves = lab.moves
        with pytest.raises(MotionError, match=r"Homing.*'duct'"):
            lab.resume()
        assert lab.moves == moves
        lab.push("x", 0)
        assert_shows_the_scene(lab.resume(moved_by_hand=True))


@every_family
def test_a_search_from_an_unknown_place_ends_after_one_turn(family, tmp_path):
    with table_lab(tmp_path, family) as lab, virtual_time(lab):
        motor, start = lab.rig.drives["azimuth"].motor, lab.place("azimuth")
        motor.home_switch_works = False
        with pytest.raises(MotionError, match=r"home switch was not found.*azimuth"):
            lab.scan()
        assert not motor.moving
        assert 360 < abs(lab.place("azimuth") - start) < 375 + 2 * SPEED


@pytest.mark.parametrize(("bounded", "limit_mode"), [(True, -2), (False, -2), (True, -1)])
def test_a_wide_switch_gives_a_vxm_no_false_zero(bounded, limit_mode, tmp_path):
    positioner = {"driver": "velmex-vxm", "azimuth": {"options": {"bounded_search": bounded}}}
    with Lab(tmp_path, positioner=positioner, **RING) as lab:
        lab.rig.controllers[0].limit_modes["1"] = limit_mode  # -1 after a kill in mid-search
        drive = lab.rig.drives["azimuth"]
        lab.push("azimuth", drive.coordinate(drive.motor.table_switch.edge) - 16)
        lab.rig.controllers[0].reboot()
        assert_shows_the_scene(lab.scan())


@pytest.mark.parametrize("family", ["grbl", "grblhal", "newport-esp", "velmex-vxm"])
def test_an_axis_that_cannot_home_is_not_resumed_from_a_false_zero(family, tmp_path):
    with Lab(tmp_path, positioner={"driver": family, "azimuth": {"homing": False}}, **RING) as lab:
        lab.interrupted_scan(after=3)
        lab.rig.controllers[0].reboot()
        moves = lab.moves
        with pytest.raises(MotionError, match="false zero"):
            lab.resume()
        assert lab.moves == moves
        lab.push("azimuth", 0)
        lab.rig.controllers[0].reboot()
        assert_shows_the_scene(lab.resume(moved_by_hand=True))


def test_an_axis_that_is_not_in_the_plan_never_moves(tmp_path):
    with Lab(tmp_path, positioner={"driver": "grbl"}, **RING) as lab:
        board = lab.rig.controllers[0]
        board.homing_cycles = ["Z", "XY"]
        board.motors["Z"].move_to(50, math.inf)
        lab.change_plan("positioner", options={"boot_wait_ms": 0})
        with pytest.raises(InstrumentError, match="HOMING_SINGLE_AXIS_COMMANDS"):
            lab.scan()
        board.single_axis_homing = True
        assert_shows_the_scene(lab.scan())
        assert board.motors["Z"].place == 50


@pytest.mark.parametrize("family", ["grbl", "zaber"])
def test_an_axis_that_does_not_home_moves_once_its_count_is_set(family, tmp_path):
    with Lab(tmp_path, positioner={"driver": family, "azimuth": {"homing": False}}, **RING) as lab:
        controller = lab.rig.controllers[0]
        if family == "grbl":
            controller.homing_enabled = True  # so it wakes up locked
        controller.reboot()
        if family == "zaber":
            controller.exchange(b"/1 1 set pos 0\n")
        assert_shows_the_scene(lab.scan())
