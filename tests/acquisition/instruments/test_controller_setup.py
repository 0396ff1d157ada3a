"""What a controller's own set-up and its stray replies mean for `check` and for a scan."""

import re

import pytest

from drivers.errors import InstrumentError, MotionError
from scans.errors import ToricscanError
from support.command import run
from support.lab import POSITIONERS, Lab, assert_shows_the_scene
from toricscan.api.checking import check_instruments

RING = {"torus": None, "circle": {"radius_m": 0.2, "points": 6}}


def lab_with(family, folder, **positioner):
    return Lab(folder, positioner={"driver": family, **positioner}, **RING)


def advice(lab):
    found = check_instruments(lab.plan)
    assert lab.moves == 0
    return " ".join(found.warnings)


@pytest.mark.parametrize("family", POSITIONERS)
def test_a_controller_that_is_well_set_up_gets_no_advice(family, tmp_path):
    with lab_with(family, tmp_path) as lab:
        assert advice(lab) == ""


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"idle_ms": 25}, "$1=255"),
        ({"hard_limits": False}, "$21=1"),
        ({"soft_limits": False}, "$20=1"),
        ({"travel": 0.01}, "set $130 to at least"),
        ({"startup_line": "G20"}, "$N0=G20"),
        ({"fluidnc": True, "idle_ms": 25}, "$/stepping/idle_ms=255"),
        ({"fluidnc": True, "soft_limits": False}, "$/axes/x/soft_limits=true"),
    ],
)
def test_check_says_what_to_change_in_a_grbl_board(settings, cure, tmp_path):
    with lab_with("grblhal", tmp_path) as lab:
        vars(lab.rig.controllers[0].settings).update(settings)
        assert cure in advice(lab)


def test_check_says_what_to_change_in_the_other_families(tmp_path):
    with lab_with("newport-esp", tmp_path) as lab:
        lab.rig.controllers[0].soft_limits["1"] = [0, 1]
        assert "1SL and 1SR" in advice(lab)
    with lab_with("velmex-vxm", tmp_path) as lab:
        lab.rig.controllers[0].limit_modes["1"] = 0
        assert "limit_mode = -2" in advice(lab)
    with lab_with("zaber", tmp_path) as lab:
        lab.rig.controllers[0].settings["driver.current.hold"] = 0
        assert "driver.current.hold" in advice(lab)


@pytest.mark.parametrize("fluidnc", [False, True])
def test_a_start_up_line_that_moves_is_never_set_off(fluidnc, tmp_path):
    with lab_with("grblhal", tmp_path) as lab:
        vars(lab.rig.controllers[0].settings).update(fluidnc=fluidnc, startup_line="G0 X1")
        found = check_instruments(lab.plan)
        with pytest.raises(InstrumentError, match="moves the rig by itself"):
            lab.scan()
        assert lab.moves == 0
    assert "G0 X1" in found.problems[0]


def test_advice_leaves_the_exit_status_alone_and_a_problem_does_not(tmp_path):
    with lab_with("grblhal", tmp_path) as lab:
        board = lab.rig.controllers[0]
        board.settings.idle_ms = 25
        advised = run("check", lab.plan_file())
        board.homing_enabled = False
        refused = run("check", lab.plan_file())
    assert (advised.returncode, "$1=255" in advised.stderr) == (0, True)
    assert (refused.returncode, "$22=1" in refused.stderr) == (1, True)


def test_a_slow_bootloader_is_left_in_peace(tmp_path):
    with lab_with("grbl", tmp_path) as lab:
        board = lab.rig.controllers[0]
        board.reboots_on_open, board.bootloader_s, board.bootloader_hold_s = True, 0.4, 1000
        lab.change_plan("positioner", options={"homing_cycles": "X"})
        assert_shows_the_scene(lab.scan())


@pytest.mark.parametrize(
    ("family", "damage"),
    [("grbl", "digit"), *((family, "unreadable") for family in POSITIONERS[1:])],
)
def test_one_garbled_position_ends_nothing(family, damage, tmp_path):
    with lab_with(family, tmp_path) as lab:
        controller = lab.rig.controllers[0]

        def unreadable(reply):
            return re.sub(controller.first_position_digit, "~", reply, count=1)

        def spoil():
            controller.garble = (
                unreadable if damage == "unreadable" else controller.with_a_wrong_digit
            )

        assert_shows_the_scene(lab.scan({2: spoil}))
        assert controller.garble is None
    assert lab.kinds() == ["started", "homed", "finished"]


@pytest.mark.parametrize(("old", "new"), [("Idle", "Idme"), ("Idle", "Alarm"), (":0.000,", ":")])
def test_a_grbl_report_with_a_damaged_state_or_field_ends_nothing(old, new, tmp_path):
    with lab_with("grblhal", tmp_path, azimuth={"channel": "Z"}) as lab:
        board = lab.rig.controllers[0]
        lab.scan({2: lambda: setattr(board, "garble", lambda reply: reply.replace(old, new))})
        assert board.garble is None
    assert lab.kinds() == ["started", "homed", "finished"]


def test_a_zaber_warning_is_told_and_hides_no_fault(tmp_path):
    with lab_with("zaber", tmp_path) as lab:
        stage = lab.rig.controllers[0]
        actions = {1: lambda: stage.conditions.add("WT"), 3: lambda: stage.flag("1.1", "WM")}
        with pytest.raises(MotionError, match="WM"):
            lab.scan(actions)
    assert lab.said("warning").count("too hot") == 1


@pytest.mark.parametrize("family", ["grblhal", "newport-esp", "zaber"])
def test_the_duration_allows_for_the_controllers_acceleration(family, tmp_path):
    with lab_with(family, tmp_path, azimuth={"speed_deg_s": 1000}) as lab:
        controller, asked = lab.rig.controllers[0], []
        counts_s2 = 1 / abs(lab.rig.drives["azimuth"].per_count)  # 1°/s²
        if family == "grblhal":
            controller.settings.acceleration = counts_s2
        elif family == "zaber":
            controller.settings["accel"] = counts_s2 * 1.6384e-4
        else:
            controller.acceleration = counts_s2
        lab.change_plan("acquisition", order="fastest")
        with pytest.raises(ToricscanError, match="Not confirmed"):
            lab.scan(confirm=asked.append)
    assert "about 104 s" in asked[0]  # homing over 180° and five moves of 60°, each 2√d s
