"""The one false-alarm rate, and the levels that follow from it."""

from statistics import NormalDist

import numpy as np

from processing.model.aperture import Aperture
from processing.model.band import Band

# The chance that a scan gives a path, a flaw of the rig or a diffuse tail that is not there.
FALSE_ALARM_RATE = 1e-3


def detection_threshold(aperture: Aperture, band: Band) -> float:
    """The level u that the highest peak of noise passes at the false-alarm rate.

    P = exp(-u) × Π (1 + extent × √(u/π)), over two angles, curvature and delay, with each extent
    in radians of RMS phase. That is the Euler characteristic of a χ² field (Worsley, 1994).
    """
    k = band.wavenumber_rad_m
    extents_rad = np.array(
        [
            *np.sqrt(4 * np.pi) * k * aperture.spreads_m[:2],
            k * aperture.width_m**2 * aperture.max_curvature_per_m / 2,
            2 * np.pi * band.rms_width_hz * band.range_s,
        ]
    )
    level = 20.0
    for _ in range(4):
        level = np.log1p(extents_rad * np.sqrt(level / np.pi)).sum() - np.log(FALSE_ALARM_RATE)
    return float(level)


def deviations(trials: float = 1, rate: float = FALSE_ALARM_RATE) -> float:
    """The standard deviations that the largest of so many normal values passes at that rate."""
    return -NormalDist().inv_cdf(min(rate / trials, 0.5))


def power_ratio(freedom: float, trials: float = 1) -> float:
    """How far chance lifts the mean power of so many complex values above its expectation.

    The cube root of such a mean is nearly normal (Wilson and Hilferty, 1931).
    """
    variance = 1 / (9 * max(freedom, 0.5))
    return float((1 - variance + deviations(trials) * np.sqrt(variance)) ** 3)


def chi_square(freedom: float, trials: float = 1) -> float:
    """What chance gives so many real values, of unit variance, in their sum of squares."""
    return max(freedom, 1.0) * power_ratio(freedom / 2, trials)
