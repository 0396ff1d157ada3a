"""A finished fit as an estimate: paths seen from the origin, with their standard errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from processing.likelihood.caveats import ambiguities, fit_warnings, path_warnings
from processing.likelihood.correlation import Correlation
from processing.likelihood.information import parameter_slices
from processing.likelihood.mixture import Mixture, solve_scaled
from processing.likelihood.setting import Setting
from processing.likelihood.whole_scan import WholeFit, scan_information
from processing.model.bounds import Precision
from processing.model.wave import ANGLES, GAIN, Wave
from processing.model.wavefront import tangent_axes
from processing.results.estimate import Estimate, Method, RadioPath
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, direction_angles_deg

_CURVATURE_SIGNIFICANCE = 3.0
_DB_PER_NEPER = 20 / np.log(10)


def estimate_of(
    fit: WholeFit, method: Method, settings: dict[str, Any], max_paths: int | None
) -> Estimate:
    mixture, setting = fit.sample, fit.sample.setting
    noise = max(min(mixture.noise_variance, fit.residual_power), setting.least_variance)
    covariances = _covariances(mixture)
    found = [
        _path(setting, wave, covariances[index], noise) for index, wave in enumerate(mixture.waves)
    ]
    ranking = sorted(range(len(found)), key=lambda index: -found[index].power_db)
    kept, omitted = ranking[:max_paths], ranking[len(ranking[:max_paths]) :]
    # Both differences are taken within the sample, where the noise cancels.
    samples = mixture.residual.size
    all_sweeps = setting.sample(len(mixture))[1]
    scan_energy = Correlation(all_sweeps, mixture.positions_m, setting.band, []).energy
    total = fit.residual_power + max(scan_energy - mixture.energy, 0.0) / samples
    left = fit.residual_power + (mixture.without(omitted).energy - mixture.energy) / samples
    paths = tuple(found[index] for index in kept)
    waves = tuple(mixture.waves[index] for index in kept)
    unexplained, noise_share = min(left / total, 1.0), min(noise, left) / total
    return Estimate(
        method=method,
        paths=paths,
        noise_db=float(10 * np.log10(noise)),
        unexplained_fraction=unexplained,
        noise_fraction=min(noise_share, 1.0),
        delay_wrap_ns=setting.band.wrap_s and setting.band.wrap_s * 1e9,
        points_used=len(setting.sweeps),
        points_total=len(setting.sweeps),
        settings={"max_paths": max_paths, **settings},
        warnings=(
            *fit_warnings(len(paths), max_paths, unexplained, noise_share),
            *path_warnings(setting, mixture.positions_m, paths, waves),
        ),
        ambiguities=tuple(ambiguities(setting)),
        waves=tuple(seen_from_origin(setting, wave) for wave in waves),
    )


def _covariances(mixture: Mixture) -> dict[int, FloatArray]:
    """Each wave's covariance, allowing for its neighbours and for residue on its track."""
    setting, noise = mixture.setting, mixture.noise_variance
    covariances: dict[int, FloatArray] = {}
    for group in mixture.overlaps.groups():
        waves = [mixture.waves[index] for index in group]
        residue = max(mixture.residue(wave) for wave in waves)
        variance = residue if residue > noise * (1 + 3 / np.sqrt(len(mixture))) else noise
        fisher = 2 / variance * scan_information(setting, waves)
        prior = setting.curvature_prior(waves)[0]
        favourable = 2 / variance * len(setting.sweeps) * setting.natural_scales(waves)
        places = parameter_slices(waves)
        for place in places:
            # A flat array senses a turn out of its plane to second order, which Fisher misses.
            prior[place][ANGLES] += np.sqrt(favourable[place][ANGLES]) / 8
        covariance = solve_scaled(fisher + np.diag(prior), np.eye(len(prior)))
        covariances |= {i: covariance[place, place] for i, place in zip(group, places, strict=True)}
    return covariances


def seen_from_origin(setting: Setting, wave: Wave) -> Wave:
    aperture = setting.aperture
    if aperture.is_flat and wave.direction @ aperture.normal < 0:
        wave = replace(wave, direction=aperture.mirrored(wave.direction))
    return wave.seen_from(-aperture.centre_m, setting.band)


def _path(setting: Setting, fitted: Wave, covariance: FloatArray, noise: float) -> RadioPath:
    band, wave = setting.band, seen_from_origin(setting, fitted)
    azimuth_deg, elevation_deg = direction_angles_deg(wave.direction)
    across, upward, curvature_std, length_m, log_gain = _errors_at_origin(
        setting, fitted, covariance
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
    is_curved = abs(wave.curvature_per_m) > _CURVATURE_SIGNIFICANCE * curvature_std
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
        power_std_db=float(_DB_PER_NEPER * log_gain),
        distance_std_m=float(curvature_std / wave.curvature_per_m**2) if is_curved else None,
        snr_db=float(10 * np.log10(wave.power / noise)),
        tilt_db=float(20 * np.log10(tilt)),
        midband_phase_deg=float(np.angle(midband, deg=True)),
        amplitude=complex(midband * np.exp(2j * np.pi * band.centre_hz * delay_s)),
    )


def _errors_at_origin(setting: Setting, wave: Wave, covariance: FloatArray) -> FloatArray:
    """Standard errors of the two angles, the curvature, the delay's length and the log gain."""
    axes = tangent_axes(seen_from_origin(setting, wave).direction)

    def coordinates(step: FloatArray) -> FloatArray:
        seen = seen_from_origin(setting, wave.stepped(step))
        rest = [seen.curvature_per_m, seen.delay_s * SPEED_OF_LIGHT_M_S, np.log(seen.power) / 2]
        return np.concatenate([axes @ seen.direction, rest])

    nudge = 1e-7
    steps = nudge * np.eye(wave.parameter_count)[: GAIN + 1]
    jacobian = np.array([coordinates(step) - coordinates(0 * step) for step in steps]).T / nudge
    moved = jacobian @ covariance[: GAIN + 1, : GAIN + 1] @ jacobian.T
    return np.sqrt(np.abs(np.diag(moved)))
