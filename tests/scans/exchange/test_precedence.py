"""What comes with the data beats the plan, and whatever is in doubt is said."""

import numpy as np
import pytest
from scipy.io import savemat

from support.command import succeed
from support.foreign import (
    FREQUENCIES_HZ,
    position_table,
    random_sweeps,
    stored,
    torus_plan,
    touchstone_folder,
)
from support.lab_files import write_rows
from support.waves import torus
from toricscan import ExchangeError, import_scan

TORUS_M, SWEEPS = torus(5), 0.01 * random_sweeps(25, 7)
PLANE_M = np.array([(x, y, 0) for x in range(-2, 3) for y in range(-2, 3)]) * 0.004
LEVEL_DB, PHASE_RAD = 20 * np.log10(abs(SWEEPS)), np.angle(SWEEPS)
PLAIN = {"positions_m": TORUS_M, "frequencies_hz": FREQUENCIES_HZ}


@pytest.fixture
def plan(tmp_path):
    return torus_plan(tmp_path / "plan.toml", 5)


@pytest.fixture
def take(tmp_path):
    """The positions, frequencies, sweeps and warnings of a source, or of these arrays."""

    def take(source, **keywords):
        if isinstance(source, dict):
            savemat(tmp_path / "lab.mat", source)
            source = tmp_path / "lab.mat"
        (tmp_path / "out.h5").unlink(missing_ok=True)
        imported = import_scan(source, tmp_path / "out.h5", **keywords)
        return *stored(imported.path), " ".join(imported.warnings)

    return take


@pytest.mark.parametrize("table", ["positions.csv", "Positions.CSV", "stage log.txt"])
def test_a_folders_own_table_beats_the_plans_order(take, plan, tmp_path, table):
    names = touchstone_folder(tmp_path / "run", SWEEPS)
    position_table(tmp_path / "run" / table, names, TORUS_M[::-1])

    positions_m, _, s21, warnings = take(tmp_path / "run", plan=plan)

    assert np.allclose(positions_m, TORUS_M[::-1])
    assert np.allclose(s21, SWEEPS)
    assert "disagree" in warnings


@pytest.mark.parametrize(
    "arrays",
    [
        {"X_cm": 100 * PLANE_M[:, 0], "Y_cm": 100 * PLANE_M[:, 1]},
        {"x_m": PLANE_M[::5, 0], "y_m": PLANE_M[:5, 1]},
        {"rx_pos_mm": 1000 * PLANE_M, "tx_pos_mm": [1, 2, 3]},
        {"r_m": PLANE_M.T},
    ],
)
def test_a_files_own_positions_beat_the_plans(take, plan, arrays):
    positions_m, frequencies_hz, _, warnings = take(arrays | {"s21": SWEEPS}, plan=plan)

    assert np.allclose(positions_m, PLANE_M)
    assert np.allclose(frequencies_hz, FREQUENCIES_HZ)
    assert "not the plan's" in warnings


def test_a_files_own_frequencies_beat_the_plans_and_the_flags(take, plan):
    arrays = {"s21": SWEEPS, "sweep_MHz": FREQUENCIES_HZ / 2e6}

    _, frequencies_hz, _, warnings = take(arrays, plan=plan, band_ghz=(1, 2))

    assert np.allclose(frequencies_hz, FREQUENCIES_HZ / 2)
    assert "--band-ghz was not used" in warnings


def test_arrays_that_the_plan_stood_in_for_are_named(take, plan):
    warnings = take({"s21": SWEEPS, "where": PLANE_M, "nu": FREQUENCIES_HZ}, plan=plan)[3]

    assert "where (25 × 3) was not used" in warnings
    assert "nu (1 × 7) was not used" in warnings


@pytest.mark.parametrize("form", ["tube{1:03}_az{0:03}", "Theta={1}deg Phi={0}deg", "el{1}/az{0}"])
def test_angles_in_the_names_place_the_files_on_the_plans_torus(take, plan, tmp_path, form):
    names = [f"{form.format(72 * (at // 5), 72 * (at % 5))}.s2p" for at in range(25)]
    touchstone_folder(tmp_path / "run", SWEEPS, names)

    positions_m, _, s21, _ = take(tmp_path / "run", plan=plan)

    assert np.allclose(positions_m, TORUS_M)
    assert np.allclose(s21, SWEEPS)


