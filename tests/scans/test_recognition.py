import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scans.recognition import recognise_geometry
from support.waves import torus


def ring(radius_m, angles_rad):
    return radius_m * np.stack([np.cos(angles_rad), np.sin(angles_rad), 0 * angles_rad], axis=1)


@given(st.integers(3, 40), st.floats(0.05, 2), st.floats(0.1, 0.9), st.integers(0, 99))
def test_a_torus_is_recognised_in_any_order(points, major_m, ratio, seed):
    positions_m = np.random.default_rng(seed).permutation(torus(points, major_m, ratio * major_m))
    found = recognise_geometry(positions_m)
    assert found.shape == (points, points)
    assert found.major_radius_m == pytest.approx(major_m, abs=1e-6)
    assert found.minor_radius_m == pytest.approx(ratio * major_m, abs=1e-6)


def test_gaps_rounding_and_position_errors_are_forgiven():
    random = np.random.default_rng(0)
    positions_m = random.permutation(torus(48))[:700] + random.normal(0, 50e-6, (700, 3))
    found = recognise_geometry(positions_m.round(4))
    assert found.shape == (48, 48)
    assert (found.azimuth_offset_deg, found.tube_offset_deg) == (0, 0)
    assert found.minor_radius_m == pytest.approx(0.125, abs=2e-5)


def test_a_turned_torus_keeps_its_offset():
    x, y, z = torus(12).T
    turned = (x + 1j * y) * np.exp(1j * np.radians(7))
    found = recognise_geometry(np.stack([turned.real, turned.imag, z], axis=1))
    assert found.azimuth_offset_deg == pytest.approx(7)


@pytest.mark.parametrize("points", [8, 1500, 1501, 3600])
def test_circles_are_recognised(points):
    angles_rad = 2 * np.pi * np.arange(points) / points
    one = recognise_geometry(ring(0.5, angles_rad))
    two = recognise_geometry(np.vstack([ring(0.5, angles_rad), ring(0.3, angles_rad)]))
    assert (one.kind, one.radius_m, one.points) == ("circle", 0.5, points)
    assert (two.radii_m, two.points) == ((0.3, 0.5), points)


OTHER_SHAPES = {
    "cloud": np.random.default_rng(0).normal(size=(100, 3)),
    "plane": np.mgrid[-2:2:4j, -2:2:4j, 0:0:1j].reshape(3, -1).T,
    "cube": np.mgrid[-1:1:2j, -1:1:2j, -1:1:2j].reshape(3, -1).T,
    "cylinder": np.vstack([ring(1, np.arange(8) * np.pi / 4) + z * np.eye(3)[2] for z in range(4)]),
    "uneven ring": ring(1, np.array([0.1234, 1.0357, 2.7183, 4.6692, 5.8598])),
    "off centre": torus(12) + 0.01,
    "squashed": torus(12) * [1, 1, 0.9],
    "one point astray": np.vstack([torus(12)[1:], [[0.252, 0, -0.127]]]),
    "a point twice": np.vstack([torus(12), torus(12)[:1]]),
    "one point": torus(12)[:1],
    "not a number": torus(12) * np.nan,
}


@pytest.mark.parametrize("positions_m", OTHER_SHAPES.values(), ids=OTHER_SHAPES)
def test_other_shapes_are_not_taken_for_one(positions_m):
    assert recognise_geometry(positions_m) is None
