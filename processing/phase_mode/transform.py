"""From rings of sweeps to phase modes, and on to angle–delay diagrams: eqs. (13) to (25)."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from scipy import fft

from processing.diagram import Diagram, decibels
from processing.phase_mode.filters import mode_filter, mode_numbers
from processing.sweeps import Sweeps
from processing.threads import in_threads
from scans.conventions import ComplexArray, FloatArray, IndexArray, SweepArray
from scans.geometry import CircularRings, Geometry, Torus, nearest_step

MISSING = -1


class RingArray:
    """A scan's points, arranged by azimuth step and ring. A missing point counts as zero."""

    def __init__(self, geometry: Geometry, positions_m: FloatArray) -> None:
        self.geometry = geometry
        self.points: IndexArray = np.full(geometry.shape, MISSING, np.intp)
        self.points.flat[geometry.nearest_point(positions_m)] = np.arange(len(positions_m))

    def azimuth_modes(
        self, sweeps: Sweeps, mode_count: int, ring_weights: FloatArray | None = None
    ) -> ComplexArray:
        """H of eq. (17), shape (M, K). The weights are scaled to sum to one."""
        geometry, frequencies_hz = self.geometry, sweeps.frequencies_hz
        if not isinstance(geometry, CircularRings):
            sampled = _read(sweeps, self.points[:, 0])
            return _uneven_ring_modes(sampled, geometry.positions_m(), frequencies_hz, mode_count)
        radii_m = geometry.ring_radii_m()
        weights = np.ones(len(radii_m)) if ring_weights is None else ring_weights
        weights = (weights / weights.sum()).astype(np.float32)

        def shared_modes(rings: IndexArray) -> ComplexArray:
            # Rings of one radius share a filter, so they are summed before the transform.
            total = weights[rings[0]] * _read(sweeps, self.points[:, rings[0]])
            for ring in rings[1:]:
                total += weights[ring] * _read(sweeps, self.points[:, ring])
            radius_m, offset_deg = radii_m[rings[0]], geometry.azimuth_offset_deg
            return ring_modes(total, radius_m, frequencies_hz, mode_count, offset_deg)

        groups = [rings for rings in _equal_radii(radii_m) if weights[rings].any()]
        return _summed(shared_modes, groups)

    def tube_modes(
        self, sweeps: Sweeps, azimuth_deg: float, mode_count: int
    ) -> tuple[ComplexArray, tuple[float, float, float]]:
        """H of eq. (25) for the tube ring nearest to this azimuth, and that ring's centre."""
        torus = self.geometry
        assert isinstance(torus, Torus)
        step = nearest_step(np.radians([azimuth_deg]), torus.shape[0], torus.azimuth_offset_deg)[0]
        centre_m = torus.major_radius_m * np.exp(1j * torus.azimuths_rad()[step])
        modes = ring_modes(
            _read(sweeps, self.points[step]),
            torus.minor_radius_m,
            sweeps.frequencies_hz,
            mode_count,
            torus.tube_offset_deg,
        )
        return modes, (float(centre_m.real), float(centre_m.imag), 0.0)


def ring_modes(
    ring: SweepArray,
    radius_m: float,
    frequencies_hz: FloatArray,
    mode_count: int,
    offset_deg: float = 0.0,
) -> ComplexArray:
    """Eqs. (13) and (15) for evenly spaced sweeps whose first lies at `offset_deg`."""
    numbers = mode_numbers(mode_count)
    modes = mode_filter(radius_m, frequencies_hz, mode_count)
    # Eq. (13) is an inverse transform: a forward one would mirror the angle.
    modes *= fft.ifft(ring, axis=0)[numbers % len(ring)]
    if offset_deg:
        modes *= np.exp(1j * np.radians(offset_deg) * numbers)[:, None]
    return modes


def mode_diagram(
    modes: ComplexArray,
    frequencies_hz: FloatArray,
    angle: Literal["azimuth", "theta"] = "azimuth",
    centre_m: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Diagram:
    """Eq. (19), for evenly spaced frequencies. A wave in the ring's plane peaks at its power."""
    mode_count, count = modes.shape
    upwards = modes[:, np.argsort(frequencies_hz)]
    image = fft.ifft(fft.fft(upwards, axis=0, norm="forward"), axis=1)
    wrap_ns = 1e9 * (count - 1) / np.ptp(frequencies_hz)
    angles_deg = 360 * np.arange(mode_count) / mode_count
    delays_ns = wrap_ns * np.arange(count) / count
    return Diagram("phase-mode", angle, angles_deg, delays_ns, decibels(image), centre_m)


def _uneven_ring_modes(
    ring: SweepArray, positions_m: FloatArray, frequencies_hz: FloatArray, mode_count: int
) -> ComplexArray:
    """Each sample gets the filter of its own distance from the centre, and its own polar angle."""
    x, y, _ = positions_m.T
    radii_m = np.hypot(x, y)
    basis = np.exp(1j * np.outer(mode_numbers(mode_count), np.arctan2(y, x))) / len(ring)

    def shared_modes(points: IndexArray) -> ComplexArray:
        filters = mode_filter(radii_m[points[0]], frequencies_hz, mode_count)
        return filters * (basis[:, points] @ ring[points])

    return _summed(shared_modes, _equal_radii(radii_m))


def _summed(
    modes_of: Callable[[IndexArray], ComplexArray], groups: Iterable[IndexArray]
) -> ComplexArray:
    parts = in_threads(modes_of, groups)
    total = next(parts)
    for part in parts:
        total += part
    return total


def _equal_radii(radii_m: FloatArray) -> list[IndexArray]:
    order = np.argsort(radii_m)
    return np.split(order, np.flatnonzero(np.diff(radii_m[order]) > 1e-12) + 1)


def _read(sweeps: Sweeps, points: IndexArray) -> SweepArray:
    present = points != MISSING
    if present.all():
        return sweeps.read(points)
    ring = np.zeros((len(points), len(sweeps.frequencies_hz)), np.complex64)
    if present.any():
        ring[present] = sweeps.read(points[present])
    return ring
