"""The coherent search around a delay track, over direction and curvature.

The sphere is cut into tiles, each small enough that its directions share one delay track. Within
a tile the search is one matrix product: directions by points, times points by curvatures.
"""

from collections.abc import Iterator

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.kernels import lags_behind, phasors, turns
from processing.model.wave import CURVATURE, Wave
from processing.model.wavefront import Wavefront, spread_directions, tangent_axes, turned
from processing.search.tracking import aligned
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

# Neighbours on the grid differ by this RMS phase, so that a peak loses at most 2.6 dB.
GRID_STEP_RAD = 0.9
_TILE_RADIUS_CELLS, _MAX_TILE_RADIUS_RAD = 0.12, 0.2
_LATTICE_COVERING_RADIUS = 0.77
_TABLE_STEPS_PER_CELL, _TABLE_HALF_CELLS = 8, 3
_PRODUCTS_PER_PHASOR = 20
_USUAL_CURVATURE_SHARE = 1 / 3  # of the greatest: a source at about four times the array's radius
_SAME_GRID_RAD = 0.15
_MAX_LATTICE_DIRECTIONS = 1_000_000


def coherent_peaks(
    fit: MultipathFit,
    track: Wave,
    point_count: int,
    reach_m: float,
    curvature_reach_m: float,
    most_products: float,
    *,
    usual_only: bool = False,
) -> list[tuple[float, Wave]]:
    """The best grid point of each tile and its power, strongest first.

    The search covers the waves whose path lengths differ from those of `track` by up to
    `reach_m` RMS through their direction, and `curvature_reach_m` through their curvature. It
    works outwards, and ends early once it has taken `most_products` multiplications. With
    `usual_only` it leaves out converging waves and very near sources, unless the track is one.
    """
    search = _Search(fit, track, point_count, reach_m, curvature_reach_m, usual_only)
    peaks: list[tuple[float, Wave]] = []
    for tile in search.tiles():
        peaks += search.best_in(tile)
        if search.products > most_products:
            break
    return sorted(peaks, key=lambda peak: -peak[0])


