"""How alike waves are, pair by pair."""

from collections.abc import Sequence

import numpy as np

from processing.likelihood.kernels import lags_behind, turns
from processing.model.band import Band
from processing.model.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray

_POINTS_COMPARED = 400
_MAX_GROUP = 10
# Tracks that stay this far apart are taken not to overlap at all.
_APART_CELLS = 4.0
# Waves further apart than this pull on each other so little that they settle in turns.
_COUPLED_RAD, _COUPLED_CELLS, _COUPLED_COHERENCE = 4.0, 3.5, 0.25


class Overlaps:
    """Square matrices over the waves.

    `phase_gap_rad` is the RMS difference of two wavefronts across the array; a beam is about
    1 rad wide by this measure. `delay_gap_cells` is in units of 1/B. `coherence` is the magnitude
    of their correlation, and `shared_track` is the share of power that a sweep cannot tell apart.
    """

    def __init__(self, waves: Sequence[Wave], positions_m: FloatArray, band: Band) -> None:
        positions_m = positions_m[:_POINTS_COMPARED]
        extra_m = lags_behind(
            positions_m.T.copy(),
            np.array([wave.direction for wave in waves]).reshape(-1, 3),
            np.array([wave.curvature_per_m for wave in waves], float),
            np.zeros(len(positions_m)),
        )
        tracks_s = extra_m / SPEED_OF_LIGHT_M_S + np.array([w.delay_s for w in waves])[:, None]
        means_s = tracks_s.mean(axis=1)
        swings_s = tracks_s - means_s[:, None]
        gaps_s = band.wrapped_s(means_s - means_s[:, None])
        products = swings_s @ swings_s.T / len(positions_m)
        squares = np.diag(products)
        spreads_s = np.sqrt(np.maximum(squares + squares[:, None] - 2 * products, 0))
        self.phase_gap_rad = 2 * np.pi * band.centre_hz * spreads_s
        self.delay_gap_cells = np.abs(gaps_s) / band.resolution_s
        self.coherence, self.shared_track = np.eye(len(waves)), np.eye(len(waves))
        may_meet = np.abs(gaps_s) < 2 * spreads_s + _APART_CELLS * band.resolution_s
        if len(pairs := np.argwhere(np.tril(may_meet, -1))):
            i, j = pairs.T
            lags_s = swings_s[j] - swings_s[i]
            envelope = np.sinc(((lags_s + gaps_s[i, j, None]) / band.resolution_s).astype("f4"))
            coherence = np.abs(np.mean(envelope * turns(band.centre_hz * lags_s), axis=1))
            self.coherence[i, j] = self.coherence[j, i] = coherence
            self.shared_track[i, j] = self.shared_track[j, i] = np.mean(envelope**2, 1)
        near = (self.phase_gap_rad < _COUPLED_RAD) & (self.delay_gap_cells < _COUPLED_CELLS)
        self._coupled = near | (self.coherence > _COUPLED_COHERENCE)
        self._distance = np.hypot(self.phase_gap_rad, 1.8 * self.delay_gap_cells)

    def neighbours(self, index: int) -> list[int]:
        """The waves that pull on this one, nearest first."""
        nearest = np.argsort(self._distance[index])
        return [int(i) for i in nearest if i != index and self._coupled[index, i]][: _MAX_GROUP - 1]

    def neighbourhood(self, index: int) -> list[int]:
        return [index, *self.neighbours(index)]

    def groups(self) -> list[list[int]]:
        """A partition in which the closest waves share a group."""
        group_of = [[index] for index in range(len(self._coupled))]
        pairs = np.argwhere(np.triu(self._coupled, 1))
        for i, j in pairs[np.argsort(self._distance[tuple(pairs.T)])]:
            joined = group_of[i] + group_of[j]
            if group_of[i] is not group_of[j] and len(joined) <= _MAX_GROUP:
                for member in joined:
                    group_of[member] = joined
        return [group for index, group in enumerate(group_of) if group[0] == index]


def track_gap_cells(one_s: FloatArray, other_s: FloatArray, band: Band) -> float:
    """The RMS difference of two delay tracks, in units of 1/B."""
    lags_s = one_s - other_s
    return float(np.hypot(band.wrapped_s(lags_s.mean()), lags_s.std()) / band.resolution_s)
