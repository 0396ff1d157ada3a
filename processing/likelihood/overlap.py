"""How alike waves are, pair by pair."""

from collections.abc import Sequence

import numpy as np

from processing.band import Band
from processing.likelihood.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray

_POINTS_COMPARED = 400
_MAX_GROUP = 10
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
        tracks_s = np.array([wave.track_s(positions_m) for wave in waves])
        shape = (4, len(waves), len(waves))
        self.phase_gap_rad, self.delay_gap_cells, self.coherence, self.shared_track = np.zeros(
            shape
        )
        for row, track_s in enumerate(tracks_s):
            lags_s = tracks_s - track_s
            mean_s = lags_s.mean(axis=1, keepdims=True)
            gap_s = np.vectorize(band.wrapped_s)(mean_s)
            phase_rad = band.wavenumber_rad_m * SPEED_OF_LIGHT_M_S * (lags_s - mean_s)
            envelope = np.sinc((lags_s - mean_s + gap_s) / band.resolution_s)
            self.phase_gap_rad[row] = phase_rad.std(axis=1)
            self.delay_gap_cells[row] = np.abs(gap_s[:, 0]) / band.resolution_s
            beat = envelope * np.exp(1j * phase_rad.astype(np.float32))
            self.coherence[row] = np.abs(beat.mean(axis=1))
            self.shared_track[row] = np.mean(envelope**2, axis=1)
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
