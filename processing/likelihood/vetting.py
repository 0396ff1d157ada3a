"""Which waves may stay in a mixture. A ghost is worse than a miss."""

from dataclasses import replace

import numpy as np

from processing.likelihood.evidence import Evidence, surprise_needed
from processing.likelihood.mixture import Mixture
from processing.model.wave import Wave

DYNAMIC_RANGE_DB = 80
# Two waves this alike are one wave that the model does not quite fit.
_UNRESOLVED_COHERENCE = 0.95
SAME_DIRECTION_RAD = 0.5
_SAME_PULSE_CELLS = 3.0
_SHAPE_TERM_COUNTS = (2, 5, 11)
_FREQUENCIES_PER_SHAPE_TERM = 4
_LEAST_PULSE_SHARE = 0.3
# The log likelihood that each further parameter must gain.
_PARAMETER_COST = 3.0
# A wave is in a stronger one's shadow if they share a track, and it is close or much weaker.
_SHADOW_TRACK, _SHADOW_RAD, _SHADOW_CELLS, SHADOW_POWER_RATIO = 0.25, 8.0, 4.0, 10**-1.5
_LEAST_SHARE, _LEAST_SHARE_IN_SHADOW, _LEAST_SHARE_TO_REFIT = 0.05, 0.1, 0.4
# Any smooth error in a wavefront can be built from waves beside it. So such a wave stays only if
# it leaves its track nearly clean, and a crowd of them that does not is cut short.
_FINAL_SHARE_BESIDE, _FINAL_SHARE_DWARFED, _MAX_CROWD = 0.9, 0.5, 4
_RIVAL_LOG_LIKELIHOOD = 7.0


def admit(mixture: Mixture, wave: Wave, *, on_trial: bool) -> Mixture | None:
    """The mixture that best accounts for a candidate, or None if it is only residue.

    A wave `on_trial` may leave much of its track unexplained, as its neighbours may yet be found.
    """
    strongest = max((known.power for known in mixture.waves), default=0.0)
    if wave.power < strongest * 10 ** (-DYNAMIC_RANGE_DB / 10):
        return None
    new = len(mixture.waves)
    added = mixture.with_wave(wave)
    beside, dwarfing = _shadows(added, new)
    share = Evidence.of(wave, added, mixture, mixture.noise_variance).share
    if share < (_LEAST_SHARE_IN_SHADOW if beside or dwarfing else _LEAST_SHARE):
        return None
    on_trial = on_trial and beside <= _MAX_CROWD
    if not on_trial and beside and share < _LEAST_SHARE_TO_REFIT:
        return None
    twins = [index for index in _same_pulse(added, new) if index != new]
    added = added.settled_around(new)
    fails = _has_unresolved(added, new) if on_trial else _dropped(added, new) is not None
    options = [] if fails else [added]
    if twins:
        twin = max(twins, key=lambda index: mixture.waves[index].power)
        # A strong candidate is tried as a path first: `pruned` merges it if that was wrong.
        if not options or wave.power < SHADOW_POWER_RATIO * mixture.waves[twin].power:
            options += _reshaped(mixture, twin)
    best = _simplest([mixture, *options], wave)
    return None if best is mixture else best


def pruned(mixture: Mixture) -> Mixture:
    """Drop each wave that the data do not need, now that all the others are in place."""
    for index in range(len(mixture.waves)):
        mixture = _with_rival_settled(mixture, index)
    while True:
        mixture = mixture.all_settled()
        ranked = sorted(mixture.waves, key=lambda wave: -wave.power)
        mixture = replace(mixture, waves=tuple(ranked))
        for index in reversed(range(len(ranked))):
            if merged := _merged(mixture, index):
                mixture = merged
                break
            mixture = _dropped(mixture, index) or mixture
        if len(mixture.waves) == len(ranked):
            return mixture


def without_unproven(mixture: Mixture, indices: list[int]) -> Mixture:
    """Drop those of these waves that stand in a shadow without the evidence for it."""
    for index in sorted(indices, reverse=True):
        if any(_shadows(mixture, index)):
            mixture = _dropped(mixture, index) or mixture
    return mixture


def _dropped(mixture: Mixture, index: int) -> Mixture | None:
    """The mixture without this wave, unless the evidence for it holds."""
    wave, absent = mixture.waves[index], mixture.without([index])
    if neighbours := mixture.overlaps.neighbours(index):
        absent = absent.settled([i - (i > index) for i in neighbours])
    evidence = Evidence.of(wave, mixture, absent, mixture.noise_variance)
    beside, dwarfing = _shadows(mixture, index)
    share_needed = _FINAL_SHARE_BESIDE if beside else _FINAL_SHARE_DWARFED if dwarfing else 0.0
    strongest = max(other.power for other in mixture.waves)
    holds = (
        evidence.surprise > surprise_needed(mixture.setting)
        and evidence.share >= share_needed
        and wave.power > strongest * 10 ** (-DYNAMIC_RANGE_DB / 10)
        and not _has_unresolved(mixture, index)
        and _is_a_pulse(mixture, index)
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
            if not _is_a_pulse(mixture, index):
                break
            options.append(mixture)
    return options


def _is_a_pulse(mixture: Mixture, index: int) -> bool:
    """Whether a wave's energy lies at its delay. A free spectrum could stand for any other."""
    shape = mixture.waves[index].shape
    ripple = np.exp(shape[1:] @ mixture.setting.band.shape_terms[1 : len(shape)])
    return bool(abs(ripple.mean()) ** 2 > _LEAST_PULSE_SHARE * np.mean(np.abs(ripple) ** 2))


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


def _shadows(mixture: Mixture, index: int) -> tuple[int, int]:
    """How many stronger waves are beside this one, and how many on its track dwarf it."""
    overlaps, powers = mixture.overlaps, np.array([wave.power for wave in mixture.waves])
    on_track = overlaps.shared_track[index] > _SHADOW_TRACK
    beside = (overlaps.phase_gap_rad[index] < _SHADOW_RAD) & (powers > powers[index])
    dwarfing = powers * SHADOW_POWER_RATIO > powers[index]
    beside &= on_track | (overlaps.delay_gap_cells[index] < _SHADOW_CELLS)
    return int(beside.sum()), int(np.sum(on_track & dwarfing))
