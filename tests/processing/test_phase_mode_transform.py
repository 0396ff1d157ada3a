"""Eqs. (13) to (25), against SciPy, closed forms and a plain transcription of the equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import jn_zeros, jv, jvp

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.fields import ScanGrid
from processing.estimators.phase_mode.filters import bessel_table
from processing.estimators.phase_mode.transform import (
    azimuth_modes,
    mode_diagram,
    tube_diagram,
    tube_modes,
)
from processing.model.ring_sampling import ring_sampling
from processing.results.diagram import Diagram
from scans.geometry import Circle, ConcentricCircles, Ellipse, Torus
from support.waves import BAND_60_GHZ, C, Wave, sweeps_of, torus

BAND_30_GHZ = BAND_60_GHZ - 30e9
FEW_HZ = 6e9 + 100e6 * np.arange(7)


def field_of(geometry, positions_m, frequencies_hz, read):
    return ScanGrid(geometry, positions_m).measured(Sweeps(positions_m, frequencies_hz, read))


def wave_field(geometry, positions_m, frequencies_hz, wave):
    def read(points):
        return sweeps_of([wave], positions_m[points], frequencies_hz)

    return field_of(geometry, positions_m, frequencies_hz, read)


def by_the_equations(sweeps, radii_m, angles_rad, weights, mode_count):
    """Each sample through eqs. (13) and (16) on its own."""
    m = (np.arange(mode_count) - mode_count // 2)[:, None, None]
    x = 2 * np.pi * np.outer(radii_m, FEW_HZ) / C
    filters = 2 / (1j**m * (jv(m, x) - 1j * jvp(m, x)))
    return np.sum(
        weights[:, None] * sweeps * filters * np.exp(1j * m * angles_rad[:, None]), axis=1
    )


def random_sweeps(count):
    parts = np.random.default_rng(0).normal(size=(count, len(FEW_HZ), 2))
    return (parts @ [1, 1j]).astype(np.complex64)


@given(st.lists(st.floats(1e-9, 2000), min_size=1, max_size=5), st.integers(1, 900))
def test_bessel_tables_agree_with_scipy(arguments, top_order):
    expected = jv(np.arange(top_order + 1)[:, None], arguments)
    np.testing.assert_allclose(bessel_table(np.array(arguments), top_order), expected, atol=1e-12)


def test_bessel_tables_hold_on_zeros_and_far_past_the_argument():
    arguments = np.array([*jn_zeros(0, 2), *jn_zeros(1, 2), *jn_zeros(7, 1), 150.0])
    table, expected = bessel_table(arguments, 300), jv(np.arange(301)[:, None], arguments)
    np.testing.assert_allclose(table, expected, atol=1e-13)
    np.testing.assert_allclose(table[160:, -1], expected[160:, -1], rtol=1e-10)


@pytest.mark.parametrize("mode_count", [8, 13, 30])  # the last is more than the points
@pytest.mark.parametrize(
    "geometry",
    [
        Torus(major_radius_m=0.25, minor_radius_m=0.1, points=(16, 12)),
        Torus(
            major_radius_m=0.25,
            minor_radius_m=0.1,
            points=(15, 7),
            azimuth_offset_deg=5,
            tube_offset_deg=11,
        ),
        Circle(radius_m=0.2, points=17),
        ConcentricCircles(radii_m=(0.15, 0.2, 0.3), points=16),
        Ellipse(semi_major_m=0.3, eccentricity=0.7, points=20, rotation_deg=45),
    ],
    ids=lambda geometry: geometry.kind,
)
def test_azimuth_modes_are_those_of_the_equations(geometry, mode_count):
    steps, rings = geometry.shape
    order = np.random.default_rng(1).permutation(steps * rings)[2:]  # shuffled, and two missing
    positions_m, sweeps = geometry.positions_m()[order], random_sweeps(len(order))
    field = field_of(geometry, positions_m, FEW_HZ, lambda points: sweeps[points])
    x, y, _ = positions_m.T
    for given_weights in (None, (1.0 + np.arange(rings)) % 3):
        weights = np.ones(rings) if given_weights is None else given_weights
        by_point = weights[order % rings] / weights.sum() / steps
        expected = by_the_equations(sweeps, np.hypot(x, y), np.arctan2(y, x), by_point, mode_count)
        found = azimuth_modes(field, mode_count, given_weights)
        np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_tube_modes_are_those_of_the_equations_on_the_nearest_ring():
    array = Torus(major_radius_m=0.25, minor_radius_m=0.1, points=(8, 21), tube_offset_deg=7)
    sweeps = random_sweeps(array.point_count)
    field = field_of(array, array.positions_m(), FEW_HZ, lambda points: sweeps[points])
    thetas, ones = np.radians(7 + 360 * np.arange(21) / 21), np.ones(21)
    expected = by_the_equations(sweeps[3 * 21 : 4 * 21], 0.1 * ones, thetas, ones / 21, 16)
    np.testing.assert_allclose(tube_modes(field, 120, 16), expected, atol=1e-5)


def test_figure_7_at_full_size():
    array = Torus(major_radius_m=0.25, minor_radius_m=0.125, points=720)
    field = wave_field(array, torus(720), BAND_60_GHZ, Wave(45, 0, 20))
    azimuth = mode_diagram(azimuth_modes(field, 300), BAND_60_GHZ)
    assert abs(azimuth.peak.angle_deg - 45) == pytest.approx(0.6)
    assert azimuth.peak.delay_ns == pytest.approx(20)
    assert azimuth.delta_db == pytest.approx(40.7, abs=1)
    tube = tube_diagram(field, azimuth.peak.angle_deg, 300)
    assert (tube.peak.angle_deg, tube.peak.delay_ns) == pytest.approx((90, 19.25))
    assert tube.delta_db == pytest.approx(20.7, abs=1)
    assert tube.place(45, 0, 20) == pytest.approx((90, 19.17), abs=0.01)  # the paper's eq. (26)


def test_a_diagram_puts_a_wave_at_its_angle_delay_and_power_in_any_order_of_frequencies():
    frequencies_hz = np.random.default_rng(0).permutation(BAND_30_GHZ)
    modes = 0.1 * np.outer(
        np.exp(1j * np.radians(70) * np.arange(-18, 18)),
        np.exp(-2j * np.pi * frequencies_hz * 62e-9),
    )
    for oversampling in ((1, 1), (4, 2)):
        peak = mode_diagram(modes, frequencies_hz, oversampling=oversampling).peak
        assert (peak.angle_deg, peak.delay_ns, peak.power_db) == pytest.approx((70, 12, -20))


def test_delta_is_over_the_largest_maximum_outside_eleven_cells_which_wrap():
    def delta_db(*cells):
        power_db = np.full((40, 30), -90, np.float32)
        for row, column, level_db in [(1, 28, 0), *cells]:
            power_db[row, column] = level_db
        return Diagram("phase-mode", "azimuth", np.arange(40), np.arange(30), power_db).delta_db

    assert delta_db((36, 3, -1), (20, 10, -17)) == 17
    assert delta_db((35, 3, -1), (20, 10, -17)) == 1
    assert delta_db((6, 28, -1), (7, 28, -2), (20, 10, -17)) == 17  # a slope is no maximum


def test_the_papers_sampling_limits():
    array = Torus(major_radius_m=0.5, minor_radius_m=0.25, points=720)
    sampling = ring_sampling(array, np.array([28e9, 32e9]))
    assert (sampling.points_needed_inner, sampling.points_needed_outer) == (336, 1007)
    assert sampling.ring_is_sampled.mean() == pytest.approx(0.55, abs=0.01)
    assert sampling.azimuth_modes == sampling.elevation_modes == 2 * int(2 * np.pi * 28e9 / 4 / C)
