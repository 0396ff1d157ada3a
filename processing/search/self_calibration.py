"""Find which flaws the rig has, and fit them together with the waves.

An ideal scan must not pay for flaws that it lacks. So a rig that is not known to be real stays
ideal until a score test shows some flaw. From then on it carries every common one, since those
that the waves cannot show belong in the standard errors all the more.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.fit import MultipathFit
from processing.likelihood.normal_equations import NormalEquations
from processing.likelihood.refinement import by_power, refined, temperatures
from processing.likelihood.thresholds import (
    FLAWS_TESTED,
    STUCK_SHARE,
    chi_square,
    power_ratio,
)
from processing.model.algebra import inverse, solve_scaled
from processing.model.mechanics import MechanicalFlaw
from processing.model.rig import Flaw, Rig
from processing.model.ripple import AntennaRipple
from processing.model.wave import Wave
from processing.search.detection import detect
from processing.search.evidence import Evidence, stronger_neighbours
from processing.search.model_order import cost
from processing.search.suspected_flaws import (
    cable_loss,
    common_flaws,
    further_flaws,
    possible_kinds,
    possible_travels,
)

# These set where the fit looks and how long. None of them admits a flaw.
_WAVES_TESTED, _STEPS_ON_TRIAL, _STEPS_BY_DELAYS = 8, 5, 12
_DEFOCUSED_SHARE, _CLEAN_SHARE = 0.4, 0.001
# A stored calibration that no longer holds is loosened by these shares of the usual prior.
_LOOSENINGS = (0.01, 0.1, 1.0)


def self_calibrated(fit: MultipathFit, tracks: Sequence[Wave] = ()) -> MultipathFit:
    """The fit with every flaw that the scan shows. It is `fit` itself if that has them all.

    `tracks` hold power that no wave accounts for, as they would on a badly bent rig.
    """
    observation = fit.observation
    if not observation.assumed.self_calibration:
        return fit
    if not fit.rig.flaws:
        fit = _with_first_flaws(fit, tracks)
    elif observation.prior_rig.flaws and fit.waves:
        fit = _against_stored_rig(fit)
    if not fit.rig.flaws or not fit.waves:
        return fit
    if shown := _shown(fit, further_flaws(fit)):  # which may mean that the first guess was wrong
        best = min([fit, *_with_other_guesses(fit, shown)], key=total_cost)
        fit, shown = best, shown if best is fit else _shown(best, further_flaws(best))
    while shown:
        fit = _with_flaws(fit, [*fit.rig.flaws, shown[0]])
        shown = _shown(fit, further_flaws(fit))
    return fit


def without_needless_rig(fit: MultipathFit) -> MultipathFit:
    """The rig may have stood in for waves that have been found since.

    Where only the antennas' ripple shows, the other flaws go back to zero, so that noise does not
    move them. They still count in the errors.
    """
    observation, rig = fit.observation, fit.rig
    if not rig.flaws or observation.assumed.is_real or observation.prior_rig.flaws:
        return fit
    if not fit.waves:
        return fit.with_model([], Rig())
    covariance = inverse(rig_equations(fit).of_rig()[0])
    for kept in ([], [flaw for flaw, _ in rig.each(AntennaRipple)]):
        others = [flaw for flaw in rig.flaws if flaw not in kept]
        terms = rig.indices(others)
        own, values = covariance[np.ix_(terms, terms)], rig.values[terms]
        freedom = len(terms) - np.trace(own @ rig.prior_precision[np.ix_(terms, terms)])
        if others and values @ solve_scaled(own, values) < 2 * chi_square(freedom, FLAWS_TESTED):
            plain = _with_flaws(fit, kept)
            if kept and not _shown(plain, others):
                return plain.with_model(plain.waves, plain.rig.with_flaws(rig.flaws))
            if not kept and not _shows_a_flaw(plain):
                return plain
    return fit


def total_cost(fit: MultipathFit) -> float:
    """-ln of the evidence for a whole model, by Laplace's approximation for the rig."""
    if not fit.rig.flaws or not fit.waves:
        return cost(fit)
    precision = rig_equations(fit).of_rig()[0]
    narrowing = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(fit.rig.prior_precision)[1]
    return cost(fit) + (fit.rig.prior_distance + float(narrowing)) / 2


