"""The record of position belongs to the rig, and a doubt in it lasts until a person ends it."""

import errno
import hashlib
import json
import math
import os
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest

from drivers.errors import InstrumentError, MotionError
from support.bench import pseudo_terminal
from support.command import refusal, succeed
from support.lab import POSITIONERS, assert_shows_the_scene, interrupt, small_plan
from support.rigs import edited, jog, out_of_reach, read_only, table_lab, turn_by_hand
from support.virtual_time import virtual_time
from toricscan import ArgumentError, Jog, Scan, ToricscanError, check_instruments

every_family = pytest.mark.parametrize("family", POSITIONERS)
AT_ONCE = {"simulation": {}}


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return Path(os.environ["TORICSCAN_STATE_DIR"])


def assert_homes_on_the_right_turn(lab, plan=None, **stated):
    lab.rig.controllers[0].reboot()
    jog(plan or lab.plan, azimuth=180, **stated)
    assert lab.place("azimuth") == pytest.approx(180, abs=0.1)
    assert lab.reach("azimuth")[0] > -5


def assert_refuses_to_home(lab, words, plan=None):
    moves = lab.moves
    with pytest.raises(InstrumentError, match=words):
        jog(plan or lab.plan)
    assert lab.moves == moves


@every_family
@pytest.mark.parametrize("edit", [{"shift_mm": 0.5}, {"host": "localhost"}, {"shift_deg": -360}])
def test_a_second_plan_for_the_same_axes_keeps_the_same_record(family, edit, tmp_path):
    with table_lab(tmp_path, family, **AT_ONCE) as lab:
        jog(lab.plan, azimuth=0)
        jog(edited(lab.plan, **edit), azimuth=350 + edit.get("shift_deg", 0))
        assert_homes_on_the_right_turn(lab)
        assert lab.reach("azimuth")[1] < 365


def test_a_plan_with_fewer_axes_leaves_the_others_on_record(tmp_path):
    with table_lab(tmp_path, "grblhal", **AT_ONCE) as lab:
        jog(lab.plan, radial=150)
        lab.rig.controllers[0].reboot()
        table = lab.plan.positioner.model_copy(update={"radial": None, "vertical": None})
        ring = small_plan(torus=None, circle={"radius_m": 0.15, "points": 4})
        jog(ring.model_copy(update={"positioner": table}), azimuth=90)
        asked = []
        with Jog(lab.plan, confirm=lambda question: asked.append(question) or True) as rig:
            rig.home()
    assert "azimuth 90°, radial 150 mm" in asked[0]


@pytest.mark.skipif(os.name == "nt", reason="its ports have no links")
def test_a_link_to_a_port_names_the_same_rig(tmp_path):
    with (
        table_lab(tmp_path, "grblhal", **AT_ONCE) as lab,
        pseudo_terminal(lab.rig.controllers[0]) as device,
    ):
        (link := tmp_path / "table").symlink_to(device)
        lab.change_plan("positioner", address=str(link))
        by_link = lab.plan
        lab.change_plan("positioner", address=device)
        jog(by_link, azimuth=0)
        jog(lab.plan, azimuth=350)
        assert_homes_on_the_right_turn(lab, by_link)


