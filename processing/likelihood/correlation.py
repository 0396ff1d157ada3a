"""One pass over some sweeps: subtract arrivals, and correlate what is left with each of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.compiled import Singles
from processing.likelihood.kernels import subtract_and_correlate
from processing.model.arrival import Arrival, VirtualArray
from processing.model.wavefront import wavenumber_rad_m
from scans.conventions import ComplexArray, FloatArray, SweepArray


class Correlation:
    """`residual` is the sweeps less `share` of each arrival, and `energy` its sum of squares.

    With `fit_gains`, blocked waves, and all waves on an array that is not coherent, first get
    their gain at each point from the sweeps; `arrivals` holds them so. With y the residual times
    the conjugate of an arrival without its gains, `sums` (W, n) is Σy over frequency, `moments`
    is Σy(k - kc), and `beams` (W, K) is Σy × gains* over the points.
    """

    def __init__(
        self,
        sweeps: SweepArray,
        array: VirtualArray,
        arrivals: Sequence[Arrival],
        share: float = 1.0,
        *,
        fit_gains: bool = False,
    ) -> None:
        self._array = array
        band, waves, (points, count) = array.band, len(arrivals), sweeps.shape
        free_parts = [(int(a.wave.blocked) if array.coherent else 2) * fit_gains for a in arrivals]
        gains = np.array([a.gains for a in arrivals], np.complex64).reshape(waves, points, 1)
        weights = [a.pattern_weights for a in arrivals if a.pattern_weights is not None]
        pattern_spectra = array.pattern.spectra[: None if weights else 0]
        weights_shape = (waves, points, len(pattern_spectra), 1)
        self.residual: SweepArray = np.empty(sweeps.shape, np.complex64)
        by_point = np.empty((waves, points, 2), np.complex64)
        by_frequency = np.empty((waves, 2, count), np.float32)
        self.energy: float = subtract_and_correlate(
            sweeps.view(np.float32),
            band.frequencies_hz,
            band.exact_step_hz,
            (wavenumber_rad_m(1.0) * band.offsets_hz).astype(np.float32),
            np.array([a.extra_s for a in arrivals]).reshape(waves, points),
            _as_rows(np.array([a.spectrum for a in arrivals]).reshape(waves, count)),
            np.array(weights, np.complex64, order="C").reshape(weights_shape).view(np.float32),
            _as_rows(pattern_spectra),
            np.array(free_parts, np.intp),
            share,
            gains.view(np.float32),
            self.residual.view(np.float32),
            by_point.view(np.float32),
            by_frequency,
        )
        self.sums: ComplexArray = by_point[..., 0].astype(np.complex128)
        self.moments: ComplexArray = by_point[..., 1].astype(np.complex128)
        self.beams: ComplexArray = by_frequency[:, 0] + np.complex128(1j) * by_frequency[:, 1]
        self.arrivals = tuple(
            replace(arrival, gains=fitted[:, 0].astype(np.complex128)) if is_free else arrival
            for arrival, fitted, is_free in zip(arrivals, gains, free_parts, strict=True)
        )

    def track_power(self, index: int) -> float:
        """The residual's mean power along one wave's delay track. For noise, its variance."""
        sums, arrival = self.sums[index], self.arrivals[index]
        if not self._array.coherent:  # free gains took the sums, and left the next moment
            band = self._array.band
            sums = self.moments[index] / wavenumber_rad_m(band.rms_width_hz)
        power = float(np.vdot(sums, sums).real) / (len(sums) * arrival.spectrum_energy)
        # A blocked wave's gains took the half that is in phase.
        return 2 * power if arrival.wave.blocked and self._array.coherent else power

    def track_parts(self, index: int) -> FloatArray:
        """Twice the parts of `track_power` in phase with the wave and in quadrature."""
        arrival = self.arrivals[index]
        turned = self.sums[index] * np.exp(-1j * np.angle(arrival.gains))
        parts = np.array([turned.real @ turned.real, turned.imag @ turned.imag])
        return 2 * parts / (len(turned) * arrival.spectrum_energy)

    def best_amplitude(self, index: int) -> complex:
        """The least-squares amplitude of a wave that was given none."""
        arrival = self.arrivals[index]
        norm = np.vdot(arrival.unit_gains, arrival.unit_gains).real * arrival.spectrum_energy
        return complex(np.vdot(arrival.unit_gains, self.sums[index]) / max(norm, 1e-300))


def _as_rows(spectra: ComplexArray) -> Singles:
    rows = np.empty((len(spectra), 2, spectra.shape[1]), np.float32)
    rows[:, 0], rows[:, 1] = spectra.real, spectra.imag
    return rows
