"""The Fisher matrix of a group of waves, less its factor 2/σ².

A wave's derivative by any parameter is the wave, times a factor of the point, times a factor of
the frequency. So the Jacobian, which is many times the size of the scan, is never formed.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from processing.likelihood.kernels import phasors
from processing.model.band import Band
from processing.model.wave import GEOMETRY, Wave
from processing.model.wavefront import wavenumber_rad_m
from scans.conventions import FloatArray

_SAMPLES_PER_BLOCK = 1 << 19


def parameter_slices(waves: Sequence[Wave]) -> list[slice]:
    """Where each wave's parameters lie in the group's vector."""
    ends = np.cumsum([wave.parameter_count for wave in waves])
    return [slice(end - wave.parameter_count, end) for wave, end in zip(waves, ends, strict=True)]


def information_per_point(waves: Sequence[Wave], positions_m: FloatArray, band: Band) -> FloatArray:
    """Re(JᴴJ), as a mean over these points."""
    factors = [_Factors(wave, positions_m, band) for wave in waves]
    places = parameter_slices(waves)
    matrix = np.empty((places[-1].stop, places[-1].stop))
    for i, j in combinations_with_replacement(range(len(waves)), 2):
        block = factors[i].with_itself() if i == j else factors[i].with_other(factors[j])
        matrix[places[i], places[j]], matrix[places[j], places[i]] = block, block.T
    return matrix / len(positions_m)


class _Factors:
    def __init__(self, wave: Wave, positions_m: FloatArray, band: Band) -> None:
        self.band = band
        front = wave.front(positions_m)
        extra_slopes, gain_slopes = front.slopes()
        self.extra_s = front.extra_s
        self.gain_slopes = gain_slopes * front.gain
        # Each geometric parameter has its own factor of the point; all others share the last.
        self.by_point = np.vstack([extra_slopes * front.gain, front.gain])
        self.point_factor = np.minimum(np.arange(wave.parameter_count), GEOMETRY.stop)
        by_length = -1j * wavenumber_rad_m(1.0) * band.frequencies_hz
        self.spectrum = abs(wave.amplitude) * wave.spectrum(band)
        slopes = np.vstack([*[by_length] * GEOMETRY.stop, wave.log_spectrum_slopes(band)])
        self.by_frequency = slopes * self.spectrum

    def with_itself(self) -> FloatArray:
        over_points = (self.by_point @ self.by_point.T)[self.point_factor][:, self.point_factor]
        block = over_points * (self.by_frequency.conj() @ self.by_frequency.T).real
        # What the fall of amplitude across the array adds. It matters at long wavelengths, and
        # where the phase tells nothing, as for the distance of a source on a circle's axis.
        energy = np.vdot(self.spectrum, self.spectrum).real
        block[GEOMETRY, GEOMETRY] += energy * (self.gain_slopes @ self.gain_slopes.T)
        mixed = np.outer(
            self.gain_slopes @ self.by_point[-1],
            (self.by_frequency[GEOMETRY.stop :] @ self.spectrum.conj()).real,
        )
        block[GEOMETRY, GEOMETRY.stop :] += mixed
        block[GEOMETRY.stop :, GEOMETRY] += mixed.T
        return block

    def with_other(self, other: "_Factors") -> FloatArray:
        count = len(self.band)
        products = (self.by_point[:, None] * other.by_point).reshape(16, -1).astype(np.float32)
        lags_s = other.extra_s - self.extra_s
        over_points = np.zeros((16, count), np.complex128)
        step = max(1, _SAMPLES_PER_BLOCK // count)
        for start in range(0, len(lags_s), step):
            beats = phasors(lags_s[start : start + step], self.band.frequencies_hz)
            parts = products[:, start : start + step] @ beats.view(np.float32)
            over_points += parts.view(np.complex64)
        paired = over_points.reshape(4, 4, count)[self.point_factor][:, other.point_factor]
        return np.einsum("pk,pqk,qk->pq", self.by_frequency.conj(), paired, other.by_frequency).real