class _Search:
    def __init__(
        self,
        fit: MultipathFit,
        track: Wave,
        count: int,
        reach_m: float,
        curvature_reach_m: float,
        usual_only: bool,
    ) -> None:
        self._band, self._aperture = band, aperture = fit.array.band, fit.observation.aperture
        self._array, self._track, self._reach_m = fit.array, track, reach_m
        self.products = 0
        self._turns: dict[tuple[int, ...], FloatArray] = {}
        self._coordinates_m = fit.array.positions_m[:count].T.copy()
        self._step_m = GRID_STEP_RAD / band.wavenumber_rad_m
        front = track.front(fit.array.positions_m[:count])
        self._track_extra_m = front.extra_m

        self._table_step_m = band.resolution_m / _TABLE_STEPS_PER_CELL
        self._table_middle = _TABLE_STEPS_PER_CELL * _TABLE_HALF_CELLS
        lags_m = np.arange(-self._table_middle, self._table_middle + 1) * self._table_step_m
        to_lags = phasors(-band.offsets_hz, lags_m / SPEED_OF_LIGHT_M_S)
        to_lags *= fit.array.response.conj().astype(np.complex64)[:, None]
        self._table = aligned(fit, track, count) @ to_lags
        self._table_starts = np.arange(len(self._table)) * self._table.shape[1]

        # In a search of the whole sphere, other directions sense curvature more than this one may.
        bend_m2 = max(float(front.slopes()[0][CURVATURE].std()), aperture.width_m**2 / 3)
        limit = aperture.max_curvature_per_m
        steps = int(min(curvature_reach_m, 2 * limit * bend_m2) / self._step_m)
        curvatures = track.curvature_per_m + np.arange(-steps, steps + 1) * self._step_m / bend_m2
        keep = (curvatures > -limit / 2) & (curvatures < limit)
        keep[steps] = True
        margin = self._step_m / bend_m2
        usual = (curvatures > -margin) & (curvatures < _USUAL_CURVATURE_SHARE * limit + margin)
        keep = usual if usual_only and usual.any() else keep
        self._curvatures = curvatures[keep]
        self._middle_curvature = float(np.median(self._curvatures))
        # Direction and curvature are taken as separable, which fails by this much per radian.
        coupling = band.wavenumber_rad_m * np.ptp(self._curvatures) / 2 * aperture.width_m**2
        self._tile_radius_rad = min(
            _TILE_RADIUS_CELLS * band.resolution_m / aperture.width_m,
            1 / max(float(coupling), 1 / _MAX_TILE_RADIUS_RAD),
        )

    def tiles(self) -> Iterator[FloatArray]:
        aperture, direction = self._aperture, self._track.direction
        margin_m = self._tile_radius_rad * aperture.width_m
        step_rad = self._tile_radius_rad / _LATTICE_COVERING_RADIUS
        # A thin array sees nearly the same track from both of its sides.
        sides = [direction] if aperture.is_flat else [direction, aperture.mirrored(direction)]
        if 4 * np.pi / step_rad**2 < _MAX_LATTICE_DIRECTIONS:
            centres = spread_directions(step_rad)
        else:
            steps = np.arange(-40, 41) * step_rad
            square = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
            centres = np.vstack([turned(side, square) for side in sides])
        spreads_m = aperture.path_spread_m(centres - direction)
        near = spreads_m <= self._reach_m + margin_m
        if aperture.is_flat:
            side = np.copysign(1.0, direction @ aperture.normal)
            near &= side * centres @ aperture.normal > -self._tile_radius_rad
        yield from centres[near][np.argsort(spreads_m[near])]

    def best_in(self, tile: FloatArray) -> Iterator[tuple[float, Wave]]:
        directions = self._grid(tile)
        if not len(directions):
            return
        lags_m = self._lags_m(tile, self._curvatures, self._track_extra_m)
        mean_lags_m = lags_m.mean(axis=1)
        lags_m -= mean_lags_m[:, None]
        columns = (lags_m / self._table_step_m + (self._table_middle + 0.5)).astype(np.intp)
        columns.clip(0, 2 * self._table_middle, out=columns)
        matched = self._table.take(columns + self._table_starts) * self._advance(lags_m)
        matched *= self._probe_weights(tile)
        tile_m = self._lags_m(tile, self._middle_curvature, np.zeros(len(self._table)))[0]
        steering = self._advance(self._lags_m(directions, self._middle_curvature, tile_m))
        self.products += steering.size * (len(matched) + _PRODUCTS_PER_PHASOR)
        magnitude = np.abs(matched @ steering.T)
        bend, aim = np.unravel_index(magnitude.argmax(), magnitude.shape)
        delay_s = self._track.delay_s - mean_lags_m[bend] / SPEED_OF_LIGHT_M_S
        yield (
            float(magnitude[bend, aim]) ** 2,
            Wave(directions[aim], float(self._curvatures[bend]), float(delay_s)),
        )

    def _probe_weights(self, tile: FloatArray) -> SweepArray:
        """The probe's gain hardly changes within a tile."""
        if self._array.is_isotropic:
            return np.ones(1, np.complex64)
        front = Wavefront(self._array.positions_m, tile, self._middle_curvature)
        gains = self._array.probe_gains(front)[0][: len(self._table)]
        return (gains.conj() / np.sqrt(np.mean(np.abs(gains) ** 2) + 1e-30)).astype(np.complex64)

    def _lags_m(
        self, directions: FloatArray, curvatures: FloatArray | float, others_m: FloatArray
    ) -> FloatArray:
        """Either the directions or the curvatures may be many."""
        waves = np.empty((max(directions.size // 3, np.size(curvatures)), 4))
        waves[:, :3], waves[:, 3] = directions, curvatures
        return lags_behind(self._coordinates_m, waves[:, :3].copy(), waves[:, 3].copy(), others_m)

    def _advance(self, lengths_m: FloatArray) -> SweepArray:
        return turns(lengths_m * (-self._band.wavenumber_rad_m / (2 * np.pi)))

    def _grid(self, tile: FloatArray) -> FloatArray:
        """The tile's directions that lie within reach. Tiles near each other share a pattern."""
        place = tuple(np.rint(tile / _SAME_GRID_RAD).astype(int))
        if place not in self._turns or self._aperture.is_flat:
            self._turns[place] = self._turns_along_beam(tile)
        directions = tile + self._turns[place]
        directions /= np.sqrt(np.vecdot(directions, directions))[:, None]
        spread_m = self._aperture.path_spread_m(directions - self._track.direction)
        return directions[spread_m <= self._reach_m]

    def _turns_along_beam(self, tile: FloatArray) -> FloatArray:
        """Tangent vectors that fill a tile, stepped along the beam's own axes."""
        aperture, axes = self._aperture, tangent_axes(tile)
        variances_m2, rotation = np.linalg.eigh(axes @ aperture.covariance_m2 @ axes.T)
        # A flat array senses a turn out of its plane only to second order.
        widest_rad = min(np.sqrt(self._step_m / aperture.width_m) / 2, self._tile_radius_rad)
        steps_rad = np.minimum(self._step_m / np.sqrt(np.maximum(variances_m2, 1e-30)), widest_rad)
        counts = np.rint(self._tile_radius_rad / steps_rad).astype(int)
        lines = [np.arange(-n, n + 1) * step for n, step in zip(counts, steps_rad, strict=True)]
        angles_rad = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
        inside = np.hypot(*angles_rad.T) <= self._tile_radius_rad + steps_rad.max() / 2
        return angles_rad[inside] @ rotation.T @ axes
