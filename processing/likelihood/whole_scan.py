"""The last steps of a fit, which read every point a block at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.information import information_per_point
from processing.likelihood.mixture import Mixture, solve_scaled, stepped_waves
from processing.likelihood.setting import Setting
from processing.likelihood.survey import Survey
from processing.model.wave import Wave
from processing.threads import in_threads
from scans.conventions import FloatArray, IndexArray

_BLOCK_BYTES = 1 << 22
_MAX_PASSES = 5
_POINTS_FOR_LONE_WAVE, _POINTS_FOR_GROUP = 1 << 16, 1 << 13
# A sample's own noise leaves each wave about 3.5 N/n of log likelihood to gain from all N points.
_LAST_STEP_GAIN_PER_SAMPLE = 20.0
_LAST_STEP_DAMPING = 1e-6


@dataclass(frozen=True, eq=False)
class WholeFit:
    """Waves fitted to all points, with the mean power of one residual sample."""

    sample: Mixture
    residual_power: float


def scan_information(setting: Setting, waves: Sequence[Wave]) -> FloatArray:
    """Re(JᴴJ) over the whole scan, from a large sample of its positions."""
    points = setting.order[: _POINTS_FOR_GROUP if len(waves) > 1 else _POINTS_FOR_LONE_WAVE]
    per_point = information_per_point(waves, setting.positions_m(points), setting.band)
    return len(setting.sweeps) * per_point


def fitted_to_all(mixture: Mixture, survey: Survey | None = None) -> WholeFit:
    """Gauss–Newton steps on all points. A `survey` takes in the residual of the first pass."""
    setting, waves = mixture.setting, list(mixture.waves)
    samples = len(setting.sweeps) * len(setting.band)
    if len(mixture) == len(setting.sweeps):
        return WholeFit(mixture, mixture.energy / samples)
    residues = [mixture.residue(wave) for wave in waves]
    best_energy, best_waves = np.inf, waves
    for _ in range(_MAX_PASSES):
        energy, gradients = _one_pass(setting, waves, survey)
        if energy >= best_energy:
            break
        best_energy, best_waves, survey = energy, list(waves), None
        is_last = True
        for group in mixture.overlaps.groups():
            members = [waves[i] for i in group]
            residue = max(residues[i] for i in group)
            gradient = np.concatenate([gradients[i] for i in group])
            moved, gain = _newton_step(setting, members, gradient, residue)
            # Close waves bend the likelihood, so that only a short step can be trusted.
            is_last &= gain < _last_step_gain(mixture, len(group)) * residue
            energy -= gain
            for index, wave in zip(group, moved, strict=True):
                waves[index] = wave
        if is_last:
            best_energy, best_waves = max(energy, 0.0), waves
            break
    return WholeFit(Mixture.of(setting, len(mixture), best_waves), best_energy / samples)


def _last_step_gain(mixture: Mixture, group_size: int) -> float:
    samples = len(mixture.setting.sweeps) / len(mixture) if group_size == 1 else 1
    return _LAST_STEP_GAIN_PER_SAMPLE * samples


def _newton_step(
    setting: Setting, waves: list[Wave], gradient: FloatArray, variance: float
) -> tuple[list[Wave], float]:
    weights, offsets = setting.curvature_prior(waves)
    weights *= variance / 2
    damping = _LAST_STEP_DAMPING * len(setting.sweeps) * setting.natural_scales(waves)
    gradient = gradient - weights * offsets
    step = solve_scaled(scan_information(setting, waves) + np.diag(weights + damping), gradient)
    return stepped_waves(waves, step, setting), float(step @ gradient)


def _one_pass(
    setting: Setting, waves: list[Wave], survey: Survey | None
) -> tuple[float, list[FloatArray]]:
    def take(points: IndexArray) -> tuple[float, list[FloatArray]]:
        sweeps = setting.sweeps.read(points)
        left = Correlation(sweeps, setting.positions_m(points), setting.band, waves)
        if survey is not None:
            survey.add(int(points[0]), left.residual)
        return left.energy, [left.gradient(index) for index in range(len(waves))]

    energies, gradients = zip(
        *in_threads(take, setting.sweeps.block_points(_BLOCK_BYTES)), strict=True
    )
    return sum(energies), [np.sum(parts, axis=0) for parts in zip(*gradients, strict=True)]
