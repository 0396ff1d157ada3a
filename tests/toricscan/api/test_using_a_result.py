"""Predictions, scenes and the simulators' arrays, against waves worked out from the formulas."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import toricscan
from support.command import refusal, succeed
from support.waves import BAND_60_GHZ, C, Wave, match, sweeps_of, torus

POSITIONS_M, BAND_HZ, NOISE_DB = torus(14), BAND_60_GHZ[::2], -30
CENTRE_HZ = BAND_HZ.mean()
WAVES = [
    Wave(359.5, 10, 9.0, 1.0),
    Wave(200, -35, 14.0, 0.5j, 2.5),
    Wave(95, 50, 21.0, -0.3, np.inf),
]
PANEL_M = np.array([[0.1, 0.004 * y, 0.004 * z] for y in range(3) for z in range(2)])


def free_space(positions_m, frequencies_hz):
    return sweeps_of(WAVES, positions_m, frequencies_hz) * CENTRE_HZ / frequencies_hz


def error_db(s21, wanted):
    return 10 * np.log10(np.mean(np.abs(s21 - wanted) ** 2))


@pytest.fixture(scope="module")
def s21():
    return free_space(POSITIONS_M, BAND_HZ) + sweeps_of([], POSITIONS_M, BAND_HZ, NOISE_DB)


@pytest.fixture(scope="module")
def found(s21):
    """From every other point."""
    return toricscan.estimate_arrays(POSITIONS_M[::2], BAND_HZ, s21[::2])


@pytest.fixture(scope="module")
def saved(found, tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "result.json"
    path.write_text(json.dumps(found.to_dict()), encoding="utf-16")  # as PowerShell 5 redirects
    return path


def test_half_of_the_points_predict_the_others_down_to_the_noise(found, saved, s21):
    for result in (found, saved):
        predicted = toricscan.predict(result, POSITIONS_M[1::2], BAND_HZ)

        assert error_db(predicted, s21[1::2]) == pytest.approx(NOISE_DB, abs=0.15)


def test_a_prediction_holds_off_the_array_and_off_the_sweep(found):
    frequencies_hz = np.array([62.5e9, 58.013e9, 60.777e9])

    predicted = found.predict(PANEL_M, frequencies_hz)

    assert error_db(predicted, free_space(PANEL_M, frequencies_hz)) < NOISE_DB - 10
    assert found.predict(PANEL_M[4], frequencies_hz[1]) == pytest.approx(predicted[4, 1])


def test_no_path_predicts_silence_and_exports_nothing(found):
    empty = replace(found, paths=(), waves=())

    assert not empty.predict(PANEL_M, BAND_HZ).any()
    with pytest.raises(toricscan.EstimationError, match="no path"):
        toricscan.to_sionna(empty)


@pytest.mark.parametrize(
    ("positions_m", "frequencies_hz", "words"),
    [
        (PANEL_M.T, BAND_HZ, r"shape \(N, 3\)"),
        (PANEL_M * np.nan, BAND_HZ, "finite"),
        (PANEL_M, BAND_HZ / 1e9, "in hertz"),
        (PANEL_M, [], "in hertz"),
    ],
)
def test_wrong_positions_and_frequencies_are_refused(found, positions_m, frequencies_hz, words):
    with pytest.raises(toricscan.ArgumentError, match=words):
        found.predict(positions_m, frequencies_hz)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda plain: json.dumps(plain)[:-9], "neither a scan nor whole JSON"),
        (lambda plain: json.dumps([plain, plain]), "campaign"),
        (lambda plain: json.dumps({"format": "toricscan-rig"}), "lacks 'paths'"),
        (lambda plain: json.dumps(plain | {"noise_db": "low"}), "not a result"),
        (lambda plain: json.dumps(plain | {"band_hz": None}), "does not state its band"),
    ],
)
def test_a_file_that_is_no_result_is_refused(found, tmp_path, spoil, words):
    (tmp_path / "result.json").write_text(spoil(found.to_dict()))

    with pytest.raises(toricscan.ToricscanError, match=words):
        toricscan.predict(tmp_path / "result.json", PANEL_M, BAND_HZ)


def test_a_scene_replays_the_channel_and_its_noise(found, tmp_path):
    toricscan.write_scene(found, tmp_path / "scene.toml")

    with toricscan.simulate_scan(tmp_path / "scene.toml", tmp_path / "again.h5") as scan:
        np.testing.assert_allclose(scan.frequencies_hz, BAND_HZ)
        left_db = error_db(scan.s21, free_space(scan.positions_m, BAND_HZ))
        again = toricscan.estimate(scan)
    assert left_db == pytest.approx(NOISE_DB, abs=0.2)
    assert match(again.paths, WAVES) == (list(again.paths), [])
    assert again.paths[0].tilt_db == pytest.approx(20 * np.log10(58 / 61.96), abs=0.02)


def test_a_scene_takes_a_plans_array_and_never_its_place(found, tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(
        "[concentric_circles]\nradii_m = [0.1, 0.2]\npoints = 9\n"
        "[sweep]\nstart_ghz = 59\nstop_ghz = 60\npoints = 11\n"
    )
    tail = toricscan.DiffusePower(-12.0, 9.0, 7.5)

    for _ in range(2):
        toricscan.write_scene(replace(found, diffuse=tail), tmp_path / "scene.toml", plan)

    written, given = map(toricscan.load_plan, (tmp_path / "scene.toml", plan))
    assert (written.geometry, written.sweep) == (given.geometry, given.sweep)
    assert written.scene.diffuse.model_dump() == vars(tail)
    with pytest.raises(toricscan.OutputError, match="not a saved scene"):
        toricscan.write_scene(found, plan)


def test_sionna_gets_a_baseband_impulse_response(found):
    arrays = toricscan.to_sionna(found, PANEL_M, 61e9)
    offsets_hz = np.linspace(-50e6, 50e6, 5)

    s21 = (arrays["a"] * np.exp(-2j * np.pi * arrays["tau"][..., None] * offsets_hz)).sum(axis=-2)

    assert arrays["a"].shape == (1, 1, 6, 1, 1, 3, 1)
    assert error_db(s21.squeeze(), free_space(PANEL_M, 61e9 + offsets_hz)) < NOISE_DB - 15
    np.testing.assert_allclose(np.degrees(arrays["phi_r"]), [-0.5, -160, 95], atol=0.01)
    np.testing.assert_allclose(np.degrees(arrays["theta_r"]), [80, 125, 40], atol=0.01)
    assert toricscan.to_sionna(found)["tau"].shape == (1, 1, 1, 3)


def test_quadriga_gets_coefficients_and_paths_that_agree(found):
    arrays = toricscan.to_quadriga(found, [[0, 0, 0], *PANEL_M])

    across_band = arrays["coeff_in"].sum(axis=2)[1:, 0]
    turns = np.exp(-2j * np.pi * CENTRE_HZ * arrays["path_length"] / C)
    at_origin = np.sqrt(arrays["path_gain"][:, 0]) * ([1, 1j] @ arrays["M"][:2, :, 0]) * turns

    assert arrays["coeff"].shape == arrays["delay"].shape == (7, 1, 3)
    assert error_db(across_band, free_space(PANEL_M, arrays["freq_in"])) < NOISE_DB - 15
    np.testing.assert_allclose(at_origin, arrays["coeff"][0, 0], rtol=1e-6)
    np.testing.assert_allclose(1e9 * arrays["delay"][0, 0], [9, 14, 21], atol=0.005)


def test_the_commands_write_what_the_functions_give(saved, tmp_path):
    table = tmp_path / "panel.csv"
    table.write_text("x_mm,y_mm,z_mm\n" + "\n".join(f"{x},{y},{z}" for x, y, z in 1e3 * PANEL_M))
    given = saved, "--positions", table

    told = succeed("predict", *given, "--sweep-ghz", "59,63,5", "-o", tmp_path / "s21.npz")
    succeed("export-paths", *given, "--to", "quadriga", "-o", tmp_path / "paths.mat")

    with np.load(tmp_path / "s21.npz") as arrays:
        wanted = free_space(PANEL_M, np.linspace(59e9, 63e9, 5))
        assert error_db(arrays["s21"], wanted) < NOISE_DB - 10
    assert "extrapolation" in told.stderr
    coeff = loadmat(tmp_path / "paths.mat")["coeff"]
    np.testing.assert_allclose(coeff, toricscan.to_quadriga(saved, PANEL_M)["coeff"])
    assert "--positions TABLE" in refusal("predict", saved, "-o", tmp_path / "other.npz")
