"""From a lead to a candidate wave, or to the finding that its track holds none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processing.likelihood.evidence import Evidence, surprise_needed
from processing.likelihood.focusing import GRID_STEP_RAD, coherent_peaks
from processing.likelihood.kernels import phasors
from processing.likelihood.mixture import Mixture
from processing.likelihood.overlap import Overlaps, track_gap_cells
from processing.likelihood.tracking import followed
from processing.likelihood.vetting import SHADOW_POWER_RATIO
from processing.model.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray

_REACH_IN_STANDARD_ERRORS = 4.5
# Other waves on much the same track can draw it aside by this much of a range cell.
_WIDEST_REACH_CELLS = 0.35
_WIDE_CURVATURE_SHARE = 0.3
_REACH_IN_HOST_GAPS = 2.0
_CONVINCING_SHARE = 0.8
# Multiplications for one search. A narrow band leaves very many beams on one track, and they are
# all tried only where the track surely holds power and no wave has been found for it.
_FULL_EFFORT, _SLIGHT_EFFORT, _SURE_DEFLECTION = 3e11, 2e9, 6.0
# A wave keeps at least this much of its surprise at the nearest grid point.
_GRID_SURPRISE_SHARE = 0.6
_LEAST_SEARCH_POINTS, _SEARCH_SNR = 300, 120
_MAX_CONTENDERS, _CONTENDER_POWER_SHARE, _RIVAL_GAIN_SHARE = 4, 0.5, 0.8
_DISTINCT_RAD, _DISTINCT_CELLS = 2.0, 0.5
_CONSTANT_LAG_RATIO, _CONVERGING_LOG_ODDS, _LOBE_COHERENCE = 5.0, 4.0, 0.5


@dataclass(frozen=True, eq=False)
class Finding:
    """`track_s` is where the lead's power lies; `wave` is None if no wave accounts for it."""

    track_s: FloatArray
    wave: Wave | None = None
    share: float = 0.0
    is_leakage: bool = False


def examine(
    residual: Mixture, lead: Wave, noise_variance: float, known: Sequence[Wave] = ()
) -> Finding:
    """Search a mixture that holds no waves, narrowly at first, and more widely if that fails.

    `known` are the waves that were subtracted from it.
    """
    setting, band = residual.setting, residual.setting.band
    track = followed(residual, lead, noise_variance)
    track_s, points = track.track_s(residual.positions_m), len(residual)
    snr = max(residual.residue(track) / noise_variance - 1, 2 / np.sqrt(points))
    search_points = min(max(_LEAST_SEARCH_POINTS, int(_SEARCH_SNR * (1 + snr) / snr)), points)
    length_per_rad_m = SPEED_OF_LIGHT_M_S / (2 * np.pi * band.rms_width_hz)
    error_m = length_per_rad_m * np.sqrt((1 + snr) / (2 * points)) / snr
    widest_m = _WIDEST_REACH_CELLS * band.resolution_m
    narrow_m = max(
        min(_REACH_IN_STANDARD_ERRORS * error_m, widest_m),
        2 * GRID_STEP_RAD / band.wavenumber_rad_m,
    )
    for host in known:
        if snr * noise_variance / len(band) < SHADOW_POWER_RATIO * host.power:
            # This is most likely the host's residue. A wave amid it would draw the track aside.
            gap_cells = track_gap_cells(host.track_s(residual.positions_m), track_s, band)
            widest_m = min(widest_m, _REACH_IN_HOST_GAPS * gap_cells * band.resolution_m)

    def best_within(reach_m: float, effort: float) -> tuple[Mixture, Evidence]:
        curvature_reach_m = max(narrow_m, _WIDE_CURVATURE_SHARE * reach_m)
        peaks = coherent_peaks(residual, track, search_points, reach_m, curvature_reach_m, effort)
        fits = [residual.with_wave(wave) for wave in _contenders(residual, peaks) or [track]]
        # The points beyond those searched are a fresh test, which spares refining mere chance.
        surprises = [Evidence.of(fit.waves[0], fit, residual, 0).surprise for fit in fits]
        if max(surprises) < _GRID_SURPRISE_SHARE * min(surprise_needed(setting), points / 3):
            return fits[0], Evidence(0.0, 0.0)
        fit = _best_fit(residual, fits)
        return fit, Evidence.of(fit.waves[0], fit, residual, noise_variance)

    effort = _FULL_EFFORT if snr * np.sqrt(points) > _SURE_DEFLECTION else _SLIGHT_EFFORT
    fit, evidence = best_within(narrow_m, effort)
    is_real = evidence.surprise > surprise_needed(setting)
    if is_real:
        widest_m *= min(1.0, 1.5 * (1 - evidence.share))
        effort = _SLIGHT_EFFORT
    if widest_m > narrow_m and not (is_real and evidence.share > _CONVINCING_SHARE):
        wider = best_within(widest_m, effort)
        fit, evidence = min((fit, evidence), wider, key=lambda both: both[0].energy)

    gain = residual.energy - fit.energy
    leak_delay_s, leak_gain = _leakage(residual, track)
    if leak_gain > max(2 * gain, 2 * surprise_needed(setting) * residual.residue(track)):
        return Finding(np.full(points, leak_delay_s), is_leakage=True)
    if evidence.surprise <= surprise_needed(setting):
        return Finding(track_s)
    return Finding(track_s, fit.waves[0], evidence.share)


