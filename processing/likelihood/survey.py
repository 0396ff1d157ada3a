"""Where to look next: delay-power profiles, summed along each direction's delay track.

Phase is ignored, so a grid of a few degrees will do, and a sparse array has no grating lobes.
"""

import threading
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.likelihood.kernels import Singles, add_powers, sum_along_tracks
from processing.likelihood.setting import Setting
from processing.model.wave import Wave
from processing.model.wavefront import spread_directions
from processing.threads import in_threads
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

_OVERSAMPLING = 2
# The survey's range resolution is held to the array's RMS width over this. A wider band is split
# into sub-bands, whose powers add, so that the number of directions has a bound.
_MAX_CELLS_PER_WIDTH = 3.5
_VOXELS_PER_CELL = 3
_TRACK_STEP_CELLS = 0.33
_MAX_DIRECTION_STEP_RAD = 0.5
_MAX_LEADS = 24
_WEAKEST_LEAD_SHARE = 0.2
_BASELINE_CELLS = 16
# Neighbouring tracks are so alike that this many count as one chance.
_TRACKS_PER_TRIAL = 4
# Batches that stay in the processor's cache.
_CACHED_VALUES, _LEAST_BATCH, _TRACKS_PER_BATCH = 1 << 16, 16, 128


@dataclass(frozen=True, eq=False)
class Lead:
    """A track worth examining.

    `significance` is its excess power, scaled so that noise alone seldom brings any track to 1.
    `prominence` is that excess over the excess which all directions share at the delays around it.
    """

    wave: Wave
    significance: float
    prominence: float


def sub_band_count(setting: Setting) -> int:
    cells = setting.aperture.width_m / setting.band.resolution_m
    return int(np.clip(np.ceil(cells / _MAX_CELLS_PER_WIDTH), 1, max(len(setting.band) // 4, 1)))


class Survey:
    """Neighbouring points share a voxel, so the cost of `leads` does not grow with the scan."""

    def __init__(self, setting: Setting, positions_m: FloatArray) -> None:
        self._setting = setting
        self._sub_bands = sub_band_count(setting)
        self._cell_m = max(
            setting.band.resolution_m * self._sub_bands,
            setting.aperture.width_m / (2 * _MAX_CELLS_PER_WIDTH),
        )
        voxel_m = self._cell_m / _VOXELS_PER_CELL
        keys = np.zeros(len(positions_m), np.intp)
        for column in positions_m.T:
            steps = ((column - column.min()) / voxel_m).astype(np.intp)
            keys = keys * (steps.max() + 1) + steps
        _, self._voxel_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
        sums_m = [np.bincount(self._voxel_of, column) for column in positions_m.T]
        self._voxels_m = np.stack(sums_m, axis=1) / counts[:, None]
        self._delays_s = setting.band.profile_delays_s(_OVERSAMPLING)
        self._powers = np.zeros((len(counts), len(self._delays_s)), np.float32)
        self._lock = threading.Lock()

    def add(self, first_point: int, sweeps: SweepArray) -> None:
        """Take in the sweeps of consecutive points. Several threads may call this."""
        voxels = self._voxel_of[first_point : first_point + len(sweeps)]
        step = max(_CACHED_VALUES // len(self._delays_s), _LEAST_BATCH)
        for first in range(0, len(sweeps), step):
            profiles = self._setting.band.profiles(sweeps[first : first + step], _OVERSAMPLING)
            with self._lock:
                add_powers(profiles.view(np.float32), voxels[first : first + step], self._powers)

    def leads(self, noise_variance: float) -> list[Lead]:
        """The best direction at each of the most promising delays, strongest first."""
        powers = self._smoothed_powers()
        bins = powers.shape[1]
        bin_s = self._setting.band.range_s / bins
        step_rad = _TRACK_STEP_CELLS * self._cell_m / self._setting.aperture.width_m
        directions = spread_directions(min(step_rad, _MAX_DIRECTION_STEP_RAD))
        totals = self._track_sums(powers, directions, bin_s)

        shared = totals.mean(axis=0, dtype=np.float64)
        points = len(self._voxel_of)
        # Hidden tracks pull the median below the noise.
        floor = max(float(np.median(shared)), noise_variance * points * len(self._setting.band))
        excess = totals.max(axis=0) - floor
        peaks = np.flatnonzero((excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1)))
        peaks = peaks[np.argsort(-excess[peaks])][:_MAX_LEADS]
        scatter = floor / np.sqrt(points * self._sub_bands)
        # The cube root of a sum of noise powers is very nearly normal.
        deviations = 3 * (np.cbrt(1 + excess / floor) - 1) * floor / scatter
        significance = deviations / np.sqrt(2 * np.log(totals.size / _TRACKS_PER_TRIAL))
        around = np.arange(-_BASELINE_CELLS, _BASELINE_CELLS + 1) * _OVERSAMPLING
        return [
            Lead(
                Wave(directions[totals[:, peak].argmax()], 0.0, self._delays_s[0] + peak * bin_s),
                float(significance[peak]),
                float(excess[peak] / max(shared[(peak + around) % bins].mean() - floor, scatter)),
            )
            for peak in peaks
            if peak == peaks[0] or excess[peak] > _WEAKEST_LEAD_SHARE * excess[peaks[0]]
        ]

    def _track_sums(self, powers: Singles, directions: FloatArray, bin_s: float) -> Singles:
        bins, twice = powers.shape[1], np.tile(powers, 2)
        voxels_bins = self._voxels_m.T / (-SPEED_OF_LIGHT_M_S * bin_s)

        def sums(some: FloatArray) -> Singles:
            totals = np.zeros((len(some), bins), np.float32)
            sum_along_tracks(twice, np.rint(some @ voxels_bins).astype(np.intp) % bins, totals)
            return totals

        batches = np.array_split(directions, -(-len(directions) // _TRACKS_PER_BATCH))
        return np.concatenate(list(in_threads(sums, batches)))

    def _smoothed_powers(self) -> np.ndarray:
        if self._sub_bands == 1:
            return self._powers
        # A sub-band's power is the whole band's, with its autocorrelation cut to a triangle.
        bins = self._powers.shape[1]
        lags = max(bins // (2 * self._sub_bands), 2)
        taper = (1 - np.arange(lags) / lags) * (2 * lags / bins)
        correlation = fft.rfft(self._powers)[:, :lags] * taper
        return fft.irfft(correlation, 2 * lags).astype(np.float32)
