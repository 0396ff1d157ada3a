"""One pass over some sweeps: subtract waves, and correlate what is left with each of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.likelihood.kernels import subtract_and_correlate
from processing.model.band import Band
from processing.model.wave import Wave
from scans.conventions import FloatArray, IndexArray, SweepArray


class Correlation:
    """`residual` is the sweeps less the waves, and `energy` is its sum of squares."""

    def __init__(
        self, sweeps: SweepArray, positions_m: FloatArray, band: Band, waves: Sequence[Wave]
    ) -> None:
        self._band, self._waves = band, waves
        self._fronts = [wave.front(positions_m) for wave in waves]
        points, count = sweeps.shape
        spectra = np.array([wave.spectrum(band) for wave in waves]).reshape(-1, count)
        self._spectrum_energies = np.sum(np.abs(spectra) ** 2, axis=1)
        gains = [abs(w.amplitude) * f.gain for w, f in zip(waves, self._fronts, strict=True)]
        self._gains = np.array(gains, np.float32).reshape(-1, points)
        self.residual: SweepArray = np.empty(sweeps.shape, np.complex64)
        self._by_point = np.empty((len(waves), points, 2), np.complex64)
        self._by_frequency = np.zeros((len(waves), 2, count), np.float32)
        self.energy: float = subtract_and_correlate(
            np.ascontiguousarray(sweeps).view(np.float32),
            band.frequencies_hz,
            (band.frequencies_hz / band.centre_hz).astype(np.float32),
            np.array([front.extra_s for front in self._fronts]).reshape(-1, points),
            self._gains,
            np.stack([spectra.real, spectra.imag], axis=1).astype(np.float32),
            self.residual.view(np.float32),
            self._by_point.view(np.float32),
            self._by_frequency,
        )

    def gradient(self, index: int) -> FloatArray:
        """Re(Jᴴ × residual), for the Jacobian J of one wave by its parameters."""
        plain, by_frequency = (self._by_point[index] * self._gains[index][:, None]).T
        extra_slopes, gain_slopes = self._fronts[index].slopes()
        geometry = gain_slopes @ plain.real - self._band.wavenumber_rad_m * (
            extra_slopes @ by_frequency.imag
        )
        beam = self._by_frequency[index, 0] + 1j * self._by_frequency[index, 1]
        slopes = self._waves[index].log_spectrum_slopes(self._band)
        return np.concatenate([geometry, (slopes.conj() @ beam).real])

    def residue(self, index: int) -> float:
        """The residual's mean power along one wave's delay track. For noise, its variance."""
        plain = self._by_point[index, :, 0].astype(np.complex128)
        return float(np.mean(np.abs(plain) ** 2) / self._spectrum_energies[index])

    def best_amplitude(self, index: int) -> complex:
        """The least-squares amplitude of a wave that was given none."""
        gain = self._fronts[index].gain
        matched = gain @ self._by_point[index, :, 0]
        return complex(matched / (gain @ gain * self._spectrum_energies[index]))


def negated(waves: Sequence[Wave]) -> list[Wave]:
    """Subtracting these puts `waves` back."""
    return [replace(wave, amplitude=-wave.amplitude) for wave in waves]


def less_waves(sweeps: Sweeps, waves: Sequence[Wave], centre_m: FloatArray | float = 0.0) -> Sweeps:
    """The same scan with waves subtracted as it is read. They are referred to `centre_m`."""
    if not waves:
        return sweeps
    band = Band(sweeps.frequencies_hz)

    def read(points: IndexArray) -> SweepArray:
        positions_m = sweeps.positions_m[points] - centre_m
        return Correlation(sweeps.read(points), positions_m, band, waves).residual

    return replace(sweeps, read=read)
