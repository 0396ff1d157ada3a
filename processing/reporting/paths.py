"""Fitted waves as paths: seen from the origin, with their standard errors."""

from dataclasses import replace

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.likelihood.thresholds import DISTANCE_DEVIATIONS
from processing.likelihood.whole_scan import WholeFit
from processing.model.arrival import Arrival
from processing.model.bounds import Precision
from processing.model.mechanics import MechanicalFlaw
from processing.model.ripple import ProbeRipple
from processing.model.wave import DELAY, GAIN, PHASE, Wave
from processing.model.wavefront import tangent_axes, wavenumber_rad_m
from processing.results.estimate import RadioPath
from processing.search.self_calibration import is_implausible, may_be_stuck
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, direction_angles_deg

DB_PER_NEPER = 20 / np.log(10)
# A point is in shadow where a wave has under this share of its amplitude.
_SHADOW = 0.5
_SECOND_ORDER_SHARE, _RIPPLE_SLOPE_SHARE = 0.15, 0.015


def paths_of(whole: WholeFit, covariance: FloatArray, noise: float) -> list[tuple[RadioPath, Wave]]:
    fit, found = whole.sample, []
    # A rig that seems absurdly bent stands in for something else, which curves the waves too.
    is_bent = is_implausible(fit.rig, MechanicalFlaw) and (
        is_implausible(fit.rig, ProbeRipple) or may_be_stuck(fit)
    )
    unmodelled = _unmodelled_variances(fit)
    for arrival, place in zip(fit.arrivals, whole.equations.places, strict=True):
        wave, own, shaded = arrival.wave, covariance[place, place].copy(), 0.0
        own[np.diag_indices(DELAY + 1)] += unmodelled
        if wave.blocked:
            magnitude, relative_std, shaded = _in_the_clear(arrival)
            wave = replace(wave, amplitude=wave.amplitude * magnitude / abs(wave.amplitude))
            own[GAIN], own[:, GAIN] = 0.0, 0.0
            own[GAIN, GAIN] = relative_std**2 + own[PHASE, PHASE]
        path = _path(fit.observation, wave, own, noise)
        if is_bent:
            path = replace(path, distance_m=None, distance_std_m=None)
        found.append((replace(path, blocked_fraction=shaded), wave))
    return found


def _unmodelled_variances(fit: MultipathFit) -> FloatArray:
    """Of the two angles, the curvature and the delay's length, however low the noise.

    Most of the rig's terms are first-order, and definitions of a ripple with no delay differ.
    """
    band, errors_m = fit.array.band, fit.rig.displacements_m(fit.array.points)[:3]
    turn_rad = (
        _SECOND_ORDER_SHARE * np.sum(errors_m**2) / len(fit) / fit.observation.extent.radius_m**2
    )
    ripple_rad = fit.rig.log_response(band).imag.std()
    length_m = _RIPPLE_SLOPE_SHARE * ripple_rad / wavenumber_rad_m(band.rms_width_hz)
    return np.array([turn_rad, turn_rad, 0.0, length_m]) ** 2


def _in_the_clear(arrival: Arrival) -> tuple[float, float, float]:
    """A blocked wave's magnitude where nothing shades it, its relative error, and the share shaded.

    With no distinct shadow, which part is the true one is unknown, and the error says so.
    """
    weights = np.abs(arrival.unit_gains) ** 2
    levels = (arrival.gains * arrival.unit_gains.conj()).real / np.maximum(weights, 1e-300)
    is_clear = np.abs(levels) >= np.median(np.abs(levels))
    for _ in range(8):
        level = abs(np.average(levels[is_clear], weights=weights[is_clear]))
        is_clear = np.abs(levels) > _SHADOW * level
    spread = np.sqrt(np.average((np.abs(levels[is_clear]) - level) ** 2, weights=weights[is_clear]))
    return float(level), float(spread / level), float(1 - is_clear.mean())


def seen_from_origin(observation: Observation, wave: Wave) -> Wave:
    aperture = observation.aperture
    if aperture.is_flat and wave.direction @ aperture.normal < 0:
        wave = replace(wave, direction=aperture.mirrored(wave.direction))
    return wave.seen_from(-aperture.centre_m, observation.band)


def _path(
    observation: Observation, fitted: Wave, covariance: FloatArray, noise: float
) -> RadioPath:
    band, wave = observation.band, seen_from_origin(observation, fitted)
    azimuth_deg, elevation_deg = direction_angles_deg(wave.direction)
    across, upward, curvature_std, length_m, log_gain = _errors_at_origin(
        observation, fitted, covariance
    )
    errors = Precision.from_tangent(across, upward, length_m / SPEED_OF_LIGHT_M_S, elevation_deg)
    delay_s = wave.delay_s
    if band.wrap_s:
        # A delay that cannot be told from zero is not sent to the far end of the range.
        slack_s = min(4e-9 * errors.delay_std_ns + 1e-15, band.resolution_s)
        delay_s = (delay_s + slack_s) % band.wrap_s - slack_s
    # Whole wraps turn every frequency alike, so the phase is that of a measured one.
    first_offset_hz = band.offsets_hz[0]
    midband = wave.amplitude * np.exp(-2j * np.pi * first_offset_hz * (wave.delay_s - delay_s))
    is_curved = abs(wave.curvature_per_m) > DISTANCE_DEVIATIONS * curvature_std
    gain = np.abs(wave.spectrum(band))
    tilt = gain[band.frequencies_hz.argmax()] / gain[band.frequencies_hz.argmin()]
    return RadioPath(
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        delay_ns=float(delay_s) * 1e9,
        power_db=float(10 * np.log10(wave.power)),
        distance_m=1 / wave.curvature_per_m if is_curved else None,
        azimuth_std_deg=errors.azimuth_std_deg,
        elevation_std_deg=errors.elevation_std_deg,
        delay_std_ns=errors.delay_std_ns,
        power_std_db=float(DB_PER_NEPER * log_gain),
        distance_std_m=float(curvature_std / wave.curvature_per_m**2) if is_curved else None,
        snr_db=float(10 * np.log10(wave.power / noise)),
        tilt_db=float(20 * np.log10(tilt)),
        midband_phase_deg=float(np.angle(midband, deg=True)),
        amplitude=complex(midband * np.exp(2j * np.pi * band.centre_hz * delay_s)),
    )


def _errors_at_origin(observation: Observation, wave: Wave, covariance: FloatArray) -> FloatArray:
    """Standard errors of the two angles, the curvature, the delay's length and the log gain."""
    axes = tangent_axes(seen_from_origin(observation, wave).direction)

    def coordinates(step: FloatArray) -> FloatArray:
        seen = seen_from_origin(observation, wave.stepped(step))
        rest = [seen.curvature_per_m, seen.delay_s * SPEED_OF_LIGHT_M_S, np.log(seen.power) / 2]
        return np.concatenate([axes @ seen.direction, rest])

    nudge = 1e-7
    steps = nudge * np.eye(wave.parameter_count)[: GAIN + 1]
    jacobian = np.array([coordinates(step) - coordinates(0 * step) for step in steps]).T / nudge
    moved = jacobian @ covariance[: GAIN + 1, : GAIN + 1] @ jacobian.T
    return np.sqrt(np.abs(np.diag(moved)))
