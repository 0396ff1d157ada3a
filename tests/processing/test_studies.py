"""The studies' numbers. Reference values of Δ come from a separate NumPy prototype."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.estimators.phase_mode.transform import azimuth_modes, mode_diagram
from processing.studies import setups
from processing.studies.readings import Reading, azimuth_diagram
from processing.studies.scenes import lone_paths, rows
from processing.studies.villarceau import VillarceauCircle
from scans.geometry import Circle, Ellipse, Torus
from scans.plan import ScenePath
from support.waves import Wave, sweeps_of, torus

CIRCLE = Circle(radius_m=0.5, points=720)
ELLIPSE = Ellipse(semi_major_m=0.5, eccentricity=0.7, points=720)


def test_a_study_works_out_the_sweeps_of_the_formula():
    path = ScenePath(azimuth_deg=33, elevation_deg=-50, delay_ns=21.3, power_db=-6, phase_deg=70)
    amplitude = 10 ** (-6 / 20) * np.exp(1j * np.radians(70))
    expected = sweeps_of([Wave(33, -50, 21.3, amplitude)], torus(8))
    np.testing.assert_allclose(setups.FIGURE_9.synthesizer(path).at(torus(8)), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("array", "front", "theta_deg", "delta_db", "is_at_path"),
    [
        (120, "plane", 90, 17.5, True),
        (360, "plane", 90, 33.7, True),
        (720, "plane", 90, 51.0, True),
        (720, "plane", 150, 0, False),
        (720, "spherical", 110, 24.9, True),
        (CIRCLE, "plane", 90, 19.6, True),
        (CIRCLE, "plane", 120, 12.0, True),
        (ELLIPSE, "plane", 90, 22.6, True),
        (ELLIPSE.model_copy(update={"rotation_deg": 45}), "plane", 90, 19.1, True),
    ],
)
def test_figures_3_and_6(array, front, theta_deg, delta_db, is_at_path):
    setup = setups.FIGURES_3_AND_6
    array = setups.with_points(setup.torus, array) if isinstance(array, int) else array
    path = setup.lone_path(front, elevation_deg=theta_deg - 90)
    reading = Reading.of(azimuth_diagram(setup, path, array), path, setup.radius_m)
    assert reading.delta_db == pytest.approx(delta_db, abs=1)
    assert reading.is_at_path == is_at_path


def test_figure_4_through_the_breakdown():
    setup = setups.FIGURE_4
    modes = azimuth_modes(setup.field(setup.lone_path("plane")), 800)
    deltas_db = [
        mode_diagram(modes[400 - half : 400 + half], setup.frequencies_hz).delta_db
        for half in (50, 150, 300, 400)
    ]
    assert deltas_db[:3] == pytest.approx([40.3, 48.9, 55.6], abs=1)
    assert deltas_db[3] < 12


def test_figure_8():
    setup = replace(setups.FIGURES_7_AND_8, paths=setups.FIGURES_7_AND_8.paths[1:])
    [row] = rows(setup, list(lone_paths(setup, lambda done, total: None)))
    peaks = [value for column, value in row.items() if "peak" in column]
    assert peaks == pytest.approx([159.6, 30.25, 110.4, 29.25])
    assert (row["azimuth_delta_db"], row["elevation_delta_db"]) == pytest.approx(
        (24.1, 22.4), abs=1
    )


@given(st.floats(0.05, 0.95), st.floats(0, 360), st.floats(-90, 90))
def test_a_villarceau_circle_lies_on_the_torus_and_nearest_to_the_wave(minor_m, azimuth, elevation):
    circle = VillarceauCircle.towards(
        Torus(major_radius_m=1, minor_radius_m=minor_m, points=8), azimuth, elevation
    )
    x, y, z = circle.positions_m(30).T
    np.testing.assert_allclose(np.hypot(np.hypot(x, y) - 1, z), minor_m)
    off_plane = abs(np.cross(*circle.axes) @ Wave(azimuth, elevation, 0).direction)
    beyond_tilt_rad = max(abs(np.radians(elevation)) - np.arcsin(minor_m), 0)
    assert off_plane == pytest.approx(np.sin(beyond_tilt_rad), abs=1e-9)
