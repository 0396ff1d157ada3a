"""A set of waves fitted to a sample of a scan's points that is held in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processing.likelihood.correlation import Correlation, negated
from processing.likelihood.information import information_per_point, parameter_slices
from processing.likelihood.overlap import Overlaps
from processing.likelihood.setting import Setting
from processing.model.wave import ANGLES, GAIN, SHAPE, Wave
from scans.conventions import FloatArray, SweepArray

# A fit has settled when a step would gain less than this much log likelihood.
_SETTLED_GAIN = 0.02
# Where the model does not fit, rounds would creep on for ever without this.
_SETTLED_ENERGY_SHARE = 1e-3
_MAX_STEPS = 30
_MAX_ROUNDS = 8
_POINTS_FOR_JOINT_STEPS = 1024
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e3
_MAX_TURN_RAD, _MAX_LOG_GAIN_STEP = 0.3, 1.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each change gives a new mixture, so that alternatives can be tried and compared."""

    setting: Setting
    positions_m: FloatArray
    residual: SweepArray
    energy: float
    waves: tuple[Wave, ...] = ()

    @classmethod
    def of(cls, setting: Setting, point_count: int, waves: Sequence[Wave] = ()) -> "Mixture":
        positions_m, sweeps = setting.sample(point_count)
        left = Correlation(sweeps, positions_m, setting.band, waves)
        return cls(setting, positions_m, left.residual, left.energy, tuple(waves))

    def __len__(self) -> int:
        return len(self.positions_m)

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.waves, self.positions_m, self.setting.band)

    @cached_property
    def noise_variance(self) -> float:
        """From the residual's quietest delays, so that paths not yet found do not count."""
        band = self.setting.band
        window = np.cos(np.pi * band.offsets_hz / band.span_hz * (1 - 1 / len(band))) ** 2
        profiles = band.profiles(self.residual * window.astype(np.float32), 1)
        power = np.mean(np.abs(profiles) ** 2, axis=0, dtype=np.float64) / np.sum(window**2)
        # The lowest tenth of means over N points lies 1.28/√N below their expectation.
        scatter = len(self) ** -0.5
        floor = float(np.quantile(power, 0.1)) / (1 - 1.28 * scatter)
        overall = self.energy / self.residual.size
        is_white = overall < floor * (1 + scatter)
        return max(overall if is_white else floor, self.setting.least_variance)

    @property
    def excess(self) -> float:
        """The residual's energy above the noise."""
        return self.energy - self.noise_variance * self.residual.size

    def residue(self, wave: Wave) -> float:
        """The residual's mean power along the delay track of `wave`, noise included."""
        left = self._less(self.residual, [replace(wave, amplitude=0j)])
        return max(left.residue(0), self.setting.least_variance)

    def with_wave(self, wave: Wave) -> "Mixture":
        """Add a wave, at the amplitude that fits the residual best."""
        probe = self._less(self.residual, [replace(wave, amplitude=0j)])
        fitted = replace(wave, amplitude=probe.best_amplitude(0))
        return self._becomes(self._less(self.residual, [fitted]), (*self.waves, fitted))

    def without(self, indices: Sequence[int]) -> "Mixture":
        restored = self._less(self.residual, negated([self.waves[i] for i in indices]))
        return self._becomes(restored, [w for i, w in enumerate(self.waves) if i not in indices])

    def with_shape_terms(self, index: int, count: int) -> "Mixture":
        """Give one wave's spectrum more freedom."""
        waves, shape = list(self.waves), self.waves[index].shape
        waves[index] = replace(waves[index], shape=np.pad(shape, (0, count - len(shape))))
        return replace(self, waves=tuple(waves))

    def settled_around(self, index: int) -> "Mixture":
        return self.settled(self.overlaps.neighbourhood(index))

    def all_settled(self) -> "Mixture":
        """Re-fit every group of overlapping waves against the others, until none moves."""
        mixture = self
        for _ in range(_MAX_ROUNDS):
            before = mixture
            for group in before.overlaps.groups():
                mixture = mixture.settled(group)
            gain = before.energy - mixture.energy
            if gain <= max(self._variance(mixture.energy), _SETTLED_ENERGY_SHARE * mixture.excess):
                break
        return mixture

    def settled(self, group: Sequence[int]) -> "Mixture":
        """Fit these waves jointly, by Levenberg–Marquardt steps, with the others held."""
        setting, waves = self.setting, [self.waves[i] for i in group]
        target = self._less(self.residual, negated(waves)).residual
        left, damping = self._less(target, waves), _LEAST_DAMPING
        points_m = self.positions_m[: _POINTS_FOR_JOINT_STEPS if len(group) > 1 else None]
        for _ in range(_MAX_STEPS):
            variance = self._variance(left.energy)
            residue = min(left.residue(i) for i in range(len(waves)))
            weights, offsets = setting.curvature_prior(waves)
            weights *= variance / 2
            matrix = len(self) * information_per_point(waves, points_m, setting.band)
            matrix += np.diag(weights)
            gradient = np.concatenate([left.gradient(i) for i in range(len(waves))])
            gradient -= weights * offsets
            scales = len(self) * setting.natural_scales(waves) + np.finfo(float).tiny
            cost = left.energy + weights @ offsets**2
            while damping < _MOST_DAMPING:
                step = solve_scaled(matrix + np.diag(damping * scales), gradient)
                if step @ gradient < _SETTLED_GAIN * max(variance, residue):
                    damping = _MOST_DAMPING
                    break
                moved = stepped_waves(waves, step, setting)
                tried = self._less(target, moved)
                if tried.energy + weights @ setting.curvature_prior(moved)[1] ** 2 < cost:
                    waves, left, damping = moved, tried, max(damping / 10, _LEAST_DAMPING)
                    break
                damping = max(30 * damping, 1e-5)
            if damping >= _MOST_DAMPING:
                break
        changed = dict(zip(group, waves, strict=True))
        return self._becomes(left, [changed.get(i, wave) for i, wave in enumerate(self.waves)])

    def _variance(self, energy: float) -> float:
        return max(energy / self.residual.size, self.setting.least_variance)

    def _less(self, sweeps: SweepArray, waves: Sequence[Wave]) -> Correlation:
        return Correlation(sweeps, self.positions_m, self.setting.band, waves)

    def _becomes(self, left: Correlation, waves: Sequence[Wave]) -> "Mixture":
        return replace(self, residual=left.residual, energy=left.energy, waves=tuple(waves))


def solve_scaled(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """Solve a symmetric system whose parameters differ greatly in scale."""
    scale = 1 / np.sqrt(np.diag(matrix))
    balanced = matrix * scale * scale[:, None] + 1e-13 * np.eye(len(matrix))
    return (np.linalg.solve(balanced, (right.T * scale).T).T * scale).T


def stepped_waves(waves: Sequence[Wave], step: FloatArray, setting: Setting) -> list[Wave]:
    """Take a step, shortened to where the linear model can be believed."""
    parts = [step[place] for place in parameter_slices(waves)]
    overshoot = max(
        max(
            float(np.linalg.norm(part[ANGLES])) / _MAX_TURN_RAD,
            (abs(part[GAIN]) + np.abs(part[SHAPE]).sum()) / _MAX_LOG_GAIN_STEP,
            1.0,
        )
        for part in parts
    )
    limit = setting.aperture.max_curvature_per_m
    return [wave.stepped(part / overshoot, limit) for wave, part in zip(waves, parts, strict=True)]
