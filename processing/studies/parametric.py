"""Δ against the number of points, the number of modes, and the array's shape: Figs. 3, 4 and 6.

The paper leaves open which wavefront it used, and Δ depends on that, so both are given.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np

from processing.estimators.phase_mode.suitability import MIN_MODES
from processing.estimators.phase_mode.transform import azimuth_modes, mode_diagram, tube_diagram
from processing.model.ring_sampling import stable_modes
from processing.studies.readings import Reading, Row, azimuth_diagram
from processing.studies.setups import Front, Progress, Setup, counted, with_points
from scans.geometry import Circle, Ellipse, Geometry

_FRONTS: tuple[Front, ...] = get_args(Front)
_THETAS_DEG = (90, 100, 110, 120)
_GEOMETRY_THETAS_DEG = range(90, 151, 5)
_ECCENTRICITY, _ROTATION_DEG = 0.7, 45.0
# In steps of about a tenth of the range, and finer where Δ changes fast.
_POINT_STEPS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 9, 10)
_MODE_STEPS = 20


def against_points(setup: Setup, progress: Progress) -> Iterator[Row]:
    """From far too few points to a fifth more than eq. (27) asks for."""
    step = _round_step(1.2 * setup.sampling.points_needed_outer / _POINT_STEPS[-1])
    counts = {max(round(step * n), 3) for n in _POINT_STEPS} | {setup.geometry.shape[0]}
    arrays = [with_points(setup.geometry, count) for count in sorted(counts)]
    cases = list(product(_FRONTS, _THETAS_DEG, arrays))
    setup.check_size(sum(array.point_count for *_, array in cases))
    for front, theta_deg, array in counted(cases, progress):
        path = setup.lone_path(front, elevation_deg=theta_deg - 90)
        reading = Reading.of(azimuth_diagram(setup, path, array), path, setup.radius_m)
        yield reading.row(wavefront=front, theta_deg=theta_deg, points=array.shape[0])


def against_modes(setup: Setup, progress: Progress) -> Iterator[Row]:
    """Both diagrams, from a few modes to past the breakdown. The tube is at the true azimuth."""
    stable = max(setup.sampling.azimuth_modes, setup.sampling.elevation_modes or 0)
    # J sinks under single-precision rounding some 12·(kr)^⅓ orders past kr.
    most = stable + max(0.7 * stable, 45 * (stable / 2) ** (1 / 3))
    step = 2 * _round_step(most / _MODE_STEPS / 2)
    counts = range(max(step, MIN_MODES), step * _MODE_STEPS + 1, step)
    cases = list(product(_FRONTS, _THETAS_DEG))
    setup.check_size(len(cases) * setup.geometry.point_count)
    for front, theta_deg in counted(cases, progress):
        path = setup.lone_path(front, elevation_deg=theta_deg - 90)
        field = setup.field(path)
        # A mode does not depend on how many others are taken, so one transform serves every M.
        modes = azimuth_modes(field, counts[-1])
        for count in counts:
            spare = (len(modes) - count) // 2
            diagrams = {"azimuth": mode_diagram(modes[spare:][:count], setup.frequencies_hz)}
            if setup.elevation_modes:
                diagrams["elevation"] = tube_diagram(field, path.azimuth_deg, count)
            for name, diagram in diagrams.items():
                reading = Reading.of(diagram, path, setup.radius_m)
                yield reading.row(wavefront=front, theta_deg=theta_deg, diagram=name, modes=count)


def against_geometry(setup: Setup, progress: Progress) -> Iterator[Row]:
    """The torus, and flat arrays as wide as its R, with as many points as one of its rings."""
    radius_m, points = setup.torus.major_radius_m, setup.torus.shape[0]
    ellipse = Ellipse(semi_major_m=radius_m, eccentricity=_ECCENTRICITY, points=points)
    arrays: dict[str, Geometry] = {
        "torus": setup.torus,
        "circle": Circle(radius_m=radius_m, points=points),
        "ellipse": ellipse,
        "rotated ellipse": ellipse.model_copy(update={"rotation_deg": _ROTATION_DEG}),
    }
    stable = stable_modes(ellipse.semi_minor_m, setup.frequencies_hz[0])
    setup = replace(setup, azimuth_modes=min(setup.azimuth_modes, max(stable, MIN_MODES)))
    cases = list(product(_FRONTS, _GEOMETRY_THETAS_DEG))
    setup.check_size(len(cases) * setup.torus.point_count)
    for front, theta_deg in counted(cases, progress):
        path = setup.lone_path(front, elevation_deg=theta_deg - 90)
        for name, array in arrays.items():
            reading = Reading.of(azimuth_diagram(setup, path, array), path, setup.radius_m)
            yield reading.row(
                wavefront=front, geometry=name, modes=setup.azimuth_modes, theta_deg=theta_deg
            )


def _round_step(about: float) -> int:
    """The nearest of 1, 2, … 10, 12, 15, 20, 25, 30, 40, …"""
    decade = 10 ** np.floor(np.log10(about))
    steps = decade * np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    return max(round(steps[np.abs(steps - about).argmin()]), 1)
