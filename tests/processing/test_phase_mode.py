"""Algorithm 1 on small arrays, with sweeps from formula."""

import numpy as np
import pytest

from scans.errors import EstimationError
from scans.geometry import Circle, Torus
from support.waves import BAND_60_GHZ, C, Wave, match, sweeps_of, torus
from toricscan.api.estimating import estimate_arrays

BAND_HZ = 8e9 + 50e6 * np.arange(48)  # delays wrap at 20 ns
WAVES = [Wave(270, 0, 12), Wave(225, -25, 8, 0.5j), Wave(40, 20, 16, -0.2)]


def points_m(around=108, tube=48, **more):
    return Torus(
        major_radius_m=0.25, minor_radius_m=0.1, points=(around, tube), **more
    ).positions_m()


POINTS_M = points_m()


def estimate(waves, positions_m=POINTS_M, frequencies_hz=BAND_HZ, noise_db=-30, seed=0, **options):
    sweeps = sweeps_of(waves, positions_m, frequencies_hz, noise_db, seed)
    return estimate_arrays(positions_m, frequencies_hz, sweeps, "phase-mode", **options)


def assert_exactly(found, waves):
    matched, ghosts = match(found.paths, waves)
    assert None not in matched
    assert not ghosts


@pytest.fixture(scope="module")
def three_paths():
    return estimate(WAVES)


def test_it_finds_every_path_and_stops_by_itself(three_paths):
    assert_exactly(three_paths, WAVES)
    powers_db = [20 * np.log10(abs(wave.amplitude)) for wave in WAVES]
    assert [path.power_db for path in three_paths.paths] == pytest.approx(powers_db, abs=0.05)
    assert not three_paths.warnings


def test_each_diagram_gets_its_own_m(three_paths):
    wavenumber = 2 * np.pi * BAND_HZ[0] / C
    counts = [2 * int(wavenumber * radius_m) for radius_m in (0.15, 0.1)]
    assert [three_paths.settings[f"{name}_modes"] for name in ("azimuth", "elevation")] == counts
    step = three_paths.steps[0]
    assert [step.azimuth.power_db.shape, step.elevation.power_db.shape] == [(m, 48) for m in counts]


def test_both_diagrams_of_each_step_peak_at_its_path(three_paths):
    *steps, last = three_paths.steps
    assert [(step.subtracted, step.path) for step in steps] == [((), 0), ((0,), 1), ((0, 1), 2)]
    for step, wave in zip(steps, WAVES, strict=True):
        for diagram in (step.azimuth, step.elevation):
            angle_deg, delay_ns = diagram.place(*wave[:3])
            assert diagram.peak.angle_deg == pytest.approx(angle_deg, abs=diagram.angles_deg[1])
            assert diagram.peak.delay_ns == pytest.approx(delay_ns, abs=diagram.delay_step_ns)
    assert (last.subtracted, last.path) == ((0, 1, 2), None)
    assert last.azimuth.peak.power_db < -60


