"""The last steps of a fit, which read every point a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from processing.likelihood.fit import ChannelFit, Fit
from processing.likelihood.information import Derivatives
from processing.likelihood.levels import Levels
from processing.likelihood.normal_equations import NormalEquations
from processing.likelihood.refinement import free_rigs
from processing.model.rig import Rig
from processing.threads import in_threads
from scans.conventions import FloatArray, IndexArray, SweepArray

_MAX_PASSES = 5
# The curvature of the score, and each block of its gradient, hold so many paths × points.
_PATH_POINTS = 1 << 16

# Hears of a channel's number, a block's first point, and that block's residual.
BlockCallback = Callable[[int, int, SweepArray], None]


@dataclass(frozen=True, eq=False)
class WholeFit:
    """A model fitted to all points, on a sample of them; and the mean power left in each channel.

    `equations` is None where there is no path.
    """

    sample: Fit
    residual_powers: list[float]
    equations: NormalEquations | None


def is_whole(fit: Fit) -> bool:
    return all(len(part.array) == len(part.channel.sweeps) for part in fit.channels)


def fitted_to_all(fit: Fit, callback: BlockCallback | None = None) -> WholeFit:
    """Gauss–Newton steps. The `callback` is shown the residual of the first pass."""
    levels = np.stack([_error_levels(part) for part in fit.channels], axis=1)
    if is_whole(fit):
        equations = NormalEquations(fit, levels, free_rigs(fit)) if len(fit.paths) else None
        return WholeFit(fit, [part.residual_power for part in fit.channels], equations)
    sampled = max(len(part.array) for part in fit.channels)
    larger = fit.on_points(max(sampled, _PATH_POINTS // max(len(fit.paths), 8)))
    # A sample of n points leaves each parameter about N/n to gain from all N, in twice the score.
    # A step of a few times that needs no check, unless close paths or a rig bend the score.
    is_plain = not any(fit.rigs) and np.count_nonzero(fit.gaps.are_coupled) == len(fit.paths)
    short = 6 * (max(len(part.channel.sweeps) for part in fit.channels) / sampled) ** is_plain
    for done in range(_MAX_PASSES):
        rigs = free_rigs(larger)
        passes = [
            _one_pass(part, rigs[part.index], None if done else callback)
            for part in larger.channels
        ]
        powers = [power for power, _ in passes]
        if not len(fit.paths):
            return WholeFit(fit, powers, None)
        gradients = [own for _, own in passes]
        steps = NormalEquations(larger, levels, rigs, gradients, for_steps=True)
        larger = steps.stepped(larger)
        if steps.slope_along(steps) <= short * (steps.gradient.size + len(steps.rig_step)):
            break
    equations = NormalEquations(larger, levels, rigs, gradients)
    return WholeFit(fit.with_model(larger.paths, larger.rigs), powers, equations)


def _error_levels(part: ChannelFit) -> FloatArray:
    """For standard errors in the whole scan.

    More points average neither a misfit that is smooth, nor diffuse power that they share. The
    phases of the sweeps can tilt by chance, and a path then follows them.
    """
    if not len(part.paths):
        return np.zeros(0)
    levels, density = Levels(part), len(part.channel.sweeps) / len(part.array)
    tilts = 2 * np.var(part.array.sweep_phases_rad) * part.energies / len(part.array)
    return levels.in_quadrature * np.where(levels.in_beam > levels.on_track, density, 1.0) + tilts


def _one_pass(
    sample: ChannelFit, rig: Rig | None, callback: BlockCallback | None
) -> tuple[float, FloatArray]:
    """The mean power of the residual, and Re(Jᴴr)."""
    channel, paths, flaws = sample.channel, sample.paths, rig.flaws if rig else ()

    def take(points: IndexArray) -> tuple[float, FloatArray]:
        part = ChannelFit.of(channel, sample.index, points, paths, sample.array.rig)
        if callback is not None:
            callback(sample.index, int(points[0]), part.residual)
        gradients = Derivatives(part, flaws).gradients() if len(paths) else np.zeros(0)
        return part.residual_power * len(points), gradients

    points = min(max(_PATH_POINTS // max(len(paths), 1), 64), (1 << 19) // len(channel.band) + 1)
    power, gradients = 0.0, np.zeros(())
    blocks = channel.sweeps.block_points(8 * len(channel.band) * points)
    for block_power, block_gradients in in_threads(take, blocks):
        power, gradients = power + block_power, gradients + block_gradients
    return power / len(channel.sweeps), gradients
