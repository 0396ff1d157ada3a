"""The last steps of a fit, which read every point a block at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.fit import MultipathFit
from processing.likelihood.information import Derivatives
from processing.likelihood.normal_equations import NormalEquations
from processing.threads import in_threads
from scans.conventions import FloatArray, IndexArray, SweepArray

_BLOCK_BYTES = 1 << 22
_MAX_PASSES = 5
# The curvature of the likelihood comes from so many points, and its gradient from all.
_POINTS_FOR_CURVATURE = 1 << 14
# A sample of n points leaves each parameter about N/n to gain from all N, in twice the log
# likelihood. A step of a few times that is short enough to need no check.
_LAST_STEP_GAIN = 6.0
_LAST_STEP_DAMPING = 1e-9

Onlooker = Callable[[int, SweepArray], None]


@dataclass(frozen=True, eq=False)
class WholeFit:
    """A model fitted to all points, on a sample of them; and the mean power that it leaves."""

    sample: MultipathFit
    residual_power: float
    equations: NormalEquations


def fitted_to_all(
    fit: MultipathFit, levels: Sequence[float], onlooker: Onlooker | None = None
) -> WholeFit:
    """Gauss–Newton steps. The `onlooker` is shown each block's first point and first residual."""
    observation, groups = fit.observation, fit.overlaps.groups()
    total, with_rig = len(observation.sweeps), observation.assumed.self_calibration
    samples = total * len(observation.band)

    def equations_of(
        some: MultipathFit, gradients: Sequence[FloatArray] | None = None
    ) -> NormalEquations:
        left, scale = some.correlation, total / len(some)
        return NormalEquations(
            observation, some.array, left, groups, levels, with_rig, scale, gradients
        )

    if len(fit) == total:
        return WholeFit(fit, fit.energy / samples, equations_of(fit))
    larger = MultipathFit.of(
        observation, observation.sample(_POINTS_FOR_CURVATURE), fit.waves, fit.rig
    )
    waves, rig = list(fit.waves), fit.rig
    # Close waves and a rig's flaws bend the likelihood, so that only a short step can be trusted.
    is_plain = len(groups) == len(waves) and not rig.flaws
    for passes in range(1, _MAX_PASSES + 1):
        energy, gradients = one_pass(larger, with_rig, onlooker if passes == 1 else None)
        equations = equations_of(larger, gradients)
        step = equations.solved(_LAST_STEP_DAMPING)
        waves, rig_step = equations.stepped(step)
        rig = rig.stepped(rig_step) if with_rig else rig
        if (
            step @ equations.gradient
            <= _LAST_STEP_GAIN * len(step) * (total / len(fit)) ** is_plain
        ):
            gain = sum(
                step[np.r_[place, equations.rig_place]] @ pull
                for place, pull in zip(equations.places, gradients, strict=True)
            )
            energy = max(energy - float(gain), 0.0)
            break
        larger = larger.with_model(waves, rig)
    return WholeFit(fit.with_model(waves, rig), energy / samples, equations)


def one_pass(
    fit: MultipathFit, with_rig: bool, onlooker: Onlooker | None
) -> tuple[float, list[FloatArray]]:
    observation = fit.observation

    def take(points: IndexArray) -> tuple[float, list[FloatArray]]:
        array = observation.array(points, fit.rig)
        arrivals = [array.arrival(wave) for wave in fit.waves]
        left = Correlation(observation.read(points), array, arrivals, fit_gains=True)
        if onlooker is not None:
            onlooker(int(points[0]), left.residual)
        slopes = (Derivatives(array, arrival, with_rig) for arrival in left.arrivals)
        return left.energy, [slope.gradient(left, index) for index, slope in enumerate(slopes)]

    blocks = observation.sweeps.block_points(_BLOCK_BYTES)
    energies, gradients = zip(*in_threads(take, blocks), strict=True)
    return sum(energies), [np.sum(parts, axis=0) for parts in zip(*gradients, strict=True)]
