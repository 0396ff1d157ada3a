"""Whether a Villarceau circle, in an oblique plane through the wave's direction, raises Δ.

A plane through the centre, tilted by asin(ρ/R), cuts a torus in two circles of radius R. Turning
it about the axis brings it through any direction up to that tilt; a steeper one stays outside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from processing.estimators.phase_mode.transform import mode_diagram, ring_modes, tube_diagram
from processing.studies.readings import Reading, Row, azimuth_diagram
from processing.studies.setups import Front, Progress, Setup, counted
from scans.conventions import FloatArray, SweepArray, unit_direction
from scans.geometry import Circle, Torus
from scans.plan import ScenePath

_ELEVATIONS_DEG = range(0, 91, 5)


@dataclass(frozen=True, eq=False)
class VillarceauCircle:
    """Its points are centre + R (cos t, sin t) · axes."""

    centre_m: FloatArray
    axes: FloatArray
    radius_m: float

    @classmethod
    def towards(cls, torus: Torus, azimuth_deg: float, elevation_deg: float) -> "VillarceauCircle":
        """The circle whose plane is nearest to this direction. It is highest at t = 0."""
        tilt = np.arcsin(torus.minor_radius_m / torus.major_radius_m)
        aside = np.arccos(np.clip(np.tan(np.radians(elevation_deg)) / np.tan(tilt), -1, 1))
        uphill_deg = azimuth_deg - np.degrees(aside)
        axes = unit_direction([uphill_deg, uphill_deg + 90], [np.degrees(tilt), 0])
        return cls(torus.minor_radius_m * axes[1], axes, torus.major_radius_m)

    def positions_m(self, count: int) -> FloatArray:
        t = 2 * np.pi * np.arange(count) / count
        return self.centre_m + self.radius_m * np.stack([np.cos(t), np.sin(t)], axis=1) @ self.axes


def against_elevation(setup: Setup, progress: Progress) -> Iterator[Row]:
    """The tube ring and the Villarceau circle are both chosen by the true direction."""
    torus = setup.torus
    level = Circle(radius_m=torus.major_radius_m, points=torus.shape[0])
    cases = list(product(get_args(Front), _ELEVATIONS_DEG))
    setup.check_size(len(cases) * torus.point_count)
    for front, elevation_deg in counted(cases, progress):
        path = setup.lone_path(front, elevation_deg=elevation_deg)
        assert setup.elevation_modes is not None
        diagrams = {
            "all horizontal rings": azimuth_diagram(setup, path),
            "one horizontal ring": azimuth_diagram(setup, path, level),
            "tube ring": tube_diagram(setup.field(path), path.azimuth_deg, setup.elevation_modes),
        }
        readings = {name: Reading.of(d, path, setup.radius_m) for name, d in diagrams.items()}
        circle = VillarceauCircle.towards(torus, path.azimuth_deg, elevation_deg)
        exact_m = circle.positions_m(torus.shape[0])
        nearest_m = torus.positions_at_m(*np.divmod(torus.nearest_point(exact_m), torus.shape[1]))
        for name, positions_m in [
            ("Villarceau", exact_m),
            ("Villarceau, nearest points", nearest_m),
        ]:
            ring = setup.synthesizer(path).at(positions_m)
            readings[name] = _reading(setup, circle, ring, path)
        for name, reading in readings.items():
            yield reading.row(wavefront=front, ring=name, elevation_deg=elevation_deg)


def _reading(setup: Setup, circle: VillarceauCircle, ring: SweepArray, path: ScenePath) -> Reading:
    """The diagram's angle is t, and its delay is that at the circle's centre."""
    modes = ring_modes(ring, circle.radius_m, setup.frequencies_hz, setup.azimuth_modes)
    wave = setup.wave(path).seen_from(circle.centre_m, setup.band)
    along, across = circle.axes @ wave.direction
    angle_deg = float(np.degrees(np.arctan2(across, along)))
    diagram = mode_diagram(modes, setup.frequencies_hz)
    return Reading.at(diagram, angle_deg, wave.delay_s * 1e9, setup.radius_m)
