"""Where to look next: delay-power profiles, summed along each direction's delay track.

Phase is ignored, so a grid of a few degrees will do, and a sparse array has no grating lobes.
"""

import threading
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.compiled import Singles
from processing.likelihood.interference import FLOOR_CELLS, running_floor
from processing.likelihood.kernels import add_powers, sum_along_tracks
from processing.likelihood.observation import Observation
from processing.likelihood.thresholds import deviations
from processing.model.wave import Wave
from processing.model.wavefront import spread_directions
from processing.threads import in_threads
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

_OVERSAMPLING = 2
# The range resolution is held to the array's RMS width over this. A wider band is split
# into sub-bands, whose powers add, so that the number of directions has a bound.
_MAX_CELLS_PER_WIDTH = 3.5
_VOXELS_PER_CELL = 3
_TRACK_STEP_CELLS = 0.33
_MAX_DIRECTION_STEP_RAD = 0.5
_MAX_CANDIDATES = 32
# A candidate is worth a coherent search if noise alone would give no more than so many like it.
_CHANCE_CANDIDATES = 2.0
# Neighbouring tracks are so alike that this many count as one chance.
_TRACKS_PER_TRIAL = 4
# Batches that stay in the processor's cache.
_CACHED_VALUES, _LEAST_BATCH, _TRACKS_PER_BATCH = 1 << 17, 16, 128


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plane wave whose track holds `excess` power, `deviations` times the floor's scatter.

    The best of all tracks passes `sure_deviations` by chance at the false-alarm rate.
    """

    wave: Wave
    excess: float
    deviations: float
    sure_deviations: float

    @property
    def is_sure(self) -> bool:
        return self.deviations > self.sure_deviations


def sub_band_count(observation: Observation) -> int:
    cells = observation.aperture.width_m / observation.band.resolution_m
    return int(
        np.clip(np.ceil(cells / _MAX_CELLS_PER_WIDTH), 1, max(len(observation.band) // 4, 1))
    )


class NoncoherentSearch:
    """Neighbouring points share a voxel, so `candidates` costs no more in a larger scan."""

    def __init__(self, observation: Observation, positions_m: FloatArray) -> None:
        self._observation = observation
        self._sub_bands = sub_band_count(observation)
        self._cell_m = max(
            observation.band.resolution_m * self._sub_bands,
            observation.aperture.width_m / (2 * _MAX_CELLS_PER_WIDTH),
        )
        voxel_m = self._cell_m / _VOXELS_PER_CELL
        keys = np.zeros(len(positions_m), np.intp)
        for column in positions_m.T:
            steps = ((column - column.min()) / voxel_m).astype(np.intp)
            keys = keys * (steps.max() + 1) + steps
        _, self._voxel_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
        sums_m = [np.bincount(self._voxel_of, column) for column in positions_m.T]
        self._voxels_m = np.stack(sums_m, axis=1) / counts[:, None]
        self._delays_s = observation.band.profile_delays_s(_OVERSAMPLING)
        self._powers = np.zeros((len(counts), len(self._delays_s)), np.float32)
        self._lock = threading.Lock()

    def add(self, first_point: int, sweeps: SweepArray) -> None:
        """Take in the sweeps of consecutive points. Several threads may call this."""
        voxels = self._voxel_of[first_point : first_point + len(sweeps)]
        step = max(_CACHED_VALUES // len(self._delays_s), _LEAST_BATCH)
        for first in range(0, len(sweeps), step):
            profiles = self._observation.band.profiles(sweeps[first : first + step], _OVERSAMPLING)
            with self._lock:
                add_powers(profiles.view(np.float32), voxels[first : first + step], self._powers)

    def candidates(
        self, noise: float, white_noise: float, correlated_points: float
    ) -> list[Candidate]:
        """The best direction at each promising delay, strongest first; always at least one.

        Diffuse power is alike at so many `correlated_points`, which lessens what averaging gains.
        """
        band, points = self._observation.band, len(self._voxel_of)
        powers = self._smoothed_powers()
        profile = powers.sum(axis=0, dtype=np.float64) / (points * len(band))
        looks = points * self._sub_bands
        floor = running_floor(profile, FLOOR_CELLS * _OVERSAMPLING, noise, looks)
        whitened = powers * (1 / (floor * points * len(band))).astype(np.float32)

        bin_s = band.range_s / len(floor)
        step_rad = _TRACK_STEP_CELLS * self._cell_m / self._observation.aperture.width_m
        directions = spread_directions(min(step_rad, _MAX_DIRECTION_STEP_RAD))
        ratios = self._track_sums(whitened, directions, bin_s)

        best = ratios.max(axis=0)
        excess = (best - 1) * floor
        scatter = np.sqrt((1 + (1 - white_noise / floor) ** 2 * (correlated_points - 1)) / looks)
        heights = 3 * (np.cbrt(best) - 1) / scatter  # the cube root of such a sum is nearly normal
        trials = ratios.size / _TRACKS_PER_TRIAL
        is_peak = (excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1))
        peaks = np.flatnonzero(is_peak & (heights > deviations(trials, _CHANCE_CANDIDATES)))
        peaks = peaks[np.argsort(-excess[peaks])][:_MAX_CANDIDATES]
        return [
            Candidate(
                Wave(directions[ratios[:, peak].argmax()], 0.0, self._delays_s[0] + peak * bin_s),
                float(excess[peak]),
                float(heights[peak]),
                deviations(trials),
            )
            for peak in (peaks if len(peaks) else [heights.argmax()])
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
