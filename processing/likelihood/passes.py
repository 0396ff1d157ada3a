"""The two passes over some sweeps: add paths to them, and correlate them with paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from processing.likelihood.kernels import add_waves, correlate_waves
from processing.model.arrival import Arrivals
from processing.model.wavefront import wavenumber_rad_m
from processing.threads import in_parts
from scans.conventions import ComplexArray, FloatArray, SweepArray


@dataclass(frozen=True, eq=False)
class Correlation:
    """With y = sweeps × the conjugate of a path of weight 1, at each point and frequency:

    `sums` (L, n) is Σy over frequency, `moments` (L, n) is Σy(k - kc), and `beams` (L, K) is Σy
    over the points.
    """

    sums: ComplexArray
    moments: ComplexArray
    beams: ComplexArray


def add(sweeps: SweepArray, arrivals: Arrivals, weights: ComplexArray) -> None:
    """Add each path to the sweeps, in place, with its weight."""
    for gains, spectra in _layers(arrivals):
        weighted = (weights[:, None] * gains).astype(np.complex64)

        def add_at(points: slice, gains: SweepArray = weighted, spectra: Any = spectra) -> None:
            waves = _waves(arrivals, np.s_[:, points], gains, spectra)
            add_waves(sweeps[points].view(np.float32), *waves)

        in_parts(add_at, len(sweeps), sweeps.size * len(weights))


def correlate(sweeps: SweepArray, arrivals: Arrivals) -> Correlation:
    sums, moments = np.zeros((2, *arrivals.gains.shape), complex)
    beams = np.zeros(arrivals.spectra.shape, complex)

    def correlate_with(rows: slice) -> None:
        for gains, spectra in _layers(arrivals):
            by_point = np.empty((*sums[rows].shape, 2), np.complex64)
            by_frequency = np.empty((*beams[rows].shape, 1), np.complex64)
            waves = _waves(arrivals, rows, gains, spectra[rows])
            views = by_point.view(np.float32), by_frequency.view(np.float32)
            correlate_waves(sweeps.view(np.float32), *waves, *views)
            sums[rows] += by_point[..., 0]
            moments[rows] += wavenumber_rad_m(1.0) * by_point[..., 1]
            beams[rows] += by_frequency[..., 0] * spectra[rows].conj()

    in_parts(correlate_with, len(sums), sweeps.size * len(sums))
    return Correlation(sums, moments, beams)


def powers_along(sweeps: SweepArray, arrivals: Arrivals) -> FloatArray:
    """The power on each path's track at each point, (L, n), in units of the variance of a sample.

    It is that which a probe of the same mean gain at all points would have received.
    """
    energies = arrivals.point_energies + 1e-3 * arrivals.point_energies.mean(axis=1, keepdims=True)
    return np.abs(correlate(sweeps, arrivals).sums / energies) ** 2 * energies.mean(
        axis=1, keepdims=True
    )


def _layers(arrivals: Arrivals) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Gains and spectra. A pattern that changes with frequency makes each path a sum of several."""
    if arrivals.pattern_weights is None or arrivals.pattern_spectra is None:
        yield arrivals.gains, arrivals.spectra
        return
    for weights, spectrum in zip(arrivals.pattern_weights, arrivals.pattern_spectra, strict=True):
        yield arrivals.gains * weights, arrivals.spectra * spectrum


def _waves(arrivals: Arrivals, part: Any, gains: Any, spectra: ComplexArray) -> tuple[Any, ...]:
    """The kernels' arguments, for a part of the gains and delays."""
    return (
        arrivals.band.centre_hz,
        arrivals.band.offsets_hz.astype(np.float32),
        np.ascontiguousarray(arrivals.extra_s[part]),
        np.ascontiguousarray(gains[part], np.complex64).view(np.float32),
        np.stack([spectra.real, spectra.imag], axis=1, dtype=np.float32),
    )
