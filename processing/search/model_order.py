"""Model-order selection: how many waves the data need, and how much freedom each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from processing.likelihood import thresholds
from processing.likelihood.fit import MultipathFit
from processing.likelihood.interference import delay_profile
from processing.likelihood.overlap import track_gap_cells
from processing.likelihood.refinement import (
    by_power,
    refined,
    refined_among,
    refined_around,
    with_changed,
)
from processing.model.wave import Wave
from processing.search.detection import are_distinct, detect
from processing.search.evidence import Evidence, stronger_neighbours

_SHAPE_TERM_COUNTS = (2, 5, 11)
_FREQUENCIES_PER_SHAPE_TERM = 4
# So many waves may be added to a track on trial, since none of a cluster can clean it alone.
_MAX_ON_TRIAL = 4


def cost(fit: MultipathFit) -> float:
    """-ln of the evidence for these waves, but for a constant; the rig's own share is left out.

    The residual may have any delay profile P, which gives Whittle's N × Σ ln P. A wave must gain
    the detection threshold, and a term of its spectrum what would be significant by itself. A
    shadow's gain at each point costs twice what chance would give it, as in Akaike's criterion.
    """
    band, observation = fit.array.band, fit.observation
    profile = np.maximum(delay_profile(fit.residual, band), observation.least_variance)
    shape_terms = sum(len(wave.shape) - 1 for wave in fit.waves)
    return float(
        fit.residual.size * np.log(profile).mean()
        + observation.threshold * len(fit.waves)
        + thresholds.chi_square(1) / 2 * shape_terms
        + len(fit) * sum(wave.blocked for wave in fit.waves)
    )


def pruned(fit: MultipathFit) -> MultipathFit:
    """Drop each wave that the data do not need, now that all the others are in place."""
    for index in range(len(fit.waves)):
        fit = _with_rival_settled(fit, index)
    while True:
        fit = before = by_power(refined(fit, with_rig=fit.observation.assumed.self_calibration))
        for index in reversed(range(len(fit.waves))):
            fit = _unless_unproven(fit, index)
        if fit is before:
            return fit


def resolved(fit: MultipathFit, track: Wave, *, before_calibration: bool = False) -> MultipathFit:
    """The best account of the power that is left on a track which lies by a known wave's.

    It may be more waves, or that wave's own doing: a wrong beam, a shadow, or its spectrum.
    `before_calibration`, nothing is tried that the rig's flaws could equally explain.
    """
    host = _nearest(fit, track)
    if not before_calibration and (shaded := _shaded(fit, host)):
        # Two like waves beat, which also changes the level alone.
        pairs = [pair for pair in islice(_crowds(fit, track), 1) if _all_hold(pair, fit)]
        return min([shaded, *pairs], key=cost)
    options = [fit, *_refocused(fit, host)]
    for crowd in _crowds(fit, track):
        echoes = [i for i in range(len(fit.waves), len(crowd.waves)) if _echo_of(crowd, i)]
        if before_calibration and any(_is_faint_echo(crowd, index) for index in echoes):
            break
        if echoes and not before_calibration and len(crowd.waves) == len(fit.waves) + 1:
            twin = _echo_of(crowd, echoes[0])[0]
            options += _reshaped(fit, twin) if twin < len(fit.waves) else []
        if _all_hold(crowd, fit):
            options.append(crowd)
        elif len(crowd.waves) - max(len(option.waves) for option in options) >= _MAX_ON_TRIAL:
            break
    return min(options, key=cost) if len(options) > 1 else fit


def refocused(fit: MultipathFit, index: int) -> MultipathFit:
    """Search for a wave again. Others, or the rig, may have drawn it onto the wrong beam."""
    return min([fit, *_refocused(fit, index)], key=lambda option: option.energy)


def _crowds(fit: MultipathFit, track: Wave) -> Iterator[MultipathFit]:
    """Fits with ever more waves on the track, while each new one stands out."""
    while wave := detect(fit.leftover(), track, _floor_on(fit, track)).wave:
        last = len(fit.waves)
        fit = refined_around(fit.with_wave(wave), last)
        yield fit
        evidence = Evidence(fit, last)
        if not (evidence.is_well_formed() and evidence.stands_out()):
            return
        if not evidence.excess and evidence.beats_misfit():
            return


def _all_hold(crowd: MultipathFit, fit: MultipathFit) -> bool:
    return all(Evidence(crowd, i).holds() for i in range(len(fit.waves), len(crowd.waves)))


def _refocused(fit: MultipathFit, index: int) -> Iterator[MultipathFit]:
    wave, others = fit.waves[index], fit.without([index])
    found = detect(others.leftover(), wave, _floor_on(fit, wave)).wave
    if found is not None and are_distinct(fit, found, wave):
        yield _with_inserted(others, index, found)


def _shaded(fit: MultipathFit, index: int) -> MultipathFit | None:
    """The fit with this wave blocked, if it is its level alone that varies from point to point."""
    evidence = Evidence(fit, index)
    if not _is_plain(fit.waves[index]) or not evidence.excess:
        return None
    in_phase, quadrature = evidence.misfit_parts()
    chance = thresholds.power_ratio(len(fit) / 2) ** 2
    above = max(quadrature - evidence.floor, 0.0)
    if (
        in_phase < chance * quadrature
        or in_phase - evidence.floor < thresholds.SHADOW_RATIO * above
    ):
        return None
    shaded = with_changed(fit, index, blocked=True)
    return shaded if Evidence(shaded, index).is_well_formed() else None


def _reshaped(fit: MultipathFit, index: int) -> Iterator[MultipathFit]:
    """Refits in which one wave's spectrum has ever more freedom."""
    for count in () if fit.waves[index].blocked else _SHAPE_TERM_COUNTS:
        shape = fit.waves[index].shape
        if len(shape) < count <= len(fit.array.band) // _FREQUENCIES_PER_SHAPE_TERM:
            fit = with_changed(fit, index, shape=np.pad(shape, (0, count - len(shape))))
            if not Evidence(fit, index).is_well_formed():
                return
            yield fit


