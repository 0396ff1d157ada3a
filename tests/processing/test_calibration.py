"""Invent a cable and its drift, measure through them, and get the scene back."""

import numpy as np
import pytest

from drivers.errors import MotionError
from processing.data.calibration import describe_corrections, scan_drift, stored_sweeps
from processing.data.drift import fit_drift
from scans.errors import PlanError
from scans.storage.reader import References
from scans.through import load_through
from support.lab import ANALYZERS, PATHS, WAVES, small_plan
from support.waves import BAND_60_GHZ, sweeps_of
from toricscan.api.checking import measure_through
from toricscan.api.estimating import estimate
from toricscan.api.measuring import resume_scan, run_scan, simulate_scan

TIME_S = 1.7e9 + 600.0 * np.arange(30)


def error_of(scan, **options):
    sweeps = stored_sweeps(scan, **options).read(np.arange(scan.points_total))
    return abs(sweeps - sweeps_of(WAVES, scan.positions_m, scan.frequencies_hz)).max()


def references(factors, noise_db):
    sweeps = sweeps_of(WAVES, np.zeros((len(TIME_S), 3)), noise_db=noise_db) * factors
    return References(np.zeros(len(TIME_S), int), TIME_S, sweeps.astype(np.complex64))


def test_phase_gain_and_delay_are_tracked_past_a_full_turn():
    share = np.linspace(0, 1, len(TIME_S)) ** 2
    delay_s, gain_db = 25e-12 * share, -1.5 * share  # 540° at 60 GHz
    factors = 10 ** (gain_db[:, None] / 20) * np.exp(-2j * np.pi * np.outer(delay_s, BAND_60_GHZ))
    drift = fit_drift(references(factors, -30), BAND_60_GHZ)
    np.testing.assert_allclose(drift.phase_deg, -360 * BAND_60_GHZ.mean() * delay_s, atol=0.6)
    np.testing.assert_allclose(drift.gain_db, gain_db, atol=0.1)
    np.testing.assert_allclose(drift.delay_ps, delay_s * 1e12, atol=1.5)
    np.testing.assert_allclose(drift.inverse_at(TIME_S, BAND_60_GHZ) * factors, 1, atol=0.03)


def test_noise_is_not_mistaken_for_a_change_of_gain_or_delay():
    drift = fit_drift(references(1.0, 0), BAND_60_GHZ)
    assert not drift.gain_db.any()
    assert not drift.delay_ps.any()
    assert abs(drift.phase_deg).max() < 12


@pytest.mark.parametrize("noise_db", [20, 30, 100])
def test_references_that_are_lost_in_noise_correct_nothing(noise_db):
    assert fit_drift(references(1.0, noise_db), BAND_60_GHZ) is None


def test_a_reference_taken_while_someone_blocked_the_path_is_left_out():
    factors = np.ones((len(TIME_S), 1), complex)
    factors[7] = 0.05j
    drift = fit_drift(references(factors, -30), BAND_60_GHZ)
    assert TIME_S[7] not in drift.time_s
    assert abs(drift.phase_deg).max() < 1


@pytest.mark.parametrize("family", ANALYZERS)
def test_drift_and_cable_are_removed_on_reading_and_give_the_true_paths(family, tmp_path):
    plan = small_plan(
        analyzer={"driver": family},
        torus={"points": 12},
        simulation={"drift_deg": 60, "cable_delay_ns": 40},
        calibration={"cable_delay_ns": 40, "drift_every_points": 3},
    )
    scan = run_scan(plan, tmp_path / "scan.h5", simulate=True)
    assert error_of(scan) < 0.08
    assert error_of(scan, raw=True) > 1
    assert scan_drift(scan).phase_deg[-1] == pytest.approx(-60, abs=0.5)
    assert len(describe_corrections(scan)) == 2
    for path, true in zip(estimate(scan, max_paths=2).paths, PATHS, strict=True):
        assert path.azimuth_deg == pytest.approx(true["azimuth_deg"], abs=0.1)
        assert path.elevation_deg == pytest.approx(true["elevation_deg"], abs=0.1)
        assert path.delay_ns == pytest.approx(true["delay_ns"], abs=0.02)


@pytest.mark.parametrize("parameter", ["S21", "S12", "S43"])
def test_a_through_taken_by_the_tool_removes_the_cable_and_not_the_attenuator(parameter, tmp_path):
    through = tmp_path / "through.s2p"
    plan = small_plan(
        simulation={"cable_delay_ns": 47, "faults": [{"kind": "limit-switch", "after_sweeps": 9}]},
        analyzer={"parameter": parameter},
        calibration={"through_file": through, "through_attenuation_db": 30},
    )
    assert measure_through(plan, through, simulate=True) == []
    with pytest.raises(MotionError, match="limit switch"):
        run_scan(plan, tmp_path / "scan.h5", simulate=True)
    through.unlink()  # the scan keeps its own copy
    assert error_of(resume_scan(tmp_path / "scan.h5")) < 0.01


def cable(frequencies_hz, delay_s=70e-9):
    return (1 - frequencies_hz / 60e9) * np.exp(-2j * np.pi * frequencies_hz * delay_s)


def plan_with_through(folder, frequencies_hz, values):
    rows = [
        f"{f / 1e9} 0 0 {v.real} {v.imag} 0 0 0 0"
        for f, v in zip(frequencies_hz, values, strict=True)
    ]
    (folder / "through.s2p").write_text("\n".join(["# GHz S RI R 50", *rows]))
    return small_plan(calibration={"through_file": folder / "through.s2p"})


@pytest.mark.parametrize("delay_s", [-1e-12, 20e-9, 70e-9])
def test_a_through_on_a_finer_grid_is_interpolated_through_a_long_cable(delay_s, tmp_path):
    known_hz = np.linspace(27e9, 31e9, 401)
    plan = plan_with_through(tmp_path, known_hz, cable(known_hz, delay_s))
    wanted_hz = plan.sweep.frequencies_hz()
    np.testing.assert_allclose(load_through(plan, wanted_hz), cable(wanted_hz, delay_s), atol=1e-6)
    assert error_of(simulate_scan(plan, tmp_path / "scan.h5")) < 1e-5


@pytest.mark.parametrize(
    ("known_hz", "gain", "words"),
    [
        (np.linspace(28.5e9, 31e9, 401), 1, "does not cover"),
        (np.linspace(27e9, 31e9, 21), 1, "does not cover"),
        (np.linspace(28e9, 30e9, 64), 0, "no signal"),
    ],
)
def test_an_unusable_through_is_refused(known_hz, gain, words, tmp_path):
    plan = plan_with_through(tmp_path, known_hz, gain * cable(known_hz))
    with pytest.raises(PlanError, match=words):
        run_scan(plan, tmp_path / "scan.h5", simulate=True)
    assert not (tmp_path / "scan.h5").exists()