def test_a_steps_diagram_is_that_of_a_scan_without_the_subtracted_paths(three_paths):
    alone = estimate(WAVES[2:], max_paths=1).steps[0]
    for name in ("azimuth", "elevation"):
        found, expected = (
            10 ** (getattr(s, name).power_db / 20) for s in (three_paths.steps[2], alone)
        )
        np.testing.assert_allclose(found, expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("off_grid_m", [0, 5e-5])
def test_a_path_is_subtracted_cleanly_from_an_oversampled_torus(off_grid_m):
    positions_m = points_m(301, 45)
    positions_m += np.random.default_rng(0).uniform(-off_grid_m, off_grid_m, positions_m.shape)
    found = estimate([wave := Wave(33, 10, 9, distance_m=0.6)], positions_m, noise_db=None)
    assert_exactly(found, [wave])
    first, last = found.steps
    assert last.azimuth.peak.power_db < first.azimuth.peak.power_db - 80


def test_max_paths_stops_it_early():
    found = estimate(WAVES, max_paths=2)
    assert_exactly(found, WAVES[:2])
    assert found.steps[-1].azimuth.peak.angle_deg == pytest.approx(40, abs=7.2)


@pytest.mark.parametrize(
    ("waves", "noise_db"),
    [
        (WAVES, None),
        ([Wave(123, 12, 9)], 20),
        ([Wave(10, 5, 9), Wave(200, -15, 14, 1e-3)], -60),
        ([Wave(359.98, 0, 9), Wave(20, 0, 9, 0.8)], -30),
    ],
    ids=["no noise", "under the noise", "60 dB apart", "one delay"],
)
def test_hard_scenes(waves, noise_db):
    found = estimate(waves, noise_db=noise_db)
    matched, ghosts = match(found.paths, waves, within_deg=0.3)
    assert None not in matched
    assert not ghosts


def test_a_cable_may_put_delays_past_the_wrap():
    cabled = [wave._replace(delay_ns=wave.delay_ns + 47.95, distance_m=3) for wave in WAVES]
    wrapped = [wave._replace(delay_ns=wave.delay_ns % 20) for wave in cabled]
    assert_exactly(estimate(cabled), wrapped)


def test_points_and_frequencies_may_come_in_any_order_on_a_turned_torus():
    positions_m = points_m(101, 53, azimuth_offset_deg=1.3, tube_offset_deg=2)
    assert_exactly(
        estimate(WAVES, np.random.default_rng(0).permutation(positions_m), BAND_HZ[::-1]), WAVES
    )


def test_noise_alone_gives_no_path():
    for seed in range(12):
        found = estimate([], noise_db=0, seed=seed)
        assert not found.paths
        assert [step.path for step in found.steps] == [None]


@pytest.mark.parametrize("seed", range(4))
def test_steep_paths_make_no_ghosts_and_hide_no_level_path(seed):
    random = np.random.default_rng(seed)
    steep = [
        Wave(random.uniform(0, 360), sign * random.uniform(45, 90), delay_ns)
        for sign, delay_ns in ((1, 7), (-1, 12))
    ]
    found = estimate([*steep, level := Wave(100, 5, 17, 0.05)], seed=seed)
    matched, ghosts = match(found.paths, [level, *steep])
    assert matched[0] is not None
    assert not ghosts
    assert (None in matched) == any("unexplained" in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_part_of_a_steep_wave_is_not_taken_for_a_path_on_a_circle(seed):
    waves = [Wave(184.3, 57, 23, 0.4, 6.55), Wave(283.8, 18, 7.5, 0.3, 1.76)]
    positions_m = Circle(radius_m=0.25, points=720).positions_m()
    found = estimate(waves, positions_m, 58e9 + 31.25e6 * np.arange(64), -20, seed)
    matched, ghosts = match(found.paths, waves)
    assert matched[1] is not None
    assert not ghosts


def test_figure_9_is_found_where_aliases_outgrow_the_true_peaks():
    waves = [Wave(270, 0, 30), Wave(225, -30, 20), Wave(315, 30, 40)]
    found = estimate(waves, torus(96), BAND_60_GHZ, -20)
    assert_exactly(found, waves)
    assert "sparse for the phase-mode method" in found.warnings[0]


def test_position_errors_and_crosstalk_make_no_ghosts():
    true_m = POINTS_M + np.random.default_rng(0).normal(0, 4e-4, POINTS_M.shape)
    sweeps = sweeps_of(WAVES, true_m, BAND_HZ, -40) + np.exp(-2j * np.pi * BAND_HZ * 2e-9)
    assert_exactly(estimate_arrays(POINTS_M, BAND_HZ, sweeps, "phase-mode"), WAVES)


def test_a_few_bad_or_missing_sweeps_are_named_and_do_no_harm():
    positions_m = POINTS_M[200:]
    sweeps = sweeps_of(WAVES, positions_m, BAND_HZ, -30)
    sweeps[::50, 3] = np.nan
    found = estimate_arrays(positions_m, BAND_HZ, sweeps, "phase-mode")
    assert_exactly(found, WAVES)
    assert "100 of 4,984 sweeps hold NaN" in found.warnings[0]
    assert "300 of the array's 5,184 points are missing" in found.warnings[1]


def test_ring_weights_choose_the_rings_and_so_the_m():
    weights = np.arange(48) == 12  # the outermost ring
    sweeps = sweeps_of(WAVES[:1], POINTS_M, BAND_HZ)
    found = estimate_arrays(POINTS_M, BAND_HZ, sweeps, "phase-mode", 1, ring_weights=7 * weights)
    circle = estimate_arrays(POINTS_M[12::48] * [1, 1, 0], BAND_HZ, sweeps[12::48], "phase-mode", 1)
    assert found.settings["azimuth_modes"] == 2 * int(2 * np.pi * BAND_HZ[0] / C * 0.35)
    weighted_db, circle_db = (each.steps[0].azimuth.power_db for each in (found, circle))
    np.testing.assert_allclose(10 ** (weighted_db / 20), 10 ** (circle_db / 20), atol=1e-4)


def test_an_unstable_m_is_named_and_makes_no_ghosts():
    found = estimate(WAVES, modes=48, elevation_modes=48)
    assert [warning[:45] for warning in found.warnings if "unstable" in warning] == [
        "M = 48 is unstable for the elevation diagram:"
    ]
    found = estimate(WAVES, modes=600)
    assert sum("M = 600 is unstable" in warning for warning in found.warnings) == 2
    assert not match(found.paths, WAVES)[1]


def test_a_sparse_scan_is_named_and_makes_no_ghosts():
    found = estimate(WAVES, points_m(30, 20))
    assert "sparse for the phase-mode method" in found.warnings[0]
    assert not match(found.paths, WAVES)[1]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"positions_m": points_m(12, 48)}, r"too sparse .* asks for 152 points around the axis"),
        ({"positions_m": points_m(108, 8)}, "too sparse .* around the tube it asks for 44"),
        ({"positions_m": POINTS_M[:3000]}, "incomplete.* 2,184 of the array's 5,184"),
        ({"positions_m": np.random.default_rng(0).random((99, 3))}, "needs points on a torus"),
        ({"frequencies_hz": np.delete(BAND_HZ, 9)}, "uneven; use --method sage"),
        ({"frequencies_hz": np.geomspace(8e9, 10e9, 48)}, "uneven; use --method sage"),
        ({"frequencies_hz": BAND_HZ / 20}, "too few phase modes"),
        ({"modes": 2}, "M must lie between"),
        ({"ring_weights": [1, 2]}, "must be 48 numbers"),
        ({"ring_weights": [np.nan] * 48}, "must be 48 numbers"),
        ({"ring_weights": [-1] + [1] * 47}, "none negative"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(given, cause):
    with pytest.raises(EstimationError, match=cause):
        estimate(WAVES[:1], **given)