def reconsidered(mixture: Mixture) -> Mixture:
    """Search again for each wave that leaves a residue, now that the others are out of the way.

    They may have drawn its track aside, onto a grating lobe. Returns `mixture` if none has moved.
    """
    noise = mixture.noise_variance
    for index in reversed(range(len(mixture.waves))):
        wave = mixture.waves[index]
        residue = mixture.residue(wave)
        if residue < noise * (1 + _REACH_IN_STANDARD_ERRORS / np.sqrt(len(mixture))):
            continue
        others = mixture.without([index])
        found = examine(replace(others, waves=()), wave, noise).wave
        if found is not None and _are_distinct(mixture, found, wave):
            moved = others.with_wave(found).settled_around(len(others.waves))
            if moved.energy < mixture.energy - residue:
                mixture = moved
    return mixture


def _contenders(residual: Mixture, peaks: list[tuple[float, Wave]]) -> list[Wave]:
    """The distinct peaks that could be the highest, once off the grid."""
    chosen: list[Wave] = []
    for power, wave in peaks[: 4 * _MAX_CONTENDERS]:
        if power < _CONTENDER_POWER_SHARE * peaks[0][0] or len(chosen) == _MAX_CONTENDERS:
            break
        if all(_are_distinct(residual, wave, other) for other in chosen):
            chosen.append(wave)
    return chosen


def _best_fit(residual: Mixture, contenders: list[Mixture]) -> Mixture:
    fits = [contender.settled([0]) for contender in contenders]
    leader = min(fits, key=lambda fit: fit.energy).waves[0]
    fits += [residual.with_wave(wave).settled([0]) for wave in _look_alikes(residual, leader)]
    # Converging waves are rare, so a near tie goes to a diverging one.
    handicap = _CONVERGING_LOG_ODDS * fits[0].residue(fits[0].waves[0])
    best, *others = sorted(fits, key=lambda fit: fit.energy + handicap * _converges(fit.waves[0]))
    aperture, wave = residual.setting.aperture, best.waves[0]
    for other in others:
        rival = other.waves[0]
        if residual.energy - other.energy < _RIVAL_GAIN_SHARE * (residual.energy - best.energy):
            break
        is_mirror = rival.direction @ aperture.normal * (wave.direction @ aperture.normal) < 0
        if is_mirror and aperture.is_flat:
            rival = replace(rival, direction=aperture.mirrored(rival.direction))
        if _are_distinct(residual, wave, rival) or (is_mirror and not aperture.is_flat):
            return replace(best, waves=(replace(wave, rival=rival),))
    return best


def _converges(wave: Wave) -> bool:
    return wave.curvature_per_m < 0


def _look_alikes(residual: Mixture, wave: Wave) -> list[Wave]:
    """What this array, or an uneven sweep, could have confused with `wave`."""
    aperture, band = residual.setting.aperture, residual.setting.band
    alikes = []
    mirrored = replace(wave, direction=aperture.mirrored(wave.direction))
    pair = Overlaps([wave, mirrored], residual.positions_m, band)
    is_near = aperture.spreads_m[2] < 0.2 * aperture.spreads_m[1] and (
        pair.phase_gap_rad[0, 1] < 2 * _DISTINCT_RAD
    )
    # An array of a few layers can also have a grating lobe at the mirror image.
    is_lobe = pair.phase_gap_rad[0, 1] > _DISTINCT_RAD and pair.coherence[0, 1] > _LOBE_COHERENCE
    if not aperture.is_flat and (is_near or is_lobe):
        alikes.append(mirrored)
    # Points that are all as far from the wave's axis, as on a cylinder, hardly sense the sign.
    converse = replace(wave, curvature_per_m=-wave.curvature_per_m)
    lags_s = wave.track_s(residual.positions_m) - converse.track_s(residual.positions_m)
    if abs(lags_s.mean()) > _CONSTANT_LAG_RATIO * lags_s.std():
        alikes.append(replace(converse, delay_s=wave.delay_s + float(lags_s.mean())))
    if not band.is_even:
        steering = phasors(-wave.front(residual.positions_m).extra_s, band.frequencies_hz)
        beam = np.sum(steering * residual.residual, axis=0, keepdims=True)
        power = np.abs(band.profiles(beam, 8)[0]) ** 2
        peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
        peaks = np.flatnonzero(peaks & (power > _RIVAL_GAIN_SHARE * power.max()))
        delays_s = band.profile_delays_s(8)[peaks[np.argsort(-power[peaks])][:8]]
        alikes += [replace(wave, delay_s=float(delay_s)) for delay_s in delays_s]
    return alikes


def _are_distinct(residual: Mixture, one: Wave, other: Wave) -> bool:
    pair = Overlaps([one, other], residual.positions_m, residual.setting.band)
    return bool(
        pair.phase_gap_rad[0, 1] > _DISTINCT_RAD or pair.delay_gap_cells[0, 1] > _DISTINCT_CELLS
    )


def _leakage(residual: Mixture, track: Wave) -> tuple[float, float]:
    """The delay and energy of what all points share near this track: crosstalk, not a wave."""
    band = residual.setting.band
    reach_s = residual.setting.aperture.radius_m / SPEED_OF_LIGHT_M_S + band.resolution_s
    steps = min(int(16 * reach_s / band.resolution_s), 400)
    delays_s = track.delay_s + np.linspace(-reach_s, reach_s, 2 * steps + 1)
    shared = phasors(-delays_s, band.frequencies_hz) @ residual.residual.sum(axis=0)
    peak = int(np.abs(shared).argmax())
    return float(delays_s[peak]), float(abs(shared[peak])) ** 2 / residual.residual.size