def _unless_unproven(fit: MultipathFit, index: int) -> MultipathFit:
    if Evidence(fit, index).holds():
        return fit
    wave = fit.waves[index]
    if not _is_plain(wave):  # it may be the added freedom that has gone astray
        plain = with_changed(fit, index, blocked=False, shape=wave.shape[:1])
        if Evidence(plain, index).holds():
            return plain
    # Of two like waves that are one path and its misfit, the stronger can be the misfit.
    doubtful = [index, *stronger_neighbours(fit, index)[:1]]
    return min((_without(fit, i) for i in doubtful), key=lambda option: option.energy)


def _without(fit: MultipathFit, index: int) -> MultipathFit:
    neighbours = [i - (i > index) for i in fit.overlaps.neighbours(index)]
    return refined_among(fit.without([index]), neighbours)


def _is_plain(wave: Wave) -> bool:
    """A wave may have a shadow or a spectrum of its own. With both, it could fit anything."""
    return not wave.blocked and len(wave.shape) == 1


def _with_rival_settled(fit: MultipathFit, index: int) -> MultipathFit:
    """Keep the better of a wave and its rival, and forget the rival if it is clearly worse."""
    rival = fit.waves[index].rival
    if rival is None:
        return fit
    options = [refined_around(fit, index), _with_inserted(fit.without([index]), index, rival)]
    best, second = sorted(options, key=lambda option: option.energy)
    winner, loser = best.waves[index], second.waves[index]
    level = Evidence(best, index).track_power
    is_close = second.energy - best.energy < thresholds.RIVAL_LOG_LIKELIHOOD * level
    is_same = np.linalg.norm(winner.direction - loser.direction) < 1e-3 and (
        abs(winner.delay_s - loser.delay_s) < 0.1 * fit.array.band.resolution_s
    )
    rival = replace(loser, rival=None) if is_close and not is_same else None
    return with_changed(best, index, rival=rival)


def _with_inserted(fit: MultipathFit, index: int, wave: Wave) -> MultipathFit:
    grown = refined_around(fit.with_wave(wave), len(fit.waves))
    *others, new = grown.arrivals
    return replace(grown, arrivals=(*others[:index], new, *others[index:]))


def _echo_of(fit: MultipathFit, index: int) -> list[int]:
    gaps_rad = fit.overlaps.phase_gap_rad[index]
    return [
        i for i in stronger_neighbours(fit, index) if gaps_rad[i] < thresholds.SAME_DIRECTION_RAD
    ]


def _is_faint_echo(fit: MultipathFit, index: int) -> bool:
    host = fit.waves[_echo_of(fit, index)[0]]
    return fit.waves[index].power < host.power * 10 ** (thresholds.ECHO_DB / 10)


def _nearest(fit: MultipathFit, track: Wave) -> int:
    track_s, band = fit.array.arrival(track).track_s, fit.array.band
    return int(np.argmin([track_gap_cells(a.track_s, track_s, band) for a in fit.arrivals]))


def _floor_on(fit: MultipathFit, track: Wave) -> float:
    return fit.interference.floor_on(track.track_s(fit.array.positions_m))
