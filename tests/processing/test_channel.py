"""The standard figures against closed forms."""

import numpy as np
import pytest
from scipy import special

from processing.results.channel import channel_figures
from processing.results.findings import DiffusePower


def figures(power_db=0.0, delay_ns=0.0, azimuth_deg=0.0, elevation_deg=0.0, **more):
    columns = np.broadcast_arrays(*np.atleast_1d(power_db, delay_ns, azimuth_deg, elevation_deg))
    return channel_figures(*np.array(columns, float), **more)


@pytest.mark.parametrize("middle_deg", [0, 3, 180, 359])
def test_the_circular_spread_of_two_paths_is_the_same_across_the_seam(middle_deg):
    found = figures(azimuth_deg=np.add(middle_deg, [-20, 20]) % 360, elevation_deg=[10, 40])

    expected_deg = np.degrees(np.sqrt(-2 * np.log(np.cos(np.radians([20, 15])))))
    assert [found.azimuth_spread_38901_deg, found.zenith_spread_38901_deg] == pytest.approx(
        expected_deg
    )


def test_the_circular_spread_of_a_von_mises_cluster():
    azimuth_deg = np.arange(360)
    power_db = 10 * np.log10(np.e) * 4 * np.cos(np.radians(azimuth_deg - 355))

    spread_rad = np.radians(figures(power_db, 0, azimuth_deg).azimuth_spread_38901_deg)

    assert spread_rad**2 == pytest.approx(-2 * np.log(special.i1(4) / special.i0(4)))


def test_a_lone_path_has_no_spread_and_opposite_ones_no_finite_spread():
    lone = figures(azimuth_deg=123.4)

    assert (lone.azimuth_spread_38901_deg, lone.coherence_bandwidth_mhz) == (0, None)
    assert figures(azimuth_deg=[10, 190]).azimuth_spread_38901_deg is None


def test_the_coherence_bandwidth_of_two_equal_paths():
    found = figures(delay_ns=[10, 14])  # the correlation is |cos(πΔf × 4 ns)|

    widths_mhz = [found.coherence_bandwidth_mhz, found.coherence_bandwidth_90_mhz]
    assert widths_mhz == pytest.approx(np.arccos([0.5, 0.9]) / (np.pi * 4e-3))
    assert found.rms_delay_spread_with_diffuse_ns == found.rms_delay_spread_ns == 2
    assert figures(delay_ns=[10, 14], span_ghz=0.08).coherence_bandwidth_mhz is None


def test_an_exponential_tail_alone():
    found = figures(power_db=-150, diffuse=DiffusePower(0, 12, 8))

    assert found.rms_delay_spread_with_diffuse_ns == pytest.approx(8)
    assert found.coherence_bandwidth_mhz == pytest.approx(np.sqrt(3) / (2 * np.pi * 8e-3))


def test_a_tail_counts_as_the_many_paths_that_it_stands_for():
    tail_ns = np.arange(0.05, 150, 0.1)
    tail_db = -3 + 10 * np.log10(np.exp(-tail_ns / 10) * 0.1 / 10)

    whole = figures([0, -4], [11, 17], diffuse=DiffusePower(-3, 12, 10))
    summed = figures([0, -4, *tail_db], [11, 17, *(12 + tail_ns)])

    assert whole.rms_delay_spread_with_diffuse_ns == pytest.approx(summed.rms_delay_spread_ns, 1e-3)
    assert whole.coherence_bandwidth_mhz == pytest.approx(summed.coherence_bandwidth_mhz, 1e-3)
    assert whole.rms_delay_spread_ns == figures([0, -4], [11, 17]).rms_delay_spread_ns