def test_the_plans_parameter_serves_unless_the_flag_is_given(tmp_path):
    plan = torus_plan(tmp_path / "plan.toml", 5, more='[analyzer]\nparameter = "S12"')
    touchstone_folder(tmp_path / "run", SWEEPS)

    told = succeed("import", "run", "--plan", plan, "-o", "a.h5", cwd=tmp_path).stderr
    succeed("import", "run", "--plan", plan, "--parameter", "S21", "-o", "b.h5", cwd=tmp_path)

    assert np.allclose(stored(tmp_path / "a.h5")[2], 2 * SWEEPS)
    assert np.allclose(stored(tmp_path / "b.h5")[2], SWEEPS)
    for words in ("Positions: the plan's torus", "the files, in Hz", "S12 (from the plan)"):
        assert words in told


def test_a_square_grid_follows_its_programs_habit_with_a_warning(take, tmp_path):
    arrays = {"x_m": PLANE_M[::5, 0], "y_m": PLANE_M[:5, 1], "f": FREQUENCIES_HZ}
    cube = SWEEPS.reshape(5, 5, 7)
    np.savez(tmp_path / "lab.npz", s21=cube, **arrays)

    numpys, matlabs = take(tmp_path / "lab.npz"), take(arrays | {"s21": cube.swapaxes(0, 1)})
    settled = take(arrays | {"s21": cube}, axes="x,y,frequency")

    for positions_m, _, s21, _ in (numpys, matlabs, settled):
        assert np.allclose(positions_m, PLANE_M)
        assert np.allclose(s21, SWEEPS)
    assert ("--axes" in numpys[3], "--axes" in matlabs[3], settled[3]) == (True, True, "")


@pytest.mark.parametrize(
    ("first", "second"),
    [(LEVEL_DB, np.degrees(PHASE_RAD)), (abs(SWEEPS), PHASE_RAD), (PHASE_RAD, LEVEL_DB)],
)
def test_the_values_show_the_form_of_nameless_parts(take, first, second):
    *_, s21, warnings = take(PLAIN | {"a": first, "b": second}, s21_name="a,b")

    assert np.allclose(s21, SWEEPS)
    assert "--form" in warnings


@pytest.mark.parametrize(
    ("arrays", "form"),
    [
        ({"S21_dB": LEVEL_DB, "S21_deg": PHASE_RAD}, "db-rad"),
        ({"S21_dB": abs(SWEEPS), "S21_rad": PHASE_RAD}, "mag-rad"),
        ({"mag": abs(SWEEPS), "phase": np.unwrap(PHASE_RAD) - 4 * np.pi}, "mag-rad"),
    ],
)
def test_a_form_in_doubt_is_refused_until_the_flag_settles_it(take, arrays, form):
    with pytest.raises(ExchangeError, match="--form"):
        take(PLAIN | arrays)

    assert np.allclose(take(PLAIN | arrays, form=form)[2], SWEEPS)


@pytest.mark.parametrize(
    ("header", "second", "keywords", "words"),
    [
        ("radius_m,azimuth_rad", 14.4, {}, "--angle-unit"),
        ("radius_m,azimuth_deg", 0.2513, {}, "--angle-unit"),
        ("x_m,y_m (corrected)", 0.01, {}, "may be a coordinate"),
        ("phi_deg,theta_deg", 14.4, {"radius_m": 1}, "not the usual angle"),
    ],
)
def test_coordinates_in_doubt_are_refused(take, tmp_path, header, second, keywords, words):
    rows = [(0.1 + 0.001 * at, second * at) for at in range(25)]
    table = write_rows(tmp_path / "table.csv", [header.split(","), *rows])

    with pytest.raises(ExchangeError, match=words):
        take({"s21": SWEEPS, "f": FREQUENCIES_HZ}, positions=table, **keywords)


def test_an_angle_unit_that_the_values_belie_is_obeyed_and_doubted(take):
    arrays = {"s21": SWEEPS, "f": FREQUENCIES_HZ, "azimuth": 14.4 * np.arange(25)}

    assert "`--angle-unit deg`" in take(arrays, radius_m=0.1, angle_unit="rad")[3]


@pytest.mark.parametrize(("kept", "words"), [(slice(-1), "truncated"), ([0, *range(14)], "second")])
def test_a_long_table_needs_each_frequency_once_at_each_point(take, tmp_path, kept, words):
    rows = np.array([(x, 0, f, 0.1, 0.2) for x in (0, 0.01) for f in FREQUENCIES_HZ])[kept]
    table = write_rows(tmp_path / "all.csv", [["x_m", "y_m", "f_Hz", "re", "im"], *rows])

    with pytest.raises(ExchangeError, match=words):
        take(table)
