"""A check that needs no model to be right: fit on half of the points, and predict the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processing.data.screening import sweep_energies
from processing.likelihood.fit import MultipathFit
from processing.likelihood.refinement import refined
from processing.results.findings import SplitHalf

_LEAST_POINTS, _MOST_POINTS = 12, 1024
_STEPS = 3


def split_half(fit: MultipathFit) -> SplitHalf | None:
    """The waves and flaws are those that the whole fit chose; only their values are refitted."""
    if not fit.waves or len(fit) < _LEAST_POINTS:
        return None
    observation = fit.observation
    first, second = np.array_split(observation.order[: min(len(fit), 2 * _MOST_POINTS)], 2)
    half = MultipathFit.of(observation, first, fit.waves, fit.rig)
    half = refined(half, with_rig=observation.assumed.self_calibration, most_steps=_STEPS)
    half = unshaded(half)
    other = MultipathFit.of(observation, second, half.waves, half.rig)
    return SplitHalf(*(part.energy / sweep_energy(part) for part in (half, other)))


def split_half_warnings(check: SplitHalf | None) -> Iterator[str]:
    if check is None:
        return
    fitted, predicted = check.fitted_unexplained_fraction, check.predicted_unexplained_fraction
    if predicted > 2 * fitted and predicted - fitted > (1 - fitted) / 20:
        yield (
            f"Fitted to half of the points, the paths leave {100 * fitted:.2g} % of their power "
            f"but {100 * predicted:.2g} % of the other half's. The points are too few for this "
            "scene; measure more."
        )


def unshaded(fit: MultipathFit) -> MultipathFit:
    """Each blocked wave at its mean level, since a shadow is seen and not predicted."""
    blocked = [index for index, wave in enumerate(fit.waves) if wave.blocked]
    plain = fit.without(blocked)
    for index in blocked:
        plain = plain.with_wave(replace(fit.waves[index], blocked=False))
    return plain


def sweep_energy(fit: MultipathFit) -> float:
    return float(sweep_energies(fit.sweeps).sum())