def is_implausible(rig: Rig, kind: type[Flaw]) -> bool:
    """Whether these flaws are far larger than any that the priors allow."""
    sizes = [
        rig.values[rig.places[flaw]] / flaw.priors for flaw in rig.flaws if isinstance(flaw, kind)
    ]
    return any(size @ size > chi_square(len(size), FLAWS_TESTED) for size in sizes)


def rig_equations(fit: MultipathFit, rig: Rig | None = None) -> NormalEquations:
    """For the fit's rig, or for one that has further flaws at zero."""
    array = fit.array if rig is None else replace(fit.array, rig=rig)
    groups = fit.overlaps.groups()
    if not fit.rig.flaws:  # a few strong waves show a flaw as well as all would
        groups.sort(key=lambda group: -max(fit.arrivals[index].energy for index in group))
        groups = groups[:_WAVES_TESTED]
    members = [index for group in groups for index in group]
    left = Correlation(fit.residual, array, [fit.arrivals[index] for index in members], 0.0)
    each = [Evidence(fit, index) for index in members]
    tempering = temperatures(left.arrivals, [e.track_power for e in each], [e.floor for e in each])
    levels = (tempering * [evidence.track_level() for evidence in each]).tolist()
    places = [[members.index(index) for index in group] for group in groups]
    return NormalEquations(fit.observation, array, left, places, levels, with_rig=True)


def _shows_a_flaw(fit: MultipathFit) -> bool:
    observation = fit.observation
    flaws = [
        flaw for kind in possible_kinds(observation) for flaw in common_flaws(observation, kind)
    ]
    return bool(_shown(fit, [*flaws, *cable_loss(fit)]))


def _shown(fit: MultipathFit, flaws: Iterable[Flaw]) -> list[Flaw]:
    """Those of the flaws that would each improve the fit by more than chance, plainest first.

    This is Rao's score test: χ² = gᵀS⁻¹g, for the gradient g and the precision S of a flaw's
    terms, with the waves and the other flaws of the fit free to follow.
    """
    rig = fit.rig.with_flaws([*fit.rig.flaws, *flaws])
    if len(rig) == len(fit.rig):
        return []
    precision, gradient = rig_equations(fit, rig).of_rig()
    known = rig.indices(fit.rig.flaws)
    following = solve_scaled(precision[np.ix_(known, known)], precision[known])
    precision, gradient = (
        precision - precision[:, known] @ following,
        gradient - gradient[known] @ following,
    )
    surplus = {}
    for flaw in set(rig.flaws) - set(fit.rig.flaws):
        terms = rig.places[flaw]
        covariance = inverse(precision[np.ix_(terms, terms)])
        freedom = len(terms) - float(np.diag(covariance) @ flaw.priors**-2)
        score = gradient[terms] @ covariance @ gradient[terms]
        surplus[flaw] = score - chi_square(freedom, FLAWS_TESTED)
    return sorted((flaw for flaw in surplus if surplus[flaw] > 0), key=lambda flaw: -surplus[flaw])


def _with_first_flaws(fit: MultipathFit, tracks: Sequence[Wave]) -> MultipathFit:
    """The common flaws of the likeliest kind of rig, if the scan shows any."""
    observation, options = fit.observation, []
    is_real, strongest = observation.assumed.is_real, _strongest_tracks(fit, tracks)
    families = [common_flaws(observation, kind) for kind in possible_kinds(observation)]
    # Far from focus, the fit sits on a small peak whose slope shows nothing.
    is_defocused = bool(strongest) and _focused_share(fit, strongest[0]) < _DEFOCUSED_SHARE
    if fit.waves and not is_defocused:
        if not is_real and not _shows_a_flaw(fit):
            return fit
        options = [min((_with_flaws(fit, flaws) for flaws in families), key=total_cost)]
    if is_defocused or (options and may_be_stuck(options[0])):
        for flaws in families:
            options.append(_by_delays_first(fit, Rig().with_flaws(flaws), strongest))
            if options[-1].waves and _misfit_share(options[-1]) < _CLEAN_SHARE:
                break
    if is_defocused and fit.waves:
        options.append(_with_flaws(fit, families[0]) if is_real else fit)
    best = min((option for option in options if option.waves), key=total_cost, default=fit)
    if is_implausible(best.rig, MechanicalFlaw) and may_be_stuck(best) and not is_real:
        # No rig is bent that far, nor would that help: the fault lies elsewhere.
        return _with_flaws(fit, [AntennaRipple("antenna ripple", observation.extent)])
    return best


