"""Delay tracks that hold power but no further wave. They are hidden, so that a search goes on."""

from dataclasses import replace

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.kernels import phasors
from processing.likelihood.mixture import Mixture
from processing.likelihood.overlap import track_gap_cells
from processing.likelihood.vetting import without_unproven
from processing.model.wave import Wave
from scans.conventions import FloatArray

_ON_TRACK_CELLS, _NEAR_TRACK_CELLS = 1.0, 4.0
# After this many crowds have come to nothing, the fault is the scan's, and no more are tried.
_MAX_FAILED_CROWDS = 3
_PATIENCE, _PATIENCE_PER_PATH = 8, 2


class DeadEnds:
    def __init__(self) -> None:
        self._tracks_s: list[FloatArray] = []
        self._failed_crowds = 0

    def view(self, mixture: Mixture) -> Mixture:
        """The residual alone, less whatever lies along these tracks at each point."""
        band, residual = mixture.setting.band, mixture.residual
        for track_s in self._tracks_s:
            along = phasors(track_s, band.frequencies_hz)
            along *= (np.vecdot(along, residual) / len(band))[:, None]
            residual = residual - along
        energy = Correlation(residual, mixture.positions_m, band, []).energy
        return replace(mixture, residual=residual, energy=energy, waves=())

    def add(self, mixture: Mixture, track_s: FloatArray) -> Mixture:
        """Give up a track, and with it the waves that were on trial there."""
        on_track = [
            index
            for index, wave in enumerate(mixture.waves)
            if _gap_cells(mixture, wave, track_s) < _ON_TRACK_CELLS
        ]
        proven = without_unproven(mixture, on_track)
        if proven is not mixture and proven.waves:
            self._failed_crowds += 1
            # What they stood for now lies along the wave that they surrounded.
            host = min(proven.waves, key=lambda wave: _gap_cells(proven, wave, track_s))
            if _gap_cells(proven, host, track_s) < _NEAR_TRACK_CELLS:
                track_s = host.track_s(proven.positions_m)
        self._tracks_s.append(track_s)
        return proven

    def are_too_many(self, mixture: Mixture) -> bool:
        """Each hides a delay cell, and each path may leave one or two."""
        patience = _PATIENCE + _PATIENCE_PER_PATH * len(mixture.waves)
        return len(self._tracks_s) > min(patience, len(mixture.setting.band) // 3)

    def allow_trial(self, mixture: Mixture, wave: Wave) -> bool:
        """Whether more waves could yet clean this one's track."""
        return self._failed_crowds < _MAX_FAILED_CROWDS and all(
            _gap_cells(mixture, wave, track_s) > _NEAR_TRACK_CELLS for track_s in self._tracks_s
        )


def _gap_cells(mixture: Mixture, wave: Wave, track_s: FloatArray) -> float:
    return track_gap_cells(wave.track_s(mixture.positions_m), track_s, mixture.setting.band)
