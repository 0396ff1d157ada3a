"""Which waves may stay in a mixture. A ghost is worse than a miss."""

from dataclasses import replace

import numpy as np

from processing.likelihood.evidence import Evidence, surprise_needed
from processing.likelihood.mixture import Mixture
from processing.likelihood.wave import Wave

DYNAMIC_RANGE_DB = 80
# Two waves this alike are one wave that the model does not quite fit.
_UNRESOLVED_COHERENCE = 0.95
SAME_DIRECTION_RAD = 0.5
_SAME_PULSE_CELLS = 3.0
_SHAPE_TERM_COUNTS = (2, 5, 11)
_FREQUENCIES_PER_SHAPE_TERM = 4
# The log likelihood that each further parameter must gain.
_PARAMETER_COST = 3.0
# A wave is in a stronger one's shadow if they share a track, and it is close or much weaker.
_SHADOW_TRACK, _SHADOW_RAD, _SHADOW_POWER_RATIO = 0.25, 8.0, 10**-1.5
_LEAST_SHARE, _LEAST_SHARE_IN_SHADOW, _FINAL_SHARE_IN_SHADOW = 0.05, 0.1, 0.5
_RIVAL_LOG_LIKELIHOOD = 7.0


def admit(mixture: Mixture, wave: Wave, share: float) -> Mixture | None:
    """The mixture that best accounts for a candidate, or None if it is only residue."""
    strongest = max((known.power for known in mixture.waves), default=0.0)
    if share < _LEAST_SHARE or wave.power < strongest * 10 ** (-DYNAMIC_RANGE_DB / 10):
        return None
    new = len(mixture.waves)
    added = mixture.with_wave(wave)
    if share < _LEAST_SHARE_IN_SHADOW and _is_shadowed(added, new):
        return None
    twins = [index for index in _same_pulse(added, new) if index != new]
    added = added.settled_around(new)
    options = [] if _has_unresolved(added, new) else [added]
    if twins:
        twin = max(twins, key=lambda index: mixture.waves[index].power)
        # A strong candidate is tried as a path first: `pruned` merges it if that was wrong.
        if not options or wave.power < _SHADOW_POWER_RATIO * mixture.waves[twin].power:
            options += _reshaped(mixture, twin)
    best = _simplest([mixture, *options], wave)
    return None if best is mixture else best


def pruned(mixture: Mixture) -> Mixture:
    """Drop each wave that the data do not need, now that all the others are in place."""
    for index in range(len(mixture.waves)):
        mixture = _with_rival_settled(mixture, index)
    while True:
        mixture = mixture.all_settled()
        weakest_first = np.argsort([wave.power for wave in mixture.waves])
        simpler = (_merged(mixture, i) or _dropped(mixture, i) for i in map(int, weakest_first))
        found = next((option for option in simpler if option is not None), None)
        if found is None:
            return mixture
        mixture = found


def _dropped(mixture: Mixture, index: int) -> Mixture | None:
    """The mixture without this wave, unless the evidence for it holds."""
    wave, absent = mixture.waves[index], mixture.without([index])
    if neighbours := mixture.overlaps.neighbours(index):
        absent = absent.settled([i - (i > index) for i in neighbours])
    evidence = Evidence.of(wave, mixture, absent, mixture.noise_variance)
    share_needed = _FINAL_SHARE_IN_SHADOW if _is_shadowed(mixture, index) else 0.0
    strongest = max(other.power for other in mixture.waves)
    holds = (
        evidence.surprise > surprise_needed(mixture.setting)
        and evidence.share >= share_needed
        and wave.power > strongest * 10 ** (-DYNAMIC_RANGE_DB / 10)
        and not _has_unresolved(mixture, index)
    )
    return None if holds else absent


def _merged(mixture: Mixture, index: int) -> Mixture | None:
    """One wave with a smooth spectrum in place of several in one direction, if it fits as well."""
    members = _same_pulse(mixture, index)
    if len(members) < 2 or index != max(members, key=lambda i: mixture.waves[i].power):
        return None
    wave = replace(mixture.waves[index], shape=np.zeros(1))
    lone = mixture.without(members).with_wave(wave)
    last = len(lone.waves) - 1
    best = _simplest([mixture, *_reshaped(lone.settled_around(last), last)], wave)
    return None if best is mixture else best


def _with_rival_settled(mixture: Mixture, index: int) -> Mixture:
    """Keep the better of a wave and its rival, and forget the rival if it is clearly worse."""
    wave = mixture.waves[index]
    if wave.rival is None:
        return mixture
    mixture = mixture.settled_around(index)
    last = len(mixture.waves) - 1
    other = mixture.without([index]).with_wave(wave.rival).settled_around(last)
    (best, place), (second, second_place) = sorted(
        [(mixture, index), (other, last)], key=lambda option: option[0].energy
    )
    waves = list(best.waves)
    winner, loser = waves.pop(place), second.waves[second_place]
    is_close = second.energy - best.energy < _RIVAL_LOG_LIKELIHOOD * best.residue(winner)
    is_same = np.linalg.norm(winner.direction - loser.direction) < 1e-3 and (
        abs(winner.delay_s - loser.delay_s) < 0.1 * mixture.setting.band.resolution_s
    )
    waves.insert(index, replace(winner, rival=loser if is_close and not is_same else None))
    return replace(best, waves=tuple(waves))


def _reshaped(mixture: Mixture, index: int) -> list[Mixture]:
    """Refits in which one wave's spectrum has ever more freedom."""
    most = len(mixture.setting.band) // _FREQUENCIES_PER_SHAPE_TERM
    options = []
    for count in _SHAPE_TERM_COUNTS:
        if len(mixture.waves[index].shape) < count <= most:
            mixture = mixture.with_shape_terms(index, count).settled_around(index)
            options.append(mixture)
    return options


def _simplest(options: list[Mixture], wave: Wave) -> Mixture:
    """The best fit, once each parameter has paid its way against the residue near `wave`."""
    residue = min(options, key=lambda option: option.energy).residue(wave)

    def cost(option: Mixture) -> float:
        parameters = sum(member.parameter_count for member in option.waves)
        return option.energy / residue + _PARAMETER_COST * parameters

    return min(options, key=cost)


def _same_pulse(mixture: Mixture, index: int) -> list[int]:
    """This wave, and those that come from its direction at much its delay."""
    overlaps = mixture.overlaps
    same = overlaps.phase_gap_rad[index] < SAME_DIRECTION_RAD
    return np.flatnonzero(same & (overlaps.delay_gap_cells[index] < _SAME_PULSE_CELLS)).tolist()


def _has_unresolved(mixture: Mixture, index: int) -> bool:
    return bool(np.count_nonzero(mixture.overlaps.coherence[index] > _UNRESOLVED_COHERENCE) > 1)


def _is_shadowed(mixture: Mixture, index: int) -> bool:
    overlaps, powers = mixture.overlaps, np.array([wave.power for wave in mixture.waves])
    close = (overlaps.phase_gap_rad[index] < _SHADOW_RAD) & (powers > powers[index])
    dwarfing = powers * _SHADOW_POWER_RATIO > powers[index]
    return bool(np.any((overlaps.shared_track[index] > _SHADOW_TRACK) & (close | dwarfing)))
