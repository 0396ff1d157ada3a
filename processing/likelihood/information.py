"""A wave's derivatives by its own parameters and the rig's, and the products that a fit needs.

Each derivative is the wave, times a real factor of the point, times a factor of the frequency:

    ∂s/∂θ = s(n, f) × row(n) × factor(f)

A path length has the factor -jk, a gain 1 and a phase j. So the Jacobian J, which is many times
the size of the scan, is never formed.
"""

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.kernels import phasors
from processing.model.arrival import Arrival, VirtualArray
from processing.model.mechanics import MechanicalFlaw
from processing.model.ripple import AntennaRipple, CableLoss, ProbeRipple
from processing.model.wave import ANGLES
from processing.model.wavefront import wavenumber_rad_m
from scans.conventions import FloatArray, SweepArray

_LENGTH, _GAIN, _PHASE, _DELAY = range(4)
# Direction and curvature each have a second term, for the fall of amplitude across the array. It
# matters at long wavelengths, and for the distance of a source on a circle's axis.
_TWICE = 3


class Derivatives:
    """Vectors and matrices run over the wave's parameters, and then the rig's if `with_rig`."""

    def __init__(self, array: VirtualArray, arrival: Arrival, with_rig: bool) -> None:
        self.arrival, band, wave = arrival, array.band, arrival.wave
        self._frequencies_hz = band.frequencies_hz
        k, ones = wavenumber_rad_m(1.0) * band.frequencies_hz, np.ones(len(band))
        lengths, spreading = arrival.front.slopes()
        if with_rig and array.rig.kind:
            # The rig's terms leave out the slight change of level, which must not tell them apart.
            spreading[ANGLES] = 0.0
        rows = [np.ones((1, len(array))), spreading, lengths]
        factors = [-1j * k, ones, 1j * ones, -1j * (k - band.wavenumber_rad_m)]
        factors += list(band.shape_terms[: len(wave.shape)])
        # Each term is a row and a factor, by their numbers.
        terms = [(row, _GAIN) for row in (1, 2, 3)] + [(row, _LENGTH) for row in (4, 5, 6)]
        terms += [(0, factor) for factor in (_DELAY, _GAIN, _PHASE, *range(4, len(factors)))]
        for flaw in array.rig.flaws if with_rig else ():
            first = sum(map(len, rows))
            if isinstance(flaw, MechanicalFlaw):
                along = np.vstack([-arrival.front.towards_source, rows[0]])
                rows.append(np.einsum("pin,in->pn", flaw.fields(array.points), along))
                terms += [(first + row, _LENGTH) for row in range(len(rows[-1]))]
            elif isinstance(flaw, CableLoss):
                rows.append(flaw.shapes(array.points))
                terms += [(first + row, _GAIN) for row in range(len(rows[-1]))]
            elif isinstance(flaw, ProbeRipple):
                rows.append(flaw.shapes(array.seen_by_probe(arrival.front)))
                terms += [(first + r, f) for f in (_GAIN, _PHASE) for r in range(len(rows[-1]))]
            elif isinstance(flaw, AntennaRipple):
                terms += [(0, len(factors) + factor) for factor in range(len(flaw.priors))]
                factors += list(flaw.shapes_on(band))
        self._rows, self._factors = np.vstack(rows), np.array(factors)
        self._row_of, self._factor_of = np.array(terms).T
        self._at_mid_band = np.array([-1j * band.wavenumber_rad_m, 1, 1j])
        if wave.blocked or not array.coherent:
            # A gain that is free at each point takes up the mean of every factor.
            means = self._factors @ np.abs(arrival.spectrum) ** 2 / arrival.spectrum_energy
            taken = means.real if array.coherent else means
            self._factors -= taken[:, None]
            self._at_mid_band -= taken[:_DELAY]

    def gradient(self, left: Correlation, index: int) -> FloatArray:
        """Re(Jᴴ × residual)."""
        conjugate = self.arrival.gains.conj()
        by_point = (self._at_mid_band.conj()[:, None] * (conjugate * left.sums[index])).real
        by_point[_LENGTH] -= (conjugate * left.moments[index]).imag
        over_points = (self._rows @ by_point.T)[self._row_of, self._factor_of.clip(0, _PHASE)]
        over_band = (self._factors.conj() @ left.beams[index]).real[self._factor_of]
        return _folded(np.where(self._row_of > 0, over_points, over_band))

    def with_itself(self) -> FloatArray:
        """Re(JᴴJ)."""
        rows = self._rows * np.abs(self.arrival.gains)
        factors = (self._factors * np.abs(self.arrival.spectrum)).view(np.float64)
        over_points = (rows @ rows.T)[self._row_of][:, self._row_of]
        over_band = (factors @ factors.T)[self._factor_of][:, self._factor_of]
        return _folded(_folded(over_points * over_band).T)

    def with_other(self, other: "Derivatives") -> FloatArray:
        """Re(Jᴴ × the other's J)."""
        beats = phasors(other.arrival.extra_s - self.arrival.extra_s, self._frequencies_hz)
        gains = self.arrival.gains.conj() * other.arrival.gains
        scale = max(float(np.abs(gains).max()), 1e-300)  # single precision has little range
        beats *= (gains / scale).astype(np.complex64)[:, None]
        own, others = (one._factors * one.arrival.spectrum for one in (self, other))
        products = (own.conj() * beats.sum(axis=0, dtype=np.complex128) @ others.T).real
        products = products[self._factor_of][:, other._factor_of]
        self._fill_point_terms(products, other, beats)
        other._fill_point_terms(products.T, self, beats.conj())
        return _folded(_folded(scale * products).T).T

    def _fill_point_terms(self, into: FloatArray, other: "Derivatives", beats: SweepArray) -> None:
        others = other._factors * other.arrival.spectrum
        other_rows = other._rows[other._row_of]
        for factor in (_LENGTH, _GAIN, _PHASE):
            terms = (self._factor_of == factor) & (self._row_of > 0)
            if terms.any():
                pairs = (self._factors[factor] * self.arrival.spectrum).conj() * others
                weights = (pairs.astype(np.complex64) @ beats.T).real[other._factor_of]
                into[terms] = self._rows[self._row_of[terms]] @ (other_rows * weights).T


def _folded(by_term: FloatArray) -> FloatArray:
    by_parameter = by_term[_TWICE:].copy()
    by_parameter[:_TWICE] += by_term[:_TWICE]
    return by_parameter
