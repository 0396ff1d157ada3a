"""The score of a batch of paths, to second order about their present values.

    matrix = (2/level) Re(JᴴJ) + prior,      gradient = (2/level) Re(Jᴴr) - the prior's pull

The matrix has a block for each group of paths that overlap. A change δ of the rigs looks to each
path partly like a change T·δ of its own parameters. The path follows that part, and only the rest
informs the rigs: that is their Schur complement.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from processing.likelihood.fit import Fit
from processing.likelihood.information import Derivatives
from processing.model.algebra import diagonal, inverse, solve_scaled
from processing.model.paths import ANGLES, CURVATURE, DELAY, GAIN, GEOMETRY, PHASE, SHAPE
from processing.model.rig import Rig
from scans.conventions import FloatArray, IndexArray

# No sum of smooth terms follows a rig more closely than this share of a path, at one point.
_RIG_MODEL_ERROR = 1e-5
_SHAPE_PRIOR_NEPERS = 1.0
# The linear model is believed up to this RMS change of a path, and this turn.
MAX_CHANGE_RAD, MAX_TURN_RAD = 0.8, 0.3
_DAMPINGS = (1e-13, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e3)


class PathEquations:
    """For a fit's paths, whose beams hold `levels` (L, C), and for the flaws of `rigs`.

    Where the fit holds only a sample of the points, `scales` are the whole over the sample.
    Equations `for_steps` also hold the second derivative that makes a flat array's steps converge.
    `snr` is 2 × energy/level of each path, and `following` is T, of shape (L, parameters, terms).
    """

    def __init__(
        self,
        fit: Fit,
        levels: FloatArray,
        rigs: Sequence[Rig],
        scales: FloatArray,
        *,
        for_steps: bool = False,
    ) -> None:
        self._paths, self._limit = fit.paths, fit.measurement.max_curvature_per_m
        least = fit.energies / [len(part.array) for part in fit.channels] * _RIG_MODEL_ERROR
        levels = np.maximum(levels, least * [len(rig) > 0 for rig in rigs])
        # A group's paths meet much the same residual, and must weigh it alike.
        self._weights, groups = 2 / levels, fit.gaps.groups
        for group in (group for group in groups if len(group) > 1):
            self._weights[group] = 2 / np.median(levels[group], axis=0)
        self.snr = (2 * fit.energies / levels) @ scales
        self._trust = self.snr / ((fit.energies * self._weights) @ scales)
        self._natural = self._natural_scales(fit, scales)
        self._is_free, self._precisions, self._offsets = self._priors()

        count, ends = fit.paths.parameter_count, np.cumsum([0, *map(len, rigs)])
        own_places = [np.r_[GEOMETRY, fit.paths.place_of(index)] for index in range(len(rigs))]
        self._places = [
            np.r_[own, count + ends[n] : count + ends[n + 1]] for n, own in enumerate(own_places)
        ]
        self.slopes = [Derivatives(part, rigs[part.index].flaws) for part in fit.channels]
        matrices = np.zeros((len(fit.paths), count + ends[-1], count + ends[-1]))
        for slopes, places, weights in zip(
            self.slopes, self._places, (self._weights * scales).T, strict=True
        ):
            matrices[:, places[:, None], places] += (
                weights[:, None, None] * slopes.with_themselves()
            )
        self._bends = np.zeros_like(self._natural)
        for slopes, weights in zip(self.slopes, (self._weights * scales).T, strict=True):
            self._bends[:, ANGLES] += (weights * slopes.bends())[:, None] if for_steps else 0.0
        self._own = self._with_priors(
            matrices[:, :count, :count], np.arange(len(matrices))[:, None]
        )
        cross = matrices[:, :count, count:] * self._is_free[..., None]
        self.following = solve_scaled(self._own, cross) if ends[-1] else cross
        left = matrices[:, count:, count:] - cross.mT @ self.following
        self.rig_information: FloatArray = np.tensordot(self._trust, left, 1)

        def joint(group: IndexArray) -> FloatArray:
            matrix = np.zeros(2 * (len(group), count))
            for slopes, own, weight in zip(
                self.slopes, own_places, self._weights[group[0]] * scales, strict=True
            ):
                matrix[np.ix_(*2 * (np.arange(len(group)), own))] += weight * slopes.together(group)
            return matrix.reshape(len(group) * count, -1)

        # The members (g, size) and the matrices of all groups of each size.
        self._blocks: list[tuple[IndexArray, FloatArray]] = []
        for size in {len(group) for group in groups}:
            members = np.array([group for group in groups if len(group) == size])
            blocks = (
                self._own[members[:, 0]]
                if size == 1
                else self._with_priors(np.array([*map(joint, members)]), members)
            )
            self._blocks.append((members, blocks))

    def gradients(self, by_channel: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """Of the paths (L, parameters) and of the rigs, from each channel's Re(Jᴴr)."""
        count = self._own.shape[1]
        pulls = np.zeros((len(self._own), count + self.following.shape[2]))
        for places, weights, gradients in zip(
            self._places, self._weights.T, by_channel, strict=True
        ):
            pulls[:, places] += weights[:, None] * gradients
        own = (pulls[:, :count] - self._precisions * self._offsets) * self._is_free
        return own, self._trust @ (pulls[:, count:] - (own[:, None] @ self.following)[:, 0])

    def solved(self, gradient: FloatArray) -> FloatArray:
        """The Gauss–Newton step (L, parameters), with Levenberg's damping where it is too long."""
        steps = np.zeros_like(gradient)
        for members, matrices in self._blocks:
            for damping in _DAMPINGS:
                extra = diagonal(damping * self._natural[members].reshape(len(members), -1))
                solved = solve_scaled(
                    matrices + extra, gradient[members].reshape(len(members), -1, 1)
                )
                steps[members] = solved.reshape(*members.shape, -1)
                is_long = (self._lengths(steps)[members] > 1).any(axis=1)
                if not is_long.any():
                    break
                members, matrices = members[is_long], matrices[is_long]
        return steps

    def with_linear_weights(self, steps: FloatArray) -> FloatArray:
        """The steps, with each weight moving on a straight line, so that it may pass through zero.

        The turn of phase that only makes up for a change of geometry stays a pure turn.
        """
        steps, rows = steps.copy(), self._own[:, self._phases]
        turns_rad = -(rows[..., :DELAY] @ steps[:, :DELAY, None])[..., 0] / self._phase_information
        own = self._paths.by_channel(steps)
        logs = np.log(1 + own[..., GAIN] + 1j * (own[..., PHASE] - turns_rad) + 1e-12)
        own[..., GAIN], own[..., PHASE] = logs.real, logs.imag + turns_rad
        return steps

    def covariances(self, angle_precisions: FloatArray) -> FloatArray:
        """Of each path's parameters with the rigs held, when this much more is known of its angles."""
        covariances, more = np.zeros_like(self._own), np.zeros_like(self._natural)
        more[:, ANGLES] = angle_precisions[:, None] / self._trust[:, None]
        for members, matrices in self._blocks:
            joint = inverse(matrices + diagonal(more[members].reshape(len(members), -1)))
            shape = (*members.shape, more.shape[1])
            covariances[members] = np.einsum("gipiq->gipq", joint.reshape(*shape, *shape[1:]))
        return covariances / self._trust[:, None, None]

    def needless(self, price: float) -> IndexArray:
        """The paths that lower the score by less than this, once the others have moved in.

        In each group the weakest goes first, and the rest are then judged without it.
        """
        count, gains, found = self._own.shape[1], self._phases + (GAIN - PHASE), []
        for members, matrices in self._blocks:
            for rows, matrix in zip(members, matrices, strict=True):
                while len(rows):
                    falls = self.snr[rows] / 2
                    if len(rows) > 1:  # Wald's test, for all of a path's weights at once
                        joint = inverse(matrix).reshape(2 * (len(rows), count))
                        alone = inverse(np.einsum("ipiq->ipq", joint))[:, gains][:, :, gains]
                        falls = np.minimum(falls, alone.sum(axis=(1, 2)) / 2 * self._trust[rows])
                    if (falls >= price).all():
                        break
                    weakest = np.where(falls >= price, np.inf, self._paths.powers[rows]).argmin()
                    found.append(rows[weakest])
                    kept = np.repeat(np.arange(len(rows)) != weakest, count)
                    rows, matrix = np.delete(rows, weakest), matrix[kept][:, kept]
        return np.array(found, np.intp)

    def _with_priors(self, matrices: FloatArray, members: IndexArray) -> FloatArray:
        is_free, precisions, natural = (
            values[members].reshape(len(members), -1)
            for values in (self._is_free, self._precisions + self._bends, self._natural)
        )
        extra = precisions + natural * np.where(is_free, _DAMPINGS[0], 1.0) + 1e-30
        return matrices * is_free[:, None] * is_free[..., None] + diagonal(extra)

    def _priors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Which parameters are free, their prior precisions, and their offsets from the mean."""
        paths, is_free = self._paths, np.ones(self._natural.shape)
        precisions, offsets = np.zeros((2, *is_free.shape))
        paths.by_channel(is_free)[..., GAIN] = ~paths.is_shaded
        paths.by_channel(is_free)[~paths.is_shaped, :, SHAPE.start + 1 :] = 0.0
        # This holds a source outside the array, where that is too small to sense its distance.
        precisions[:, CURVATURE], offsets[:, CURVATURE] = (
            (2 / self._limit) ** 2,
            paths.curvatures_per_m,
        )
        paths.by_channel(precisions)[..., SHAPE] = _SHAPE_PRIOR_NEPERS**-2
        paths.by_channel(offsets)[..., SHAPE] = paths.shapes
        return is_free, precisions, offsets

    def _natural_scales(self, fit: Fit, scales: FloatArray) -> FloatArray:
        """The information on each parameter that a favourable array of this size would give."""
        snr = fit.energies * self._weights * scales
        natural = np.zeros((len(snr), fit.paths.parameter_count))
        fit.paths.by_channel(natural)[...] = snr[..., None]
        for part, own in zip(fit.channels, snr.T, strict=True):
            band, width_m = part.array.band, part.channel.aperture.width_m
            lengths = np.array(
                [width_m, width_m, width_m**2 / 2, band.rms_width_hz / band.centre_hz]
            )
            natural[:, GEOMETRY] += np.outer(own, (band.wavenumber_rad_m * lengths) ** 2)
        return natural

    @cached_property
    def _phases(self) -> IndexArray:
        """Where each channel's phase lies among the parameters."""
        return np.array([self._paths.place_of(n).start + PHASE for n in range(len(self._places))])

    @cached_property
    def _phase_information(self) -> FloatArray:
        return self._own[:, self._phases, self._phases]

    @cached_property
    def _geometry_changes(self) -> FloatArray:
        """The squared RMS change of each path with its geometry, apart from a change of phase."""
        rows = self._own[:, self._phases, GEOMETRY]
        changes = self._own[:, GEOMETRY, GEOMETRY] - diagonal(
            (self._precisions + self._bends)[:, GEOMETRY]
        )
        changes -= rows.mT @ (rows / self._phase_information[..., None])
        return changes * (self._trust / self.snr)[:, None, None]

    def _lengths(self, steps: FloatArray) -> FloatArray:
        """Each path's step, over the longest that is believed."""
        moves = steps[:, GEOMETRY]
        changes = np.sqrt(np.abs(np.einsum("lp,lpq,lq->l", moves, self._geometry_changes, moves)))
        shapes = np.abs(self._paths.by_channel(steps)[..., SHAPE]).sum(axis=2).max(axis=1)
        turns = np.linalg.norm(steps[:, ANGLES], axis=1) / MAX_TURN_RAD
        return np.maximum.reduce([changes / MAX_CHANGE_RAD, turns, shapes])
