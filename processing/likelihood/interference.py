"""What a wave must stand out from: noise, and diffuse power that depends on delay.

The floor is the residual's own delay profile, so it needs no model of the room.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processing.compiled import Singles
from processing.likelihood.kernels import add_powers, turns
from processing.likelihood.thresholds import deviations, power_ratio
from processing.model.arrival import Arrival, VirtualArray
from processing.model.band import Band
from scans.conventions import FloatArray, SweepArray

# The floor is a median over this many delay cells each way, which one path's pulse cannot lift.
FLOOR_CELLS = 4
# A median of those cells is as steady as a mean of this many.
FLOOR_FREEDOM = 4.0
# A wave that has not been found yet may lie this near in delay.
_GUARD_CELLS = 3.0
_QUIET_QUANTILE, _QUIET_DEVIATIONS = 0.1, 1.28
_POINTS_CORRELATED = 128


class Interference:
    """Powers are variances of one sample: that of white noise with the same density in delay."""

    def __init__(
        self, residual: SweepArray, energy: float, array: VirtualArray, least_variance: float
    ) -> None:
        self._array, points = array, len(array)
        window = hann_window(array.band)
        self._profiles = array.band.profiles(residual, 1, window)
        self.profile = _mean_power(self._profiles) / (window @ window)
        # The quietest delays give the noise, so that paths not yet found do not count.
        scatter, overall = points**-0.5, energy / residual.size
        quiet = float(np.quantile(self.profile, _QUIET_QUANTILE))
        quiet /= 1 - min(_QUIET_DEVIATIONS * scatter, 0.6)
        self.noise = max(overall if overall < quiet * (1 + scatter) else quiet, least_variance)
        self.floor = running_floor(self.profile, FLOOR_CELLS, self.noise, points)

    @cached_property
    def correlated_points(self) -> float:
        """How many points see much the same diffuse power as any one of them."""
        coherence = _diffuse_coherence(self._array)
        return 1 + float(np.vdot(coherence, coherence)) / len(coherence)

    @cached_property
    def white_noise(self) -> float:
        """The part of `noise` that near points do not share. A long echo fills every delay."""
        coherence = _diffuse_coherence(self._array)
        quiet = np.argsort(self.profile)[: -(-len(self.profile) // 4)]
        values = self._profiles.take(quiet, axis=1).view(np.float32)
        values = values / max(float(np.sqrt(np.mean(values**2))), 1e-30)
        weight = len(coherence) * values.shape[1] * (self.correlated_points - 1)
        shared = float(np.vdot(values[: len(coherence)], coherence @ values))
        # The window makes neighbouring delays alike, and a pair of points may count twice.
        if shared <= deviations() * np.sqrt(4 * weight):
            return self.noise
        return self.noise * max(1 - shared / weight, 0.0)

    def independent_points(self, floor: float) -> float:
        """How many independent values a mean of this floor over the points amounts to."""
        diffuse_share = max(1 - self.white_noise / floor, 0.0)
        return len(self._array) / (1 + diffuse_share**2 * (self.correlated_points - 1))

    def floor_on(self, track_s: FloatArray) -> float:
        return float(self.floor[self._cells(track_s)].mean())

    def in_beam(self, arrival: Arrival, power: float) -> float:
        """What this much power on a wave's track amounts to in its beam.

        Noise is independent from point to point. Diffuse power is not, where they are close: in
        an even field, two points correlate as sinc(k × distance).
        """
        white = self.white_noise
        if power <= white:
            return white
        phases = turns(self._array.band.centre_hz * arrival.extra_s)
        coherence = _diffuse_coherence(self._array)
        beam = (coherence @ phases.view(np.float32).reshape(-1, 2)).view(np.complex64)[:, 0]
        gain = np.vdot(phases[: len(beam)], beam).real / len(beam)
        return power + (power - white) * max(float(gain), 0.0)

    def measured_in_beam(self, arrival: Arrival, beam_profile: FloatArray) -> float:
        """The floor in a wave's beam, by that beam's other delays; for a field that is uneven.

        It is 0 unless the windowed `beam_profile` holds more than independent points would give.
        """
        floor, white = self.floor_on(arrival.track_s), self.white_noise
        if floor <= white:
            return 0.0
        band, floors = self._array.band, self._floors_seen_by(arrival)
        is_apart = np.abs(band.wrapped_s(self._delays_s)) > _GUARD_CELLS * band.resolution_s
        weights = np.maximum(1 - white / floors, 0.0) * is_apart
        if not weights.any():
            return 0.0
        freedom = weights.sum() ** 2 / (weights @ weights) / 2  # the window halves it
        ratios = beam_profile / floors
        ratio = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf") / np.log(2)
        for _ in range(2):  # other paths from this direction are clipped
            ratio = np.average(np.minimum(ratios, power_ratio(1) * ratio), weights=weights)
        if ratio < power_ratio(freedom):
            return 0.0
        gain = 1 + (ratio - 1) * weights.sum() / (weights @ weights)
        return white + (floor - white) * float(gain)

    def _floors_seen_by(self, arrival: Arrival) -> FloatArray:
        """The floor on the wave's track, when that is shifted by each delay of a profile."""
        shares = np.bincount(self._cells(arrival.track_s), minlength=len(self.floor))
        smeared = np.fft.ifft(np.fft.fft(self.floor) * np.fft.fft(shares).conj()).real
        first = round(self._delays_s[0] / self._array.band.range_s * len(self.floor))
        return np.maximum(np.roll(smeared / shares.sum(), -first), self.noise)

    @cached_property
    def _delays_s(self) -> FloatArray:
        return self._array.band.profile_delays_s(1)

    def _cells(self, track_s: FloatArray) -> np.ndarray:
        cells = (track_s - self._delays_s[0]) * (len(self.floor) / self._array.band.range_s)
        return np.rint(cells).astype(np.intp) % len(self.floor)


