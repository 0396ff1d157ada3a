import subprocess
import tomllib

import pytest

import toricscan
from support.command import TORICSCAN
from support.lab import POSITIONERS, Lab

MAST = {"keep_out": [{"name": "mast", "radius_m": 0.05}]}
RADIAL = {"min_mm": 20, "max_mm": 400, "offset_mm": 400}


def piped(plan, lines, *flags):
    command = [*TORICSCAN, "jog", plan, *flags]
    return subprocess.run(command, input=lines, capture_output=True, encoding="utf-8")


def true_place(lab, name):
    drive = lab.rig.drives[name]
    return drive.coordinate(drive.motor.place)


def test_piped_lines_move_the_rig_and_go_on_past_a_refusal(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(toricscan.example_text("turntable"), encoding="utf-8")
    lines = """\ufeffwhere
        azimuth 10
        home
        Azimuth 90  # a quarter turn
        azimuth by 15
        radial 99
        radial nan
        arm 5
        azimuth ten
        dance

        where
        sweep
        radial 380
        radial is 390
        radial 280
        radial is 340
        quit
        azimuth 0"""

    result = piped(plan, lines, "--simulate")

    said, complaints = result.stdout.splitlines(), result.stderr.splitlines()
    assert result.returncode == 0
    assert said[0] == "Not homed, so the position is unknown."
    assert said[3] == said[4] == "azimuth 105.000 deg, radial 400.000 mm, vertical 150.000 mm"
    assert "Strongest path: -6" in said[5] or "Strongest path: -7" in said[5]
    assert "moved 50 mm where the plan says 100 mm" in said[-5]
    assert said[-3:] == ["offset_mm = 400", "units_per_mm = 2", "reversed = false"]
    causes = ["home it first", "min_mm = 100", "finite", "no axis 'arm'", "no number", "no command"]
    assert [cause in line for cause, line in zip(causes, complaints, strict=True)] == [True] * 6


def test_a_real_rig_does_not_move_for_piped_lines_without_a_yes(tmp_path):
    with Lab(tmp_path, positioner={"radial": RADIAL}) as lab:
        plan = tmp_path / "plan.toml"
        text = toricscan.example_text("turntable").replace("COM3", lab.plan.positioner.address)
        text = text.replace("TCPIP::192.0.2.10::5025::SOCKET", lab.plan.analyzer.address)
        plan.write_text(text, encoding="utf-8")
        result = piped(plan, "home\nazimuth 90\n")
        assert (result.returncode, lab.moves) == (1, 0)
    assert "add --yes" in result.stderr


@pytest.mark.parametrize("family", POSITIONERS)
def test_moves_arrive_and_stay_within_the_plans_bounds(family, tmp_path):
    positioner = {"driver": family, "radial": RADIAL | {"backlash_mm": 2}} | MAST
    if family == "velmex-vxm":
        positioner["radial"]["options"] = {"home_direction": 1}
    with Lab(tmp_path, positioner=positioner) as lab, toricscan.Jog(lab.plan, confirm=True) as rig:
        assert (lab.moves, rig.where()) == (0, None)
        rig.home()
        rig.move_to("radial", 200)
        rig.move_to("azimuth", 300)
        for _ in range(3):
            rig.move_by("azimuth", -0.5)
        moves = lab.moves
        for axis, target, cause in [
            ("radial", 40, "keep-out volume 'mast'"),
            ("radial", 21, "run-up against backlash, is past its limit, min_mm = 20"),
            ("azimuth", 361, "max_deg = 360"),
        ]:
            with pytest.raises(toricscan.RefusedMoveError, match=cause):
                rig.move_to(axis, target)
        assert lab.moves == moves
        assert true_place(lab, "azimuth") == pytest.approx(298.5, abs=0.01)
        assert true_place(lab, "radial") == pytest.approx(200, abs=0.01)
        assert rig.where()["azimuth"] == pytest.approx(298.5, abs=0.01)
        assert rig.sweep().strongest_delay_ns == pytest.approx(12, abs=0.8)


def test_after_a_restart_nothing_moves_until_it_is_homed_again(tmp_path):
    with Lab(tmp_path) as lab, toricscan.Jog(lab.plan, confirm=True) as rig:
        rig.home()
        rig.move_to("azimuth", 40)
        lab.rig.controllers[0].reboot(silently=True)
        moves = lab.moves
        with pytest.raises(toricscan.PositionLostError):
            rig.move_by("azimuth", 5)
        with pytest.raises(toricscan.RefusedMoveError, match="home it first"):
            rig.move_by("azimuth", 5)
        assert lab.moves == moves
        rig.home()
        rig.move_to("azimuth", 45)
        assert true_place(lab, "azimuth") == pytest.approx(45, abs=0.01)


def test_an_open_jog_holds_the_rig_and_a_no_moves_nothing(tmp_path):
    with Lab(tmp_path) as lab:
        with toricscan.Jog(lab.plan, confirm=lambda _: False) as rig:
            with pytest.raises(toricscan.ToricscanError, match="Not confirmed"):
                rig.home()
            with pytest.raises(toricscan.InstrumentError, match="in use"):
                lab.scan()
        with pytest.raises(toricscan.ToricscanError, match="closed"):
            rig.where()
        assert lab.moves == 0
        assert lab.scan().measured.all()


def test_an_unconnected_antenna_shows_no_path(tmp_path):
    with Lab(tmp_path, scene={"paths": [], "snr_db": 20}) as lab, toricscan.Jog(lab.plan) as rig:
        assert "No path stands out" in rig.sweep().describe()


@pytest.mark.parametrize(
    "truth", [{"units_per_mm": 20}, {"reversed": True, "offset_mm": 500}, {"offset_mm": 103.5}, {}]
)
def test_the_printed_lines_are_those_of_the_true_rig(truth, tmp_path):
    stated = {"min_mm": 100, "max_mm": 400, "offset_mm": 100, "units_per_mm": 10, "reversed": False}
    true = stated | truth
    with (
        Lab(tmp_path, positioner={"radial": stated}) as lab,
        toricscan.Jog(lab.plan, confirm=True) as rig,
    ):
        rig.home()
        found = []
        for target in (150, 300):
            rig.move_to("radial", target)
            mm = lab.rig.drives["radial"].motor.place / true["units_per_mm"]
            found.append(rig.measured("radial", true["offset_mm"] + mm * (-1) ** true["reversed"]))
        rig.move_to("radial", 200)
        assert "not on one line" in rig.measured("radial", 0).verdict
    assert [gearing.agrees for gearing in found] == [None, not truth]
    lines = tomllib.loads(found[1].plan_lines)["positioner"]["radial"]
    assert stated | lines == pytest.approx(true)