@pytest.mark.parametrize("trouble", [read_only, out_of_reach])
def test_nothing_moves_that_would_leave_the_record_stale(trouble, state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        jog(lab.plan, azimuth=0)
        with trouble(state):
            assert_refuses_to_home(lab, "cannot be saved.*TORICSCAN_STATE_DIR")
            assert "cannot be saved" in check_instruments(lab.plan).problems[0]
        assert_homes_on_the_right_turn(lab)


def test_a_record_that_fails_in_mid_scan_stops_the_rig_and_costs_no_sweep(state, tmp_path):
    with table_lab(tmp_path, "zaber", **AT_ONCE) as lab:
        with ExitStack() as trouble, pytest.raises(InstrumentError, match=r"saved.*4 of 9 points"):
            lab.scan({4: lambda: trouble.enter_context(out_of_reach(state))})
        lab.rig.controllers[0].reboot()
        assert_shows_the_scene(lab.resume())


def test_a_state_folder_that_was_never_writable_is_a_warning(state, tmp_path):
    state.mkdir(parents=True)
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        with read_only(state), Jog(lab.plan, confirm=True) as rig:
            assert "cannot be saved" in rig.take_warnings()[0]
            rig.home()
            rig.move_to("azimuth", 0)
        assert_homes_on_the_right_turn(lab)


@pytest.mark.parametrize("damage", [b"", b'{"names": 3}', b"\0" * 300])
def test_a_damaged_record_is_no_permission(damage, state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        jog(lab.plan, azimuth=0)
        next(state.glob("*.json")).write_bytes(damage)
        for _ in range(2):
            assert_refuses_to_home(lab, "cannot be read")
        assert_homes_on_the_right_turn(lab, found_at={"azimuth": 4})


def test_counts_are_not_trusted_across_a_change_of_the_controllers_homing(tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        jog(lab.plan, azimuth=0)
        lab.rig.controllers[0].settings.pull_off = 30.0
        assert_refuses_to_home(lab, "set up anew")


@pytest.mark.parametrize("family", [*POSITIONERS, "fluidnc"])
def test_after_a_failed_search_a_table_waits_for_a_persons_word(family, tmp_path):
    with table_lab(tmp_path, family) as lab, virtual_time(lab):
        motor = lab.rig.drives["azimuth"].motor
        jog(lab.plan, azimuth=350)
        motor.home_switch_works = False
        with pytest.raises(MotionError, match="not found"):
            jog(lab.plan)
        motor.home_switch_works = True
        assert_refuses_to_home(lab, "--found-at azimuth=.*--moved-by-hand")
        lab.rig.controllers[0].reboot()
        assert_refuses_to_home(lab, "unknown", edited(lab.plan, shift_mm=0.5))
        assert "--found-at" in " ".join(check_instruments(lab.plan).warnings)
        with pytest.raises(ToricscanError, match="Not confirmed"):
            lab.scan(moved_by_hand=True, confirm=lambda _: False)
        assert_refuses_to_home(lab, "unknown")
        assert_homes_on_the_right_turn(lab, found_at={"azimuth": lab.place("azimuth") - 9})


def test_the_command_line_says_where_the_rig_is(tmp_path):
    with table_lab(tmp_path, "grblhal", **AT_ONCE) as lab:
        turn_by_hand(lab, 500)
        plan = lab.plan_file()
        assert "azimuth=350.5" in refusal("jog", plan, "--found-at", "azimuth=500,5")
        succeed("scan", plan, "-o", lab.path, "--yes", "--found-at", "Azimuth = 495°")
        assert_shows_the_scene(Scan(lab.path))
        assert lab.reach("azimuth")[1] < 501
        for found_at in ({"azimut": 5}, {"azimuth": 5000}, {"azimuth": math.nan}):
            with pytest.raises(ArgumentError, match="azimuth"):
                Jog(lab.plan, found_at=found_at)


def write_older_note(state, plan, azimuth_deg, *, counted=True):
    """As the release that kept one note for each plan wrote it."""
    address = plan.positioner.address
    subject = sorted(
        (name, address, a.channel, a.reversed, a.value("offset_{}"), a.value("units_per_{}"))
        for name, a in plan.positioner.axes().items()
    )
    digest = hashlib.sha256(repr(subject).encode()).hexdigest()[:16]
    pose = [azimuth_deg, 250, 0]
    state.mkdir(parents=True, exist_ok=True)
    (path := state / f"rig-{digest}.json").write_text(json.dumps([pose, pose, [counted] * 3, 1e9]))
    return path


def test_the_note_of_an_earlier_release_holds_if_it_is_the_newest(state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        turn_by_hand(lab, 0)
        write_older_note(state, lab.plan, 0)
        assert_homes_on_the_right_turn(lab)


def test_an_earlier_releases_note_of_an_unended_homing_is_a_doubt(state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        write_older_note(state, lab.plan, 0, counted=False)
        assert_refuses_to_home(lab, "did not end")


@pytest.mark.parametrize("restarts", [True, False])
def test_a_note_that_another_plan_has_outdated_leaves_only_the_count(restarts, state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        jog(lab.plan, azimuth=350)
        next(state.glob("position-*")).unlink()
        os.utime(write_older_note(state, lab.plan, 0), (1e9, 1e9))
        write_older_note(state, edited(lab.plan, shift_mm=0.5), 350)
        if restarts:
            lab.rig.controllers[0].reboot()
            assert_refuses_to_home(lab, "between 0° and 362°.*--found-at")
        else:
            jog(lab.plan)
            assert lab.reach("azimuth")[1] == pytest.approx(362, abs=0.1)


def test_the_notes_of_other_plans_bar_no_new_rig_and_outlast_a_check(state, tmp_path):
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab:
        turn_by_hand(lab, 0)
        write_older_note(state, lab.plan, 0)
        (tmp_path / "new").mkdir()
        with table_lab(tmp_path / "new", "grbl", **AT_ONCE) as new:
            assert_shows_the_scene(new.scan())
        check_instruments(edited(lab.plan, shift_mm=0.5))
        assert_homes_on_the_right_turn(lab)


def test_a_plan_without_homing_goes_on_from_one_that_has_homed(tmp_path):
    with table_lab(tmp_path, "newport-esp", offset_deg=0, **AT_ONCE) as lab:
        homing = lab.plan
        azimuth = homing.positioner.azimuth.model_copy(update={"homing": False})
        lab.change_plan("positioner", azimuth=azimuth)
        jog(homing, azimuth=100)
        jog(lab.plan, azimuth=300)
        assert_homes_on_the_right_turn(lab, homing)
        turn_by_hand(lab, 0)  # a zero that is set by hand need not be the home's
        with Jog(lab.plan, confirm=True, moved_by_hand=True) as rig:
            rig.home()
        assert_refuses_to_home(lab, "set up anew", homing)


def test_a_scan_that_went_on_from_another_computer_is_not_homed_by_the_old_record(
    tmp_path, monkeypatch
):
    tables = {"acquisition": {"order": "fastest"}, **AT_ONCE}
    tables |= {"torus": None, "circle": {"radius_m": 0.2, "points": 36}}
    with table_lab(tmp_path, "grbl", **tables) as lab:
        lab.interrupted_scan(after=1)
        with monkeypatch.context() as other:
            other.setenv("TORICSCAN_STATE_DIR", str(tmp_path / "other"))
            with pytest.raises(KeyboardInterrupt):
                lab.resume({20: interrupt})
        lab.rig.controllers[0].reboot()
        asked = []
        lab.resume(confirm=lambda question: asked.append(question) or True)
        assert lab.reach("azimuth")[1] < 365
    assert "azimuth 10° to 200°" in asked[0]


@pytest.mark.skipif(os.name == "nt", reason="it has no flock")
def test_an_idle_rig_is_free_on_a_file_system_without_flock(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with table_lab(tmp_path, "grbl", **AT_ONCE) as lab, warnings.catch_warnings(action="ignore"):
        with Jog(lab.plan), pytest.raises(InstrumentError, match="in use"):
            Jog(lab.plan)
        assert_shows_the_scene(lab.scan())