def hann_window(band: Band) -> FloatArray:
    return np.cos(np.pi * band.offsets_hz / band.span_hz * (1 - 1 / len(band))) ** 2


def delay_profile(
    sweeps: SweepArray, band: Band, window: FloatArray | None = None, oversampling: int = 1
) -> FloatArray:
    """The mean power at each of the band's `profile_delays_s`."""
    energy = len(band) if window is None else window @ window
    return _mean_power(band.profiles(sweeps, oversampling, window)) / energy


def _mean_power(profiles: SweepArray) -> FloatArray:
    total = np.zeros((1, profiles.shape[1]), np.float32)
    add_powers(profiles.view(np.float32), np.zeros(len(profiles), np.intp), total)
    return total[0].astype(np.float64) / len(profiles)


def running_floor(profile: FloatArray, half_bins: int, noise: float, looks: float) -> FloatArray:
    """A running median of a profile that is a mean of so many `looks`, or else the noise."""
    half_bins = min(half_bins, (len(profile) - 1) // 2)
    windows = sliding_window_view(np.pad(profile, half_bins, "wrap"), 2 * half_bins + 1)
    medians = np.sort(windows, axis=1)[:, half_bins]
    return np.where(medians > noise * power_ratio(FLOOR_FREEDOM * looks), medians, noise)


def _diffuse_coherence(array: VirtualArray) -> Singles:
    """sinc(k × distance) from each of the first few points to every other point."""
    points, k = array.points, array.band.wavenumber_rad_m
    if "coherence" not in points.memo:
        phases_rad = k * (points.positions_m - array.centre_m)
        squares = np.einsum("ij,ij->i", phases_rad, phases_rad)
        first = slice(_POINTS_CORRELATED)
        apart = squares[first, None] + squares - 2 * phases_rad[first] @ phases_rad.T
        apart_rad = np.sqrt(np.maximum(apart, 1e-12).astype(np.float32))
        points.memo["coherence"] = np.sin(apart_rad) / apart_rad
        np.fill_diagonal(points.memo["coherence"], 0.0)
    return points.memo["coherence"]
