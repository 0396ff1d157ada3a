import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scans.errors import PlanError
from scans.plan import Plan
from scans.plan_file import example_names, example_text, load_plan, parse_plan

SWEEP = "[sweep]\nstart_ghz = 27.125\nstop_ghz = 29\npoints = 51\n"
CIRCLE = "[circle]\nradius_m = 0.125\npoints = 40\n"


def plan_with(top="", array=CIRCLE, more=""):
    return parse_plan(f"{top}\n{array}\n{SWEEP}{more}\n")


def rings(radii):
    return plan_with(array=f"[concentric_circles]\npoints = 8\nradii_m = {radii}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("points = 36x24", "[36, 24]"),
        ("points = 8 × 8", "[8, 8]"),
        ('points = "36x24"', "[36, 24]"),
        ("points = (36, 24)", "Write a list"),
        ("points = 36, 24", "Write a list"),
        ("points = [36 24]", "Write a list"),
        ("points = [36; 24]", "Write a list"),
        ("points = [36, 24", "Close the list"),
        ("points = [0,05]", "decimal point"),
        ("points = 1 000", "thousands"),
        ("points = 1.000.000", "thousands"),
        ("points = 036", "leading zeros"),
        ("points = 360/5", "arithmetic"),
        ("points = 58-62", "range"),
        ("points = 10k", "Write the number out"),
        ("points = 36;", "semicolon"),
        ("points = 36 % per ring", "comment"),
        ("points = 36 // per ring", "comment"),
        ("points == 36", "key = value"),
        ("points per ring = 36", "no spaces"),
        ('points = "36', "Close the quotes"),
        ("points = 36 mm # C:\\data, 12x12", "number alone"),
        ("points = 192.168.0.10", "quotes"),
        ("points = `36`", "straight quotes"),
        ('points = "C:\\Users\\lab"', "backslash"),
        ("[sweep", "heading"),
    ],
)
def test_the_hint_fits_the_slip(line, words):
    with pytest.raises(PlanError, match=re.escape(words)):
        parse_plan(f"{SWEEP}[torus]\nmajor_radius_m = 0.2\nminor_radius_m = 0.1\n{line}")


@pytest.mark.parametrize(
    ("top", "more"),
    [
        (r'notes = "kept in E:\runs\today"', ""),
        (r'title = "see data\test.s2p"', ""),
        (r'notes = """first line' "\n" r'\\server\traces"""', ""),
        ("", '[analyzer]\nvisa_library = "bin\\nivisa"'),
        ("", '[analyzer]\noptions = {state = "D:\\bands\\final"}'),
        ("", '[probe]\npattern = "probes\\flange"'),
    ],
)
def test_a_windows_path_is_never_mangled(top, more):
    with pytest.raises(PlanError, match=r"line \d+: .*backslash"):
        plan_with(top, more=more)


def test_escapes_that_were_meant_pass(caplog):
    plan = plan_with(
        'title = \'D:\\new\'  # "C:\\temp"\nnotes = "One.\\nTwo\\tD:\\\\new\\\\run3.h5"',
        more='[analyzer]\noptions = {ending = "\\r\\n"}',
    )
    assert (plan.title, plan.notes) == ("D:\\new", "One.\nTwo\tD:\\new\\run3.h5")
    assert not caplog.text


def test_what_may_be_prose_or_a_path_is_a_warning(caplog):
    assert plan_with(r'notes = "Horn A:\nnew"').notes == "Horn A:\nnew"
    assert "backslash" in caplog.text


@pytest.mark.parametrize("radii", ["[2,75]", "[0,5]", "[0,1, 0,2]", "[0.1, 0,2]", "[\n1,5,\n2,5]"])
def test_a_decimal_comma_in_a_list_is_named(radii):
    with pytest.raises(PlanError, match="decimal comma"):
        rings(radii)


@pytest.mark.parametrize("radii", ["[1, 2]", "[0.1,0.2]", "[1,2,3]", "[1,2.5]", "[1e-1,2e-1]"])
def test_plain_lists_pass(radii, caplog):
    assert len(rings(radii).geometry.radii_m) == radii.count(",") + 1
    assert not caplog.text


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("if_bandwidth_hz = 10.000", "if_bandwidth_hz = 10.000 is read as 10. If 10000"),
        ("averages = 1.000", "read as 1."),
        ("[positioner.radial]\nunits_per_mm = 1.600", "read as 1.6."),
        ("[[positioner.keep_out]]\nz_m = [1,5]", "decimal comma"),
    ],
)
def test_a_doubtful_number_is_given_as_read(more, words, caplog):
    plan_with(more=more)
    assert words in caplog.text


@pytest.mark.parametrize("title", ["„Büro“", "“Büro”", "«Büro»"])
def test_typographic_quotes_are_read_and_named(title, caplog):
    assert plan_with(f"title = {title}").title == "Büro"
    assert "typographic quotes" in caplog.text


def test_the_examples_raise_no_doubt(caplog):
    assert [parse_plan(example_text(name)) for name in example_names()]
    assert not caplog.text


def test_a_scan_of_terabytes_is_refused_from_a_file_and_from_python():
    tables = {
        "torus": {"major_radius_m": 0.2, "minor_radius_m": 0.1, "points": 3000},
        "sweep": {"start_ghz": 1, "stop_ghz": 2, "points": 100_001},
    }
    text = "".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in table.items())
        for name, table in tables.items()
    )
    for load in (lambda: parse_plan(text), lambda: load_plan(Plan(**tables))):
        with pytest.raises(PlanError, match=r"7\.2 TB .* limit of 1 TB"):
            load()


@given(st.text("\"'\\#=[]{},.0 1x\nat", max_size=25))
def test_any_value_gives_a_plan_or_a_sentence(value):
    with suppress(PlanError):
        assert plan_with(f"notes = {value}").sweep.points == 51
