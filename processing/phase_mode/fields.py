"""Sweeps by their place on an array, read or worked out one ring at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from processing.band import Band
from processing.likelihood.kernels import phasors
from processing.likelihood.wave import Wave
from processing.sweeps import Sweeps
from scans.conventions import FloatArray, IndexArray, SweepArray
from scans.geometry import Geometry

_MISSING = -1

Places = IndexArray | int


@dataclass(frozen=True, eq=False)
class Field:
    """`at(azimuth_steps, rings)` gives the sweeps of a horizontal ring, or of a tube ring."""

    geometry: Geometry
    frequencies_hz: FloatArray
    at: Callable[[Places, Places], SweepArray]


class ScanGrid:
    """Where each of a scan's points, in whatever order, lies on its array."""

    def __init__(self, geometry: Geometry, positions_m: FloatArray) -> None:
        self._geometry = geometry
        self._points: IndexArray = np.full(geometry.shape, _MISSING, np.intp)
        self._points.flat[geometry.nearest_point(positions_m)] = np.arange(len(positions_m))

    def field(self, sweeps: Sweeps) -> Field:
        """A missing point counts as zero."""

        def at(steps: Places, rings: Places) -> SweepArray:
            points = self._points[steps, rings]
            present = points != _MISSING
            if present.all():
                return np.ascontiguousarray(sweeps.read(points))
            ring = np.zeros((len(points), len(sweeps.frequencies_hz)), np.complex64)
            if present.any():
                ring[present] = sweeps.read(points[present])
            return ring

        return Field(self._geometry, sweeps.frequencies_hz, at)


class Synthesizer:
    """The sweeps that one or more waves give at any positions."""

    def __init__(self, waves: Sequence[Wave], band: Band) -> None:
        self._waves, self._frequencies_hz = waves, band.frequencies_hz
        self._spectra = [(abs(w.amplitude) * w.spectrum(band)).astype(np.complex64) for w in waves]

    def at(self, positions_m: FloatArray) -> SweepArray:
        total = self._one_at(0, positions_m)
        for index in range(1, len(self._waves)):
            total += self._one_at(index, positions_m)
        return total

    def sweeps(self, positions_m: FloatArray, geometry: Geometry | None = None) -> Sweeps:
        """As a scan, which takes no memory."""
        return Sweeps(
            positions_m, self._frequencies_hz, lambda points: self.at(positions_m[points]), geometry
        )

    def field(self, geometry: Geometry) -> Field:
        def at(steps: Places, rings: Places) -> SweepArray:
            return self.at(geometry.positions_at_m(np.asarray(steps), np.asarray(rings)))

        return Field(geometry, self._frequencies_hz, at)

    def _one_at(self, index: int, positions_m: FloatArray) -> SweepArray:
        front = self._waves[index].front(positions_m)
        sweeps = phasors(front.extra_s, self._frequencies_hz)
        sweeps *= self._spectra[index]
        parts = sweeps.view(np.float32)
        parts *= front.gain.astype(np.float32)[:, None]
        return sweeps
