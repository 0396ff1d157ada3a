"""The posterior of some waves and the rig, to second order about their present values.

    matrix = Σ groups (2/level) Re(JᴴJ) + prior,   gradient = Σ waves (2/level) Re(Jᴴr) - prior pull

A wave's level is the noise plus interference on its own delay track. So the residual is whitened
in delay, and a wave that the model fits badly has little say on the rig.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.information import Derivatives
from processing.likelihood.observation import Observation
from processing.likelihood.thresholds import RIG_MODEL_ACCURACY_DB
from processing.model.algebra import inverse, solve_scaled
from processing.model.arrival import VirtualArray
from processing.model.rig import Rig
from processing.model.wave import ANGLES, CURVATURE, DELAY, GAIN, SHAPE, Wave
from scans.conventions import FloatArray

_SHAPE_PRIOR_NEPERS = 1.0
# To second order, this turn looks like an error of 1 % in a rig's scale.
_TURN_LIKE_A_SCALE_RAD = 0.14
_LEAST_DAMPING = 1e-13
# The linear model is believed up to this RMS change of a wave, and this turn.
_MAX_CHANGE_RAD, _MAX_TURN_RAD = 0.8, 0.3
_MAX_STEP_PRIORS = 8.0


class NormalEquations:
    """The parameters are each wave's in turn, and then the rig's if `with_rig`.

    Waves in different `groups` are taken not to overlap. `left` may hold a sample of the points:
    then `scale` is the whole over the sample, and `gradients` are those of the whole.
    """

    def __init__(
        self,
        observation: Observation,
        array: VirtualArray,
        left: Correlation,
        groups: Sequence[Sequence[int]],
        levels: Sequence[float],
        with_rig: bool,
        scale: float = 1.0,
        gradients: Sequence[FloatArray] | None = None,
    ) -> None:
        self._observation, self._groups = observation, groups
        self.waves = [arrival.wave for arrival in left.arrivals]
        self._energies = [scale * arrival.energy for arrival in left.arrivals]
        self.rig = array.rig if with_rig else Rig()
        ends = np.cumsum([0, *(wave.parameter_count for wave in self.waves)])
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.rig_place = slice(ends[-1], ends[-1] + len(self.rig))
        self.matrix = np.zeros((self.rig_place.stop, self.rig_place.stop))
        self.gradient, self._scales = np.zeros((2, len(self.matrix)))
        self._own: dict[int, FloatArray] = {}
        self.levels = np.zeros(len(self.waves))
        for group in groups:
            level = max(observation.least_variance, *(levels[i] for i in group))
            if len(self.rig):
                strongest = max(left.arrivals[i].energy for i in group) / len(array)
                level = max(level, strongest * 10 ** (-RIG_MODEL_ACCURACY_DB / 10))
            self.levels[list(group)] = level
            slopes = {i: Derivatives(array, left.arrivals[i], with_rig) for i in group}
            for i, slope in slopes.items():
                self._own[i] = scale * slope.with_itself()
                self._add(i, i, 2 / level * self._own[i])
                pull = slope.gradient(left, i) if gradients is None else gradients[i]
                self.gradient[self._indices(i)] += 2 / level * pull
                self._scales[self.places[i]] = 2 / level * self._energies[i] * self._natural(i)
            for i, j in combinations(group, 2):
                block = 2 * scale / level * slopes[i].with_other(slopes[j])
                self._add(i, j, block)
                self._add(j, i, block.T)
        self._add_priors()

    def solved(self, damping: float = 0.0) -> FloatArray:
        """The Gauss–Newton step, with Levenberg's damping."""
        return solve_scaled(self._damped(damping), self.gradient)

    def stepped(self, step: FloatArray) -> tuple[list[Wave], FloatArray]:
        """The waves after a step, and the rig's part of it, shortened to where it is believed."""
        overshoots = np.ones(len(self.waves))
        for group in [range(len(self.waves))] if len(self.rig) else self._groups:
            overshoots[list(group)] = max(1.0, *(self._overshoot(i, step) for i in group))
        # Terms that cancel to first order can each ask for a step that no exponential survives.
        for flaw, terms in self.rig.places.items():
            priors = float(np.linalg.norm(step[self.rig_place][terms] / flaw.priors))
            overshoots = np.maximum(overshoots, priors / _MAX_STEP_PRIORS)
        limit = self._observation.aperture.max_curvature_per_m
        waves = [
            wave.stepped(step[place] / overshoot, limit)
            for wave, place, overshoot in zip(self.waves, self.places, overshoots, strict=True)
        ]
        return waves, step[self.rig_place] / overshoots.max(initial=1.0)

    def covariance(self) -> FloatArray:
        matrix = self._damped(0.0)
        for place in self.places:
            # A flat array senses a turn out of its plane to second order, which Fisher misses.
            angles = np.arange(place.start, place.stop)[ANGLES]
            most = _TURN_LIKE_A_SCALE_RAD**-2 if self.rig.kind else np.inf
            matrix[angles, angles] += np.minimum(np.sqrt(self._scales[angles]) / 8, most)
        return inverse(matrix)

    def of_rig(self) -> tuple[FloatArray, FloatArray]:
        """The matrix and the gradient of the rig alone, when the waves follow it freely."""
        own, rig, matrix = slice(self.rig_place.start), self.rig_place, self._damped(0.0)
        following = solve_scaled(matrix[own, own], matrix[own, rig])
        precision = matrix[rig, rig] - matrix[rig, own] @ following
        return (precision + precision.T) / 2, self.gradient[rig] - self.gradient[own] @ following

    def _damped(self, damping: float) -> FloatArray:
        return self.matrix + np.diag(max(damping, _LEAST_DAMPING) * self._scales + 1e-30)

    def _indices(self, index: int) -> np.ndarray:
        return np.r_[self.places[index], self.rig_place]

    def _add(self, i: int, j: int, block: FloatArray) -> None:
        own, other, rig = self.places[i], self.places[j], self.rig_place
        rows, columns = own.stop - own.start, other.stop - other.start
        self.matrix[own, other] += block[:rows, :columns]
        self.matrix[own, rig] += block[:rows, columns:]
        self.matrix[rig, other] += block[rows:, :columns]
        self.matrix[rig, rig] += block[rows:, columns:]

    def _add_priors(self) -> None:
        weights, offsets = np.zeros((2, len(self.matrix)))
        for wave, place in zip(self.waves, self.places, strict=True):
            weights[place][CURVATURE] = curvature_precision(self._observation)
            weights[place][SHAPE] = _SHAPE_PRIOR_NEPERS**-2
            offsets[place][CURVATURE], offsets[place][SHAPE] = wave.curvature_per_m, wave.shape
        self.matrix += np.diag(weights)
        self.gradient -= weights * offsets
        rig = self.rig
        self.matrix[self.rig_place, self.rig_place] += rig.prior_precision
        self.gradient[self.rig_place] -= rig.prior_precision @ (rig.values - rig.prior_mean)

    def _natural(self, index: int) -> FloatArray:
        """The squared change of a wave with each parameter, on a favourable array."""
        band, width_m = self._observation.band, self._observation.aperture.width_m
        scale = np.ones(self.waves[index].parameter_count)
        scale[ANGLES] = band.wavenumber_rad_m * width_m
        scale[CURVATURE] = band.wavenumber_rad_m * width_m**2 / 2
        scale[DELAY] = band.wavenumber_rad_m * band.rms_width_hz / band.centre_hz
        return scale**2

    def _overshoot(self, index: int, step: FloatArray) -> float:
        part = step[self._indices(index)]
        change = np.sqrt(abs(part @ self._own[index] @ part) / max(self._energies[index], 1e-300))
        shape = np.abs(part[: self.waves[index].parameter_count][SHAPE]).sum() + abs(part[GAIN]) / 2
        turn_rad = np.hypot(*part[ANGLES])
        return float(max(change / _MAX_CHANGE_RAD, turn_rad / _MAX_TURN_RAD, shape))


def curvature_precision(observation: Observation) -> float:
    """Of a prior that holds a source outside the array, where that is too small to sense it."""
    return (2 / observation.aperture.max_curvature_per_m) ** 2