def _strongest_tracks(fit: MultipathFit, tracks: Sequence[Wave] = ()) -> list[Wave]:
    """Those of the waves and the tracks that lie apart from any stronger one, by their power."""
    waves = [*fit.waves, *(track for track in tracks[:_WAVES_TESTED] if track.direction.any())]
    free = by_power(fit.with_model(waves, coherent=False))
    return [wave for index, wave in enumerate(free.waves) if not stronger_neighbours(free, index)]


def _focused_share(fit: MultipathFit, track: Wave) -> float:
    """The share of the power on a track, above the floor, that the fit's waves explain."""
    floor = fit.interference.floor_on(track.track_s(fit.array.positions_m))
    left = fit.on_track(track).track_power(0) - floor * power_ratio(len(fit))
    whole = fit.with_model([]).on_track(track).track_power(0) - floor
    return 1 - max(left, 0.0) / max(whole, floor)


def _by_delays_first(fit: MultipathFit, rig: Rig, waves: Sequence[Wave]) -> MultipathFit:
    """An error of over half a wavelength wraps the phase, but not the delay.

    So the rig is fitted to the tracks alone, and each wave is then focused afresh.
    """
    tracks = fit.with_model(waves, rig, coherent=False)
    tracks = by_power(refined(tracks, with_rig=True, most_steps=_STEPS_BY_DELAYS))
    fit = fit.with_model([], tracks.rig)
    for track in tracks.arrivals:
        floor = tracks.interference.floor_on(track.track_s)
        if wave := detect(fit.leftover(), replace(track.wave, blocked=False), floor).wave:
            fit = fit.with_wave(wave)
    return refined(fit, with_rig=True)


def _against_stored_rig(fit: MultipathFit) -> MultipathFit:
    """Loosen the stored calibration as far as the scan contradicts it."""
    fit, stored = refined(fit, with_rig=True), fit.observation.prior_rig
    if fit.rig.prior_distance < chi_square(len(fit.rig)) and not may_be_stuck(fit):
        return fit
    usual = np.concatenate([flaw.priors for flaw in stored.flaws])
    covariance = inverse(stored.prior_precision)
    rigs = [
        replace(stored, prior_precision=inverse(covariance + np.diag((share * usual) ** 2)))
        for share in _LOOSENINGS
    ]
    options = [fit, *(refined(fit.with_model(fit.waves, rig), with_rig=True) for rig in rigs)]
    if may_be_stuck(options[-1]):
        options.append(_by_delays_first(fit, rigs[-1], _strongest_tracks(fit)))
    return min(options, key=total_cost)


def _with_other_guesses(fit: MultipathFit, shown: Sequence[Flaw]) -> Iterator[MultipathFit]:
    """Positions name no kind of rig, nor where the table's turn began and the cable jumps."""
    observation, rig = fit.observation, fit.rig
    if observation.prior_rig.flaws or rig.kind is None:
        return
    ripples = [flaw for flaw in rig.flaws if not isinstance(flaw, MechanicalFlaw)]
    cables = [flaw for flaw, _ in rig.each(MechanicalFlaw) if flaw.name == "table cable"]
    travel = cables[0].travel_rad if cables else None
    guesses = [(kind, travel) for kind in possible_kinds(observation) if kind != rig.kind]
    if cables and any("table cable" in flaw.name for flaw in shown):
        guesses += [(rig.kind, other) for other in possible_travels(observation) if other != travel]
    for guess in guesses:
        other = rig.recast([*common_flaws(observation, *guess), *ripples], fit.array.points)
        yield refined(fit.with_model(fit.waves, other), with_rig=True, most_steps=_STEPS_ON_TRIAL)


def _with_flaws(fit: MultipathFit, flaws: Sequence[Flaw]) -> MultipathFit:
    return refined(fit.with_model(fit.waves, fit.rig.with_flaws(flaws)), with_rig=True)


def may_be_stuck(fit: MultipathFit) -> bool:
    return _misfit_share(fit) > STUCK_SHARE


def _misfit_share(fit: MultipathFit) -> float:
    """The power left on the waves' tracks, beyond the floor, over that of the waves."""
    left, floor_on = fit.correlation, fit.interference.floor_on
    excess = sum(
        max(left.track_power(index) - floor_on(arrival.track_s) * power_ratio(len(fit)), 0.0)
        for index, arrival in enumerate(fit.arrivals)
    )
    return excess * len(fit) / max(sum(arrival.energy for arrival in fit.arrivals), 1e-300)
