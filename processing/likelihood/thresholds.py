"""Every limit that decides what is reported. The statistical ones follow from one rate."""

import numpy as np
from scipy.special import chdtri, ndtri

from processing.model.aperture import Aperture
from processing.model.band import Band

# The chance that a scan gives a path, a flaw of the rig or a diffuse tail that is not there.
FALSE_ALARM_RATE = 1e-3

# What the model cannot be trusted with, however low the noise.
DYNAMIC_RANGE_DB = 80
RIG_MODEL_ACCURACY_DB = 50  # at one point; no sum of smooth terms follows a rig more closely
UNRESOLVED_COHERENCE = 0.95  # two waves this alike are one that the model does not quite fit
# With less of its energy in a plain wave, one with a shadow or a shaped spectrum could be anything.
LEAST_WAVE_SHARE = 0.3
# More tilt than this, unless the strongest wave has it too, marks a piece of the band's edge.
MAX_TILT_DB = 40

# A wave that holds this much of the power on its track needs no proof that its phases agree,
# which a handful of points could never give.
DOMINANT_SHARE = 2 / 3
# A stronger wave's misfit can pass for a weaker wave on its track, or this near in angle and delay.
SHARED_TRACK, NEAR_RAD, NEAR_CELLS = 0.25, 8.0, 5.0
SAME_DIRECTION_RAD = 0.5
# That misfit is smooth, so it has about this many degrees of freedom rather than one a point.
MISFIT_FREEDOM = 16
# A rig must not bend to a misfit that it cannot mend, so its fit grants one at most this many.
RIG_MISFIT_FREEDOM = 128
# An echo from the same direction that is weaker than this is first offered to the antennas' ripple.
ECHO_DB = -14
# A shadow leaves this many times more in phase with its wave than in quadrature.
SHADOW_RATIO = 4.0

FLAWS_TESTED = 10  # about so many of a rig's flaws share the false-alarm rate
STUCK_SHARE = 0.02  # of the waves' power; a larger misfit may be a local minimum of the fit
LIKE_WAVE_SHARE = 0.01  # of the strongest's power, for a second wave to show the cable's loss
TAIL_CONTRAST = 1.5  # a diffuse tail's peak over its trough; the paths' misfit can give less

# What a result mentions: a distance in standard errors, and a rival in log likelihood.
DISTANCE_DEVIATIONS = 3.0
RIVAL_LOG_LIKELIHOOD = -float(np.log(FALSE_ALARM_RATE))


def glrt(energy: float, level: float, freedom: float) -> float:
    """-ln P(one beam gains `energy` by chance), for a `level` measured on `freedom` values."""
    return freedom * float(np.log1p(max(energy, 0.0) / (freedom * level)))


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
    return -float(ndtri(min(rate / trials, 0.5)))


def chi_square(freedom: float, trials: float = 1) -> float:
    return float(chdtri(max(freedom, 1.0), FALSE_ALARM_RATE / trials))


def power_ratio(freedom: float, trials: float = 1) -> float:
    """How far chance lifts the mean power of so many complex values above its expectation."""
    return chi_square(2 * freedom, trials) / max(2 * freedom, 1.0)
