"""Sweeps by their place on an array, read or worked out one ring at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.compiled import F32, F64, Singles, compiled, reads, writes
from processing.data.sweeps import Sweeps
from processing.likelihood.kernels import add_waves
from processing.model.band import Band
from processing.model.paths import Paths
from processing.model.wave import Wave
from processing.model.wavefront import wavenumber_rad_m
from scans.conventions import FloatArray, IndexArray, SweepArray
from scans.geometry import Geometry, Torus

_MISSING = -1
_CHECK_EVERY_POINTS, _IDEAL_RAD = 97, 1e-5

Places = IndexArray | int


@dataclass(frozen=True, eq=False)
class Field:
    """`add(total, azimuth_steps, rings, weight)` adds the sweeps of one ring to `total`.

    Adding in place spares the memory traffic that would otherwise be most of the work.
    """

    geometry: Geometry
    frequencies_hz: FloatArray
    add: Callable[[SweepArray, Places, Places, float], None]

    def at(self, steps: Places, rings: Places) -> SweepArray:
        total = np.zeros((np.broadcast(steps, rings).size, len(self.frequencies_hz)), np.complex64)
        self.add(total, steps, rings, 1.0)
        return total


class Synthesizer:
    """The sweeps that these waves give at any positions."""

    def __init__(self, waves: Sequence[Wave], band: Band) -> None:
        self.frequencies_hz, self._band = band.frequencies_hz, band
        self._paths = Paths.of(waves)
        spectra = self._paths.weights * self._paths.spectra(band, 0)
        self._spectra = np.stack([spectra.real, spectra.imag], axis=1, dtype=np.float32)

    def add(self, total: SweepArray, positions_m: FloatArray, weight: FloatArray | float) -> None:
        front, offsets_hz = self._paths.front(positions_m), self._band.offsets_hz.astype(np.float32)
        gains = (weight * front.gain).astype(np.complex64).view(np.float32)
        parts = total.view(np.float32)
        add_waves(parts, self._band.centre_hz, offsets_hz, front.extra_s, gains, self._spectra)

    def at(self, positions_m: FloatArray) -> SweepArray:
        total = np.zeros((len(positions_m), len(self.frequencies_hz)), np.complex64)
        self.add(total, positions_m, 1.0)
        return total

    def field(self, geometry: Geometry) -> Field:
        def add(total: SweepArray, steps: Places, rings: Places, weight: float) -> None:
            self.add(total, geometry.positions_at_m(np.asarray(steps), np.asarray(rings)), weight)

        return Field(geometry, self.frequencies_hz, add)


class ScanGrid:
    """Where a scan's points, in whatever order, lie on its array. A missing one counts as zero."""

    def __init__(self, geometry: Geometry, positions_m: FloatArray) -> None:
        self._geometry, self._positions_m = geometry, positions_m
        self._points: IndexArray = np.full(geometry.shape, _MISSING, np.intp)
        self._points.flat[geometry.nearest_point(positions_m)] = np.arange(len(positions_m))

    def measured(self, sweeps: Sweeps) -> Field:
        def add(total: SweepArray, steps: Places, rings: Places, weight: float) -> None:
            points, weights = self._ring(steps, rings, weight)
            parts = np.ascontiguousarray(sweeps.read(points)).view(np.float32)
            _add_weighted(total.view(np.float32), parts, weights)

        return Field(self._geometry, sweeps.frequencies_hz, add)

    def synthesized(self, waves: Synthesizer, mode_count: int) -> Field:
        """A field whose first `mode_count` azimuth modes are those of the waves in this scan."""
        if coarser := self._coarser_twin(waves.frequencies_hz, mode_count):
            return waves.field(coarser)

        def add(total: SweepArray, steps: Places, rings: Places, weight: float) -> None:
            points, weights = self._ring(steps, rings, weight)
            waves.add(total, self._positions_m.take(points, axis=0), weights)

        return Field(self._geometry, waves.frequencies_hz, add)

    def _coarser_twin(self, frequencies_hz: FloatArray, mode_count: int) -> Geometry | None:
        """Fewer azimuth steps give the same modes, if they do not alias and the scan is ideal."""
        geometry, wavenumber = self._geometry, wavenumber_rad_m(frequencies_hz.max())
        if not isinstance(geometry, Torus) or len(self._positions_m) < geometry.point_count:
            return None
        # A wave has no mode much past kr.
        top = wavenumber * geometry.ring_radii_m().max()
        steps = fft.next_fast_len(int(top + 8 * top ** (1 / 3)) + mode_count // 2 + 40)
        sample_m = self._positions_m[::_CHECK_EVERY_POINTS]
        places = np.divmod(geometry.nearest_point(sample_m), geometry.shape[1])
        off_rad = wavenumber * np.abs(geometry.positions_at_m(*places) - sample_m).max()
        if steps >= geometry.shape[0] or off_rad > _IDEAL_RAD:
            return None
        return geometry.model_copy(update={"points": (steps, geometry.shape[1])})

    def _ring(self, steps: Places, rings: Places, weight: float) -> tuple[IndexArray, FloatArray]:
        """The first point stands in for any that is missing, with no weight."""
        points = self._points[steps, rings]
        return np.maximum(points, 0), np.where(points == _MISSING, 0.0, weight)


@compiled(writes(F32, 2), reads(F32, 2), reads(F64, 1))
def _add_weighted(total: Singles, sweeps: Singles, weights: FloatArray) -> None:
    for point in range(len(total)):
        weight = np.float32(weights[point])
        for k in range(total.shape[1]):
            total[point, k] += weight * sweeps[point, k]
