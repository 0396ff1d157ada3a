"""A check that needs no model to be right: fit on half of the points, and predict the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processing.likelihood.fit import ChannelFit, Fit, mean_power
from processing.likelihood.refinement import refined
from processing.results.caveat import Caveat
from processing.results.findings import SplitHalf
from scans.conventions import IndexArray

_LEAST_POINTS, _MOST_POINTS = 12, 1024
_STEPS = 1


def split_half(fit: Fit) -> SplitHalf | None:
    """The paths and flaws are those that the whole fit chose; only their values are refitted."""
    first = fit.channels[0]
    if not len(fit.paths) or len(first.array) < _LEAST_POINTS:
        return None
    count = min(len(first.array) // 2, _MOST_POINTS)
    half = refined(fit.on_points(count), most_steps=_STEPS).channels[0]
    other = ChannelFit.of(
        first.channel, 0, first.channel.order[count : 2 * count], half.paths, half.array.rig
    )
    return SplitHalf(*(unexplained_power(part) / mean_power(part.sweeps) for part in (half, other)))


def split_half_warnings(check: SplitHalf | None) -> Iterator[Caveat]:
    if check is None:
        return
    fitted, predicted = check.fitted_unexplained_fraction, check.predicted_unexplained_fraction
    if predicted > 2 * fitted and predicted - fitted > (1 - fitted) / 20:
        yield Caveat(
            "too-few-points",
            f"Fitted to half of the points, the paths leave {100 * fitted:.2g} % of their power "
            f"but {100 * predicted:.2g} % of the other half's. The points are too few for this "
            "scene; measure more.",
        )


def unexplained_power(part: ChannelFit, omitted: IndexArray | None = None) -> float:
    """What the paths leave in one sample, but for those `omitted`.

    A shaded path counts at its mean level, since a shadow is seen and not predicted.
    """
    weights = part.paths.weights.copy()
    for row in np.flatnonzero(part.paths.is_shaded[:, part.index]):
        weights[row] *= part.array.shadows[part.paths.serials[row]].mean()
    weights[[] if omitted is None else omitted] = 0.0
    if np.array_equal(weights, part.paths.weights):
        return part.residual_power
    plain = replace(part.paths, weights=weights, is_shaded=np.zeros_like(part.paths.is_shaded))
    return part.with_model(plain).residual_power
