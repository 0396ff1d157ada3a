"""Climb the posterior by Levenberg–Marquardt steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.normal_equations import NormalEquations
from processing.likelihood.thresholds import RIG_MISFIT_FREEDOM, power_ratio
from processing.model.arrival import Arrival
from scans.conventions import FloatArray

# A fit has converged when a step would move each parameter by this share of its standard error.
_CONVERGED_DEVIATIONS = 0.1
_MAX_STEPS = 30
_FIRST_DAMPING, _MOST_DAMPING = 1e-5, 1e3


def refined(
    fit: MultipathFit, *, with_rig: bool = False, most_steps: int = _MAX_STEPS
) -> MultipathFit:
    """Fit all the waves together, and the rig with them if asked."""
    if not fit.waves:
        return fit
    with_rig = with_rig and len(fit.rig) > 0
    groups = [[0]] if len(fit.waves) == 1 else fit.overlaps.groups()
    floors = [fit.interference.floor_on(arrival.track_s) for arrival in fit.arrivals if with_rig]

    def equations_at(at: MultipathFit, levels: list[float]) -> NormalEquations:
        return NormalEquations(at.observation, at.array, at.correlation, groups, levels, with_rig)

    def moved(at: MultipathFit, equations: NormalEquations, step: FloatArray) -> MultipathFit:
        waves, rig_step = equations.stepped(step)
        rig = at.rig.stepped(rig_step) if with_rig else None
        return at.with_model(waves, rig, coherent=at.array.coherent)

    damping, reach, last_step = 0.0, 1.0, None
    for _ in range(most_steps):
        levels = [fit.correlation.track_power(index) for index in range(len(fit.waves))]
        # Priors and unequal levels can ask for a step that adds a little energy.
        slack = max(fit.observation.least_variance, *levels) * (1 + with_rig * len(fit.rig))
        if with_rig:
            levels = (temperatures(fit.arrivals, levels, floors) * levels).tolist()
        equations = equations_at(fit, levels)
        while True:
            step = equations.solved(damping)
            gain = step @ equations.gradient
            if damping > _MOST_DAMPING or not gain > _CONVERGED_DEVIATIONS**2 * len(step):
                return fit
            if last_step is not None and last_step @ equations.gradient < -gain / 2:
                reach /= 2  # the last step went well past the peak
            trial = moved(fit, equations, reach * step)
            if with_rig and not damping and trial.energy >= fit.energy + slack:
                # Where the rig can stand in for a wave's angle, the ridge is narrow and curved.
                # A straight step falls off it, and one more climbs back on, further along.
                again = equations_at(trial, levels)
                trial = moved(trial, again, again.solved())
            if trial.energy < fit.energy + slack:
                break
            damping, last_step = max(30 * damping, _FIRST_DAMPING), None
            reach /= 2 if with_rig else 1  # damping holds back only the waves
        fit, last_step = trial, step
        damping = damping / 10 if damping > _FIRST_DAMPING**2 and not with_rig else 0.0
        reach = min(1.2 * reach, 1.0)
    return fit


def temperatures(
    arrivals: Sequence[Arrival], track_powers: Sequence[float], floors: Sequence[float]
) -> FloatArray:
    """How many times less each wave says of the rig than its track's power would suggest.

    More points do not average a smooth misfit away, and the strongest wave's spreads to all tracks.
    """
    points, powers = len(arrivals[0].gains), np.maximum(track_powers, 1e-300)
    shares = np.maximum(1 - np.array(floors) * power_ratio(points) / powers, 0.0)
    shares = np.maximum(shares, shares[np.argmax([arrival.energy for arrival in arrivals])])
    return 1 + shares * max(points / RIG_MISFIT_FREEDOM - 1, 0.0)


def refined_around(fit: MultipathFit, index: int) -> MultipathFit:
    """Fit one wave and those that pull on it, with the others and the rig held."""
    return refined_among(fit, fit.overlaps.neighbourhood(index))


def refined_among(fit: MultipathFit, indices: Sequence[int]) -> MultipathFit:
    if not indices:
        return fit
    own = tuple(fit.arrivals[index] for index in indices)
    part = refined(replace(fit, sweeps=fit.without(indices).residual, arrivals=own))
    moved = dict(zip(indices, part.arrivals, strict=True))
    arrivals = tuple(moved.get(index, arrival) for index, arrival in enumerate(fit.arrivals))
    return replace(fit, residual=part.residual, energy=part.energy, arrivals=arrivals)


def with_changed(fit: MultipathFit, index: int, **changes: object) -> MultipathFit:
    """Give one wave more freedom, and fit it again."""
    wave = replace(fit.waves[index], **changes)  # type: ignore[arg-type]
    others = fit.without([index])
    alone = others.leftover().with_model([wave])
    arrivals = (*fit.arrivals[:index], *alone.arrivals, *fit.arrivals[index + 1 :])
    changed = replace(fit, residual=alone.residual, energy=alone.energy, arrivals=arrivals)
    return refined_around(changed, index)


def by_power(fit: MultipathFit) -> MultipathFit:
    """The same fit, with its waves from the strongest down."""
    order = np.argsort([-arrival.energy for arrival in fit.arrivals], kind="stable")
    if (np.diff(order) == 1).all():
        return fit
    return replace(fit, arrivals=tuple(fit.arrivals[index] for index in order))
