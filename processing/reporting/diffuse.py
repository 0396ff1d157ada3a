"""The diffuse tail of a residual, in RIMAX's form (Richter, 2005).

    P(τ) = noise + (power / decay) × exp(-(τ - onset) / decay)   for τ > onset

It is smeared by the sweep's window, and by a rise time for the delays across the array.
"""

import numpy as np

from processing.likelihood.covariance import OVERSAMPLING, delay_powers
from processing.likelihood.fit import Fit
from processing.likelihood.thresholds import chi_square
from processing.results.findings import DiffusePower
from scans.conventions import FloatArray

_MAX_STEPS, _CONVERGED_STEP = 60, 1e-3
_LONGEST_DECAY_RANGES = 4.0
_LEAST_CONTRAST = 1.5  # of a tail's peak over its trough; the paths' misfit can give less


def diffuse_tail(fit: Fit, channel: int) -> tuple[DiffusePower | None, float]:
    """The tail, if the residual has one, and the noise beneath it."""
    part, covariance = fit.channels[channel], fit.covariances[channel]
    band, level = part.array.band, covariance.noise
    if not covariance.has_diffuse_floor:
        return None, level
    # Where a track's power stands far above the floor, it is no part of a tail.
    weights = (
        np.minimum(2 * covariance.floor / covariance.unit / covariance.model, 1.0) ** 4 + 1e-30
    )
    profile = np.average(covariance.powers, axis=0, weights=weights) * covariance.unit / level
    delays_s, bins = band.profile_delays_s(OVERSAMPLING), len(profile)
    bin_s = band.range_s / bins
    pulse = delay_powers(np.ones((1, len(band)), np.complex64), band, band.window)[0].astype(float)
    smear = np.fft.rfft(np.roll(pulse / pulse.sum(), round(delays_s[0] / bin_s)))
    turns = 2 * np.pi * np.fft.rfftfreq(bins)

    def log_model(values: FloatArray) -> FloatArray:
        """Times are in bins, and all but the onset are logarithms."""
        (noise, power, decay, rise), onset = np.exp(values[:4]), values[4]
        tail = np.exp(-1j * turns * onset - (turns * rise) ** 2 / 2) / (1 + 1j * turns * decay)
        return np.log(noise + power * np.maximum(bins * np.fft.irfft(tail * smear, bins), 0.0))

    def cost(values: FloatArray) -> float:
        """Whittle's, for one look at one delay."""
        logs = log_model(values)
        return float(np.mean(logs + profile * np.exp(-logs)))

    values = min(_guesses(profile), key=cost)
    low = [np.log(1e-3), -np.inf, np.log(0.1), np.log(0.1), -np.inf]
    high = [np.inf, np.inf, np.log(_LONGEST_DECAY_RANGES * bins), np.log(bins / 8), np.inf]
    for _ in range(_MAX_STEPS):  # Fisher scoring
        logs = log_model(values)
        slopes = np.array([log_model(values + 1e-5 * unit) - logs for unit in np.eye(5)]) / 1e-5
        step = np.linalg.solve(
            slopes @ slopes.T + 1e-3 * np.eye(5), slopes @ (profile * np.exp(-logs) - 1)
        )
        step, before = step / max(1.0, np.abs(step).max()), cost(values)
        while (
            np.abs(step).max() > _CONVERGED_STEP and cost((values + step).clip(low, high)) > before
        ):
            step /= 2
        if np.abs(step).max() <= _CONVERGED_STEP:
            break
        values = (values + step).clip(low, high)

    (noise, _, decay, rise), onset = np.exp(values[:4]), values[4]
    looks = part.residual.size / 2  # the window halves them
    gain = looks * (np.log(profile.mean()) + 1 - cost(values))
    power = (profile.mean() - noise) * level
    stands_out = np.ptp(log_model(values)) > np.log(_LEAST_CONTRAST)
    # What one missed path or one poor fit leaves falls off as fast as it rose.
    if (
        2 * gain < chi_square(4, bins)
        or power <= 0
        or not stands_out
        or decay < 2 * max(rise, OVERSAMPLING)
    ):
        return None, level
    onset_s = delays_s[0] + onset % bins * bin_s
    found = DiffusePower(
        float(10 * np.log10(power)), float(onset_s * 1e9), float(decay * bin_s * 1e9)
    )
    return found, float(noise * level)


def _guesses(profile: FloatArray) -> list[FloatArray]:
    """A tail that starts at the steepest rise, or at the peak, with decays from short to long."""
    logs = np.log(profile)
    rises = sum(np.roll(logs, -shift) - np.roll(logs, shift) for shift in range(1, 9))
    noise = min(float(profile.min()), 1.0)
    power = max(profile.mean() - noise, 1e-3)
    return [
        np.array([*np.log([noise, power, decay, OVERSAMPLING]), onset])
        for onset in (np.argmax(rises), np.argmax(profile))
        for decay in np.geomspace(2 * OVERSAMPLING, len(profile), 7)
    ]
