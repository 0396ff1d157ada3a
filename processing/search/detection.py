"""From a candidate to the wave that best explains its track, or to the finding that none does."""

from dataclasses import dataclass, replace

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.kernels import phasors
from processing.likelihood.overlap import Overlaps
from processing.likelihood.refinement import refined
from processing.likelihood.thresholds import DOMINANT_SHARE, deviations, glrt
from processing.model.wave import Wave
from processing.search.coherent import GRID_STEP_RAD, coherent_peaks
from processing.search.evidence import FITTED_POINTS
from processing.search.tracking import followed
from scans.conventions import SPEED_OF_LIGHT_M_S

# These set how far and how long the search looks. None of them admits a wave.
_REACH_DEVIATIONS = 3.5
# Other waves on much the same track can draw it aside by this much of a range cell.
_WIDEST_REACH_CELLS = 0.35
_WIDE_CURVATURE_SHARE = 0.3
_CONVINCING_SHARE = 0.8
# Multiplications for one search. A narrow band leaves very many beams on one track, and they are
# all tried only where the track surely holds power and no wave has been found for it.
_FULL_EFFORT, _SLIGHT_EFFORT = 3e11, 2e9
# A wave keeps at least this much of its GLRT statistic at the nearest grid point.
_GRID_SHARE = 0.6
_LEAST_SEARCH_POINTS, _SEARCH_SNR = 200, 70
_MAX_CONTENDERS, _CONTENDER_POWER_SHARE, _RIVAL_GAIN_SHARE = 4, 0.5, 0.8
_DISTINCT_RAD, _DISTINCT_CELLS = 2.0, 0.5
_CONSTANT_LAG_RATIO, _CONVERGING_LOG_ODDS, _LOBE_COHERENCE = 5.0, 4.0, 0.5


@dataclass(frozen=True, eq=False)
class Detection:
    """`track` is where the power lies; `wave` is None if no wave accounts for it.

    `share` is the wave's part of what stood above the floor there. Leakage has no direction.
    """

    track: Wave
    wave: Wave | None = None
    share: float = 0.0

    @property
    def is_leakage(self) -> bool:
        return not self.track.direction.any()


def detect(leftover: MultipathFit, candidate: Wave, floor: float) -> Detection:
    """Search a fit that holds no waves, narrowly at first, and more widely if that fails."""
    band, points, threshold = leftover.array.band, len(leftover), leftover.observation.threshold
    track = followed(leftover, replace(candidate, amplitude=0j), floor)
    track_power = leftover.on_track(track).track_power(0)
    snr = max(track_power / floor - 1, 2 / np.sqrt(points))
    search_points = min(max(_LEAST_SEARCH_POINTS, int(_SEARCH_SNR * (1 + snr) / snr)), points)
    # The Cramér–Rao bound of a track's path lengths, by delay alone.
    error_m = SPEED_OF_LIGHT_M_S / (2 * np.pi * band.rms_width_hz)
    error_m *= np.sqrt((1 + snr) / (2 * points)) / snr
    widest_m = _WIDEST_REACH_CELLS * band.resolution_m
    narrow_m = min(_REACH_DEVIATIONS * error_m, widest_m)
    narrow_m = max(narrow_m, 2 * GRID_STEP_RAD / band.wavenumber_rad_m)

    def share_of(fit: MultipathFit, part: float = 1.0) -> float:
        """0 unless the wave's phases agree with the points', to this part of the threshold."""
        energy, left = leftover.energy - fit.energy, _track_power(fit)
        is_dominant = energy > part * DOMINANT_SHARE * (energy + points * left)
        if not is_dominant and glrt(energy, left, points - FITTED_POINTS) < part * threshold:
            return 0.0
        return energy / (energy + points * max(left - floor * (1 + 2 / np.sqrt(points)), 0.0))

    def best_within(reach_m: float, effort: float, usual_only: bool) -> tuple[MultipathFit, float]:
        curvature_reach_m = max(narrow_m, _WIDE_CURVATURE_SHARE * reach_m)
        peaks = coherent_peaks(
            leftover,
            track,
            search_points,
            reach_m,
            curvature_reach_m,
            effort,
            usual_only=usual_only,
        )
        fits = [leftover.with_wave(wave) for wave in _contenders(leftover, peaks) or [track]]
        # The points beyond those searched are a fresh test, which spares refining mere chance.
        if not any(share_of(fit, _GRID_SHARE) for fit in fits):
            return fits[0], 0.0
        fit = _best_fit(leftover, fits)
        return fit, share_of(fit)

    is_sure = snr * np.sqrt(points) > deviations(np.exp(threshold / 2))
    effort = _FULL_EFFORT if is_sure else _SLIGHT_EFFORT
    fit, share = best_within(narrow_m, effort, usual_only=True)
    if share:
        widest_m, effort = widest_m * min(1.0, 1.5 * (1 - share)), _SLIGHT_EFFORT
    if (is_sure or share) and share < _CONVINCING_SHARE:
        wider = best_within(max(widest_m, narrow_m), effort, usual_only=False)
        fit, share = min((fit, share), wider, key=lambda both: both[0].energy)
    if share < _CONVINCING_SHARE:
        leak_delay_s, leak_energy = _leakage(leftover, track)
        if leak_energy > 2 * max(leftover.energy - fit.energy, threshold * track_power):
            return Detection(Wave(np.zeros(3), 0.0, leak_delay_s))
    return Detection(track, fit.waves[0] if share else None, share)


