"""The coherent search around a delay track, over direction and curvature.

The directions are cut into tiles, each small enough that its phases separate: a turn along both of
its axes is the sum of a turn along each. The beams of a tile are then one matrix product.
"""

from dataclasses import replace

import numpy as np

from processing.likelihood import passes
from processing.likelihood.fit import ChannelFit
from processing.likelihood.kernels import add_powers, steer
from processing.likelihood.levels import is_one_wave
from processing.model.algebra import diagonal, solve_scaled
from processing.model.paths import CURVATURE, DELAY, GEOMETRY, Paths
from processing.model.wavefront import Wavefront, tangent_axes, wavenumber_rad_m
from processing.search.noncoherent import TRACK_STEP_CELLS
from processing.threads import in_parts
from scans.conventions import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Neighbours on the grid differ by this RMS phase, so that a peak loses 1 dB on average.
_GRID_STEP_RAD = 1.0
_MAX_TILE_RAD = 0.32
# Peaks are kept down to this share of the highest, which is above a ring's first sidelobe.
_PEAK_SHARE, _MAX_PEAKS = 0.3, 12
_POLISHING_STEPS = 5
# An array that tells no more curvatures apart than this has all of them tried.
_CHEAP_STEPS = 10


class Beams:
    """The beams near one track, in a residual whose points have the given `weights`."""

    def __init__(self, left: ChannelFit, track: Paths, weights: FloatArray) -> None:
        self._left, self._track, self._band = left, track, left.array.band
        self._aperture, self.products = left.channel.aperture, 0
        self._tiles, self._halves_rad = self._tiled()
        arrivals = left.array.arrivals(self._tiles, left.index)
        sums = passes.correlate(left.residual, arrivals).sums
        self._sums = weights * sums
        self.is_one_wave = bool(is_one_wave(np.abs(sums / arrivals.gains) ** 2).any())
        self._front = arrivals.front

    def peaks(self, points: int, *, any_distance: bool = False) -> tuple[Paths, FloatArray]:
        """The highest beams on the first `points`, and each one's share of the power there.

        Converging waves and very near sources are rare, and are tried only with `any_distance`.
        """
        rows = range(len(self._tiles))
        found = np.vstack([self._peaks_in(row, points, any_distance) for row in rows])
        found = found[np.argsort(-found[:, 0])][:_MAX_PEAKS]
        found = found[found[:, 0] >= _PEAK_SHARE * found[0, 0]]
        directions = self._aperture.on_known_side(found[:, 3:])
        return Paths.at(directions, found[:, 1], found[:, 2], self._track.channel_count), found[
            :, 0
        ]

    def _peaks_in(self, row: int, points: int, any_distance: bool) -> FloatArray:
        """Rows of share, curvature, delay and direction."""
        per_m = self._band.wavenumber_rad_m / (2 * np.pi)
        centre, sums = self._tiles.directions[row], self._sums[row, :points]
        sums = (sums / np.sqrt(len(sums) * np.vdot(sums, sums).real + 1e-300)).astype(np.complex64)
        positions_m = self._left.array.positions_m[:points]
        coordinates = (per_m * positions_m.T).astype(np.float32, order="C")
        axes, spreads_m = self._axes(centre)
        # A flat array senses a turn out of its plane only to second order.
        step_m = _GRID_STEP_RAD / self._band.wavenumber_rad_m
        steps_rad = step_m / (
            spreads_m
            + self._aperture.width_m
            * np.sqrt(step_m / self._aperture.width_m)
            * (spreads_m < self._aperture.width_m / 3)
        )
        counts = np.ceil(self._halves_rad[row] / steps_rad)
        offsets = [
            np.linspace(-h, h, 2 * int(n) + 1)
            for h, n in zip(self._halves_rad[row], counts, strict=True)
        ]
        lines = [
            (np.outer(np.sqrt(1 - offset**2), centre) + np.outer(offset, axis)).astype(np.float32)
            for offset, axis in zip(offsets, axes, strict=True)
        ]
        curvatures = self._curvatures(positions_m, centre, any_distance)
        extra_m = Wavefront(positions_m, centre[None], curvatures[:, None]).extra_m
        own, others = (
            (per_m * self._front.extra_m[row, :points]).astype(np.float32),
            (per_m * extra_m).astype(np.float32),
        )
        beams = np.zeros((len(curvatures), *map(len, lines)), np.float32)

        def fill(some: slice) -> None:
            first, second = (np.empty((len(line), len(sums)), np.complex64) for line in lines)
            for n in range(len(curvatures))[some]:
                steer(coordinates, lines[0], curvatures[n] / per_m, own, first.view(np.float32))
                steer(
                    coordinates, lines[1], curvatures[n] / per_m, others[n], second.view(np.float32)
                )
                first *= sums
                add_powers((first @ second.T).view(np.float32), np.arange(len(first)), beams[n])

        self.products += beams.size * len(sums)
        in_parts(fill, len(curvatures), beams.size * len(sums) / 4)
        found, top = list[list[float]](), float(beams.max())
        while len(found) < _MAX_PEAKS and (not found or beams.max() > _PEAK_SHARE * top):
            bend, i, j = place = np.unravel_index(beams.argmax(), beams.shape)
            a, b = offsets[0][i], offsets[1][j]
            direction = np.sqrt(1 - a * a - b * b) * centre + a * axes[0] + b * axes[1]
            later_m = np.mean(extra_m[bend] - self._front.extra_m[row, :points])
            delay_s = self._track.delays_s[0] - later_m / SPEED_OF_LIGHT_M_S
            found.append([beams[place], curvatures[bend], delay_s, *direction])
            beams[tuple(slice(max(n - 2, 0), n + 3) for n in place)] = 0.0
        return np.array(found)

    def _curvatures(
        self, positions_m: FloatArray, centre: FloatArray, any_distance: bool
    ) -> FloatArray:
        limit, own = self._aperture.max_curvature_per_m, float(self._track.curvatures_per_m[0])
        bend_m2 = Wavefront(positions_m, centre, own).slopes()[0][CURVATURE].std()
        step = (
            _GRID_STEP_RAD
            / self._band.wavenumber_rad_m
            / max(bend_m2, self._aperture.width_m**2 / 3)
        )
        # A usual source is four radii away or more, unless its delay shows it to be nearer.
        by_delay = 1.4 / max(SPEED_OF_LIGHT_M_S * float(self._track.delays_s[0]), 1.4 / limit)
        low, high = (
            (-limit / 2, limit)
            if any_distance or limit < _CHEAP_STEPS * step
            else (0.0, max(limit / 3, by_delay))
        )
        usual = np.linspace(low, high, int((high - low) / step) + 2)
        return usual if low <= own <= high else np.append(usual, own + step * np.arange(-2, 3))

    def _axes(self, direction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A beam's own two axes, and the RMS extent of the points along each."""
        axes = tangent_axes(direction)
        variances_m2, rotation = np.linalg.eigh(axes @ self._aperture.covariance_m2 @ axes.T)
        return rotation.T @ axes, np.sqrt(np.maximum(variances_m2, 1e-18))

    def _tiled(self) -> tuple[Paths, FloatArray]:
        """Tiles that cover the directions which share the track, and their half widths."""
        aperture, centre = self._aperture, self._track.directions[0]
        reach_m = TRACK_STEP_CELLS * self._band.resolution_m
        axes, spreads_m = self._axes(centre)
        # The cross term of the two turns, k × width × (ab)²/4, stays under half a radian.
        most_rad = min(
            (2 / (self._band.wavenumber_rad_m * aperture.width_m)) ** 0.25, _MAX_TILE_RAD
        )
        halves_rad = np.minimum(reach_m / spreads_m, most_rad)
        reaches_rad = np.minimum(reach_m / spreads_m, [np.pi / 2, np.pi])
        counts = np.rint(reaches_rad / halves_rad / 2 - 0.25).astype(int)
        a, b = (
            np.mgrid[-counts[0] : counts[0] + 1, -counts[1] : counts[1] + 1].reshape(2, -1, 1)
            * 2
            * halves_rad[:, None, None]
        )
        centres = np.cos(a) * (np.cos(b) * centre + np.sin(b) * axes[1]) + np.sin(a) * axes[0]
        is_near = aperture.path_spread_m(centres - centre) <= reach_m + most_rad * aperture.width_m
        if aperture.is_flat:
            is_near &= (
                np.copysign(1, centre @ aperture.normal) * centres @ aperture.normal > -most_rad
            )
        track = self._track
        tiles = Paths.at(
            centres[is_near], track.curvatures_per_m, track.delays_s, track.channel_count
        )
        return tiles, np.array(
            [np.minimum(reach_m / self._axes(u)[1], most_rad) for u in tiles.directions]
        )


def matched(
    left: ChannelFit, paths: Paths, weights: FloatArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Each path's best weight by itself, its energy over its level, and that of its whole track."""
    arrivals = left.array.arrivals(paths, left.index)
    sums, energies = passes.correlate(left.residual, arrivals).sums, arrivals.point_energies
    best = sums @ weights / (energies @ weights)
    unexplained = np.abs(sums - best[:, None] * energies) ** 2 @ weights**2
    least = left.channel.least_variance * energies @ weights**2
    return (
        best,
        np.abs(sums @ weights) ** 2 / np.maximum(unexplained, least),
        np.abs(best) ** 2 * (energies @ weights),
    )


def polished(left: ChannelFit, paths: Paths, weights: FloatArray) -> Paths:
    """Each path at the top of its own peak, by Gauss–Newton steps that ignore the other paths."""
    band, width_m = left.array.band, left.channel.aperture.width_m
    k, spread = band.wavenumber_rad_m, wavenumber_rad_m(band.rms_width_hz)
    damping = 1e-3 * np.square([k * width_m, k * width_m, k * width_m**2, spread])
    for _ in range(_POLISHING_STEPS):
        arrivals = left.array.arrivals(paths, left.index)
        found, shares = passes.correlate(left.residual, arrivals), arrivals.point_energies * weights
        shares /= shares.sum(axis=1, keepdims=True)
        totals = (found.sums @ weights)[:, None] + 1e-100
        slopes = arrivals.front.slopes()[0]
        means = slopes @ shares[..., None]
        slopes -= means
        matrices = np.zeros((len(paths), 4, 4)) + diagonal(damping)
        matrices[:, :DELAY, :DELAY] += k**2 * (slopes * shares[:, None]) @ slopes.mT
        matrices[:, DELAY, DELAY] += spread**2
        pulls = np.empty((len(paths), 4, 1))
        pulls[:, :DELAY] = -k * slopes @ (weights * found.sums / totals).imag[..., None]
        pulls[:, DELAY] = -(
            (found.moments - band.mean_offset_rad_m * found.sums) @ weights / totals[:, 0]
        ).imag[:, None]
        moves = solve_scaled(matrices, pulls)
        sizes_rad = np.sqrt(np.abs(moves.mT @ pulls))
        moves /= np.maximum(sizes_rad / 0.7, 1.0)
        moves[:, DELAY] -= (means.mT @ moves[:, :DELAY])[:, 0]
        steps = np.zeros((len(paths), paths.parameter_count))
        steps[:, GEOMETRY] = moves[..., 0]
        paths = paths.stepped(steps, left.channel.aperture.max_curvature_per_m)
        if sizes_rad.max(initial=0.0) < 0.15:
            break
    return replace(paths, directions=left.channel.aperture.on_known_side(paths.directions))
