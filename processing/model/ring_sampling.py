"""How finely an array's rings sample the field: eq. (27), and the modes that eq. (16) allows."""

import math
from dataclasses import dataclass

import numpy as np

from scans.conventions import SPEED_OF_LIGHT_M_S, BoolArray, FloatArray
from scans.geometry import CircularRings, Geometry, Torus

# Below this share of the points that eq. (27) asks of the smallest ring, aliases bury the peak.
_LEAST_SAMPLED_SHARE = 0.25
# The paper finds that aliases average out while about half of the rings are well sampled.
_ENOUGH_SAMPLED_RINGS = 0.4


@dataclass(frozen=True, eq=False)
class RingSampling:
    """The tube's figures are None for a flat array. "Needed" is what eq. (27) asks for."""

    ring_radii_m: FloatArray
    ring_is_sampled: BoolArray
    points_around_axis: int
    points_needed_outer: int
    points_needed_inner: int
    azimuth_modes: int
    points_around_tube: int | None = None
    points_needed_tube: int | None = None
    elevation_modes: int | None = None

    @property
    def tube_is_sampled(self) -> bool:
        return (self.points_around_tube or 0) >= (self.points_needed_tube or 0)

    @property
    def suits_phase_modes(self) -> bool:
        around_axis = self.points_around_axis / self.points_needed_inner
        around_tube = (self.points_around_tube or 1) / (self.points_needed_tube or 1)
        return min(around_axis, around_tube) >= _LEAST_SAMPLED_SHARE

    @property
    def is_sparse(self) -> bool:
        return bool(self.ring_is_sampled.mean() < _ENOUGH_SAMPLED_RINGS or not self.tube_is_sampled)

    def describe_counts(self) -> str:
        counts = (
            f"eq. (27) asks for {self.points_needed_outer} points around the axis, and it has "
            f"{self.points_around_axis}"
        )
        if self.tube_is_sampled:
            return counts
        return (
            f"{counts}; around the tube it asks for {self.points_needed_tube}, and it has "
            f"{self.points_around_tube}"
        )


def ring_sampling(geometry: Geometry, frequencies_hz: FloatArray) -> RingSampling:
    lowest_hz, highest_hz = float(frequencies_hz.min()), float(frequencies_hz.max())
    steps = geometry.shape[0]
    if isinstance(geometry, CircularRings):
        radii_m = geometry.ring_radii_m()
        smallest_m = float(radii_m.min())
    else:  # an ellipse's longest step is that of the circle around it
        distances_m = np.linalg.norm(geometry.positions_m(), axis=1)
        radii_m, smallest_m = distances_m.max(keepdims=True), float(distances_m.min())
    needed = np.array([points_needed(radius_m, highest_hz) for radius_m in radii_m])
    tube = {}
    if isinstance(geometry, Torus):
        tube = {
            "points_around_tube": geometry.shape[1],
            "points_needed_tube": points_needed(geometry.minor_radius_m, highest_hz),
            "elevation_modes": stable_modes(geometry.minor_radius_m, lowest_hz),
        }
    return RingSampling(
        ring_radii_m=radii_m,
        ring_is_sampled=steps >= needed,
        points_around_axis=steps,
        points_needed_outer=int(needed.max()),
        points_needed_inner=int(needed.min()),
        azimuth_modes=stable_modes(smallest_m, lowest_hz),
        **tube,
    )


def points_needed(radius_m: float, frequency_hz: float) -> int:
    """The fewest points on a ring that lie under half a wavelength apart: eq. (27)."""
    half_chord = SPEED_OF_LIGHT_M_S / frequency_hz / (4 * radius_m)
    return math.floor(math.pi / math.asin(min(half_chord, 1.0))) + 1


def stable_modes(radius_m: float, frequency_hz: float) -> int:
    """The largest even M whose orders stay within kr. Past that, eq. (16) divides by nearly 0."""
    return 2 * math.floor(2 * math.pi * frequency_hz * radius_m / SPEED_OF_LIGHT_M_S)
