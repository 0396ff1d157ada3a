"""The simulated channel against formulas that share no code with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scans.errors import PlanError
from scans.plan import ScenePlan
from sim_instruments.scene import Scene
from support.lab import ANALYZERS, POSITIONERS, WAVES, assert_shows_the_scene, small_plan
from support.waves import Wave, sweeps_of, torus
from toricscan.api.measuring import run_scan, simulate_scan


@given(
    azimuth_deg=st.floats(0, 360),
    elevation_deg=st.floats(-90, 90),
    delay_ns=st.floats(3, 500),
    distance_m=st.sampled_from([None, 0.7, -2.0, 1e4, np.inf]),
    count=st.sampled_from([1, 2, 37, 200]),
    even=st.booleans(),
)
def test_a_path_follows_the_formula(azimuth_deg, elevation_deg, delay_ns, distance_m, count, even):
    path = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "delay_ns": delay_ns}
    scene = ScenePlan(paths=[path | {"power_db": -20, "phase_deg": 90, "distance_m": distance_m}])
    frequencies_hz = (np.linspace if even else np.geomspace)(100e9, 110e9, count)
    wave = Wave(azimuth_deg, elevation_deg, delay_ns, 0.1j, distance_m)
    np.testing.assert_allclose(
        Scene(scene).response(torus(5), frequencies_hz),
        sweeps_of([wave], torus(5), frequencies_hz),
        atol=1e-7,
    )


def test_simulate_writes_the_scene_across_blocks(tmp_path):
    scan = simulate_scan(small_plan(torus={"points": 80}), tmp_path / "scan.h5")
    assert_shows_the_scene(scan, atol=1e-6)
    np.testing.assert_allclose(scan.positions_m, torus(80), atol=1e-12)


@pytest.mark.parametrize("through_instruments", [False, True])
def test_noise_is_seeded_and_has_the_stated_power(through_instruments, tmp_path):
    def noise(seed, name):
        plan = small_plan(
            torus={"points": 8}, sweep={"averages": 4}, scene={"snr_db": 20, "seed": seed}
        )
        if through_instruments:
            scan = run_scan(plan, tmp_path / name, simulate=True)
        else:
            scan = simulate_scan(plan, tmp_path / name)
        return scan.s21 - sweeps_of(WAVES, scan.positions_m, scan.frequencies_hz)

    first = noise(1, "a.h5")
    assert np.mean(abs(first) ** 2) == pytest.approx(0.01, rel=0.06)
    np.testing.assert_array_equal(first, noise(1, "b.h5"))
    assert abs(np.corrcoef(first.ravel(), noise(2, "c.h5").ravel())[0, 1]) < 0.06


@pytest.mark.parametrize("through_instruments", [False, True])
def test_position_error_has_the_stated_rms(through_instruments, tmp_path):
    path = {"azimuth_deg": 0, "elevation_deg": 0, "delay_ns": 9, "distance_m": np.inf}
    tables = {"scene": {"paths": [path]}, "simulation": {"position_error_mm": 0.1}}
    plan = small_plan(torus={"points": 16}, **tables)
    if through_instruments:
        scan = run_scan(plan, tmp_path / "scan.h5", simulate=True)
    else:
        scan = simulate_scan(plan, tmp_path / "scan.h5")
    ideal = sweeps_of([Wave(0, 0, 9, 1, np.inf)], scan.positions_m, scan.frequencies_hz)
    errors_mm = np.angle(scan.s21[:, 0] / ideal[:, 0]) / (2 * np.pi) * 299.792458 / 28
    assert errors_mm.std() == pytest.approx(0.1 / np.sqrt(3), rel=0.15)


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("positioner", POSITIONERS)
def test_the_minimal_plan_runs_on_every_pair_of_instruments(analyzer, positioner, tmp_path):
    plan = small_plan(analyzer={"driver": analyzer}, positioner={"driver": positioner})
    scan = run_scan(plan, tmp_path / "scan.h5", simulate=True)
    assert_shows_the_scene(scan)
    assert [event.kind for event in scan.events()] == ["started", "homed", "finished"]


@pytest.mark.parametrize("positioner", POSITIONERS[1:])
@pytest.mark.parametrize(
    ("band_ghz", "geometry"),
    [
        ((1, 1.5), {"torus": {"major_radius_m": 1.6, "minor_radius_m": 0.9, "points": [7, 3]}}),
        ((108, 110), {"torus": {"major_radius_m": 0.011, "minor_radius_m": 0.003, "points": 3}}),
        ((108, 110), {"torus": {"major_radius_m": 0.75, "minor_radius_m": 0.25, "points": [7, 1]}}),
        ((58, 62), {"circle": {"radius_m": 0.3, "points": 7, "azimuth_offset_deg": -3}}),
        ((58, 62), {"concentric_circles": {"radii_m": [0.1, 0.2], "points": 7}}),
        (
            (58, 62),
            {
                "ellipse": {
                    "semi_major_m": 0.3,
                    "eccentricity": 0.7,
                    "points": 7,
                    "rotation_deg": 45,
                }
            },
        ),
    ],
)
def test_the_simulated_lab_covers_any_band_and_array(positioner, band_ghz, geometry, tmp_path):
    sweep = {"start_ghz": band_ghz[0], "stop_ghz": band_ghz[1]}
    plan = small_plan(**{"torus": None} | geometry, sweep=sweep, positioner={"driver": positioner})
    assert_shows_the_scene(run_scan(plan, tmp_path / "scan.h5", simulate=True))


def test_without_a_scene_a_scan_can_be_rehearsed_but_not_synthesized(tmp_path):
    plan = small_plan(scene=None)
    with pytest.raises(PlanError, match=r"\[\[scene.paths\]\]"):
        simulate_scan(plan, tmp_path / "scan.h5")
    assert len(run_scan(plan, tmp_path / "scan.h5", simulate=True).header.plan.scene.paths) == 1
