import pytest

from acquisition.planning.preflight import missing_for_real_scan
from drivers.registry import ANALYZERS, POSITIONERS
from scans.errors import PlanError
from scans.plan_file import example_names, example_text, load_plan, parse_plan
from scans.plan_hardware import ANALYZER_DRIVERS, POSITIONER_DRIVERS
from toricscan.api.assessment import assess_plan


def test_the_plan_knows_the_drivers_that_exist():
    assert (tuple(ANALYZERS), tuple(POSITIONERS)) == (ANALYZER_DRIVERS, POSITIONER_DRIVERS)


@pytest.mark.parametrize("name", [n for n in example_names() if not n.startswith("paper")])
def test_an_example_is_sound(name):
    plan = parse_plan(example_text(name))
    assessment = assess_plan(plan)
    assert assessment.problems == assessment.warnings == []
    assert bool(missing_for_real_scan(plan)) == (name in ("quick", "flawed-rig"))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ('[analyzer]\ndriver = "keysight"', "did you mean keysight-pna"),
        ('[analyzer]\ndriver = "lab.py:Mine"', "driver_file"),
        ('[analyzer]\ndriver_file = "lab.py"', "name of a class"),
        ('[analyzer]\nparameter = "S11"', "transmission"),
        ("[positioner.radial]\nmin_m = 1", "did you mean min_mm"),
        ("[positioner.radial]\nmin_mm = 2\nmax_mm = 1", "below min_mm"),
        ("[positioner.x]\nchannel = 1", "has no axis 'x'"),
        ("[positioner.radial]\nchannel = 1\n[positioner.vertical]\nchannel = '1'", "same channel"),
        (
            "[positioner]\naddress = 'COM3'\n[positioner.azimuth]\n"
            "[positioner.radial.controller]\naddress = 'COM3'",
            "two controllers have the address COM3",
        ),
        ("[[positioner.keep_out]]\nname = 'mast'", "radius_m for a cylinder"),
        ("[[positioner.keep_out]]\nz_m = [1, 0]", r"\[low, high\]"),
        ("[simulation]\nfaults = [{kind = 'fire', after_sweeps = 1}]", "late-reply"),
    ],
)
def test_a_mistake_is_named(tables, words):
    with pytest.raises(PlanError, match=words):
        parse_plan(f"{example_text('quick')}\n{tables}")


def test_a_driver_file_is_found_beside_the_plan(tmp_path):
    tables = "[positioner.radial.controller]\ndriver = 'Mine'\ndriver_file = 'lab.py'"
    (tmp_path / "plan.toml").write_text(f"{example_text('quick')}\n{tables}", encoding="utf-8")
    controller = load_plan(tmp_path / "plan.toml").positioner.radial.controller
    assert controller.own_driver == f"{tmp_path / 'lab.py'}:Mine"