def are_distinct(fit: MultipathFit, one: Wave, other: Wave) -> bool:
    pair = Overlaps([one, other], fit.array.positions_m, fit.array.band)
    return bool(
        pair.phase_gap_rad[0, 1] > _DISTINCT_RAD or pair.delay_gap_cells[0, 1] > _DISTINCT_CELLS
    )


def _track_power(fit: MultipathFit) -> float:
    return max(fit.correlation.track_power(0), fit.observation.least_variance)


def _contenders(leftover: MultipathFit, peaks: list[tuple[float, Wave]]) -> list[Wave]:
    """The distinct peaks that could be the highest, once off the grid."""
    chosen: list[Wave] = []
    for power, wave in peaks[: 4 * _MAX_CONTENDERS]:
        if power < _CONTENDER_POWER_SHARE * peaks[0][0] or len(chosen) == _MAX_CONTENDERS:
            break
        if all(are_distinct(leftover, wave, other) for other in chosen):
            chosen.append(wave)
    return chosen


def _best_fit(leftover: MultipathFit, contenders: list[MultipathFit]) -> MultipathFit:
    fits = [refined(contender) for contender in contenders]
    leader = min(fits, key=lambda fit: fit.energy).waves[0]
    fits += [refined(leftover.with_wave(wave)) for wave in _look_alikes(leftover, leader)]
    # Converging waves are rare, so a near tie goes to a diverging one.
    handicap = _CONVERGING_LOG_ODDS * _track_power(fits[0])
    best, *others = sorted(fits, key=lambda fit: fit.energy + handicap * _converges(fit.waves[0]))
    aperture, wave = leftover.observation.aperture, best.waves[0]
    for other in others:
        rival = other.waves[0]
        if leftover.energy - other.energy < _RIVAL_GAIN_SHARE * (leftover.energy - best.energy):
            break
        is_mirror = rival.direction @ aperture.normal * (wave.direction @ aperture.normal) < 0
        if is_mirror and aperture.is_flat:
            rival = replace(rival, direction=aperture.mirrored(rival.direction))
        if are_distinct(leftover, wave, rival) or (is_mirror and not aperture.is_flat):
            return leftover.with_model([replace(wave, rival=rival)])
    return best


def _converges(wave: Wave) -> bool:
    return wave.curvature_per_m < 0


def _look_alikes(leftover: MultipathFit, wave: Wave) -> list[Wave]:
    """What this array, or an uneven sweep, could have confused with `wave`."""
    aperture, band = leftover.observation.aperture, leftover.observation.band
    alikes = []
    mirrored = replace(wave, direction=aperture.mirrored(wave.direction))
    pair = Overlaps([wave, mirrored], leftover.array.positions_m, band)
    is_near = aperture.spreads_m[2] < 0.2 * aperture.spreads_m[1] and (
        pair.phase_gap_rad[0, 1] < 2 * _DISTINCT_RAD
    )
    # An array of a few layers can also have a grating lobe at the mirror image.
    is_lobe = pair.phase_gap_rad[0, 1] > _DISTINCT_RAD and pair.coherence[0, 1] > _LOBE_COHERENCE
    if not aperture.is_flat and (is_near or is_lobe):
        alikes.append(mirrored)
    # Points that are all as far from the wave's axis, as on a cylinder, hardly sense the sign.
    converse = replace(wave, curvature_per_m=-wave.curvature_per_m)
    lags_s = wave.track_s(leftover.array.positions_m) - converse.track_s(leftover.array.positions_m)
    if abs(lags_s.mean()) > _CONSTANT_LAG_RATIO * lags_s.std():
        alikes.append(replace(converse, delay_s=wave.delay_s + float(lags_s.mean())))
    if not band.is_even:
        steering = phasors(-wave.front(leftover.array.positions_m).extra_s, band.frequencies_hz)
        beam = np.sum(steering * leftover.residual, axis=0, keepdims=True)
        power = np.abs(band.profiles(beam, 8)[0]) ** 2
        peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
        peaks = np.flatnonzero(peaks & (power > _RIVAL_GAIN_SHARE * power.max()))
        delays_s = band.profile_delays_s(8)[peaks[np.argsort(-power[peaks])][:8]]
        alikes += [replace(wave, delay_s=float(delay_s)) for delay_s in delays_s]
    return alikes


def _leakage(leftover: MultipathFit, track: Wave) -> tuple[float, float]:
    """The delay and energy of what all points share near this track: crosstalk, not a wave."""
    band = leftover.observation.band
    reach_s = leftover.observation.aperture.radius_m / SPEED_OF_LIGHT_M_S + band.resolution_s
    steps = min(int(16 * reach_s / band.resolution_s), 400)
    delays_s = track.delay_s + np.linspace(-reach_s, reach_s, 2 * steps + 1)
    shared = phasors(-delays_s, band.frequencies_hz) @ leftover.residual.sum(axis=0)
    peak = int(np.abs(shared).argmax())
    return float(delays_s[peak]), float(abs(shared[peak])) ** 2 / leftover.residual.size
