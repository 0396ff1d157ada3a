"""Follow a candidate to the delay track that holds the most power, whatever its phases."""

from dataclasses import replace

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.kernels import phasors
from processing.likelihood.normal_equations import curvature_precision
from processing.model.wave import CURVATURE, DELAY, Wave
from processing.search.noncoherent import sub_band_count
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

_MAX_STEPS = 8
_MAX_STEP_CELLS = 0.3
_SETTLED_CELLS = 0.003
_DAMPING = 1e-3
# The noncoherent search tells next to nothing of direction across an array narrower than this.
_UNSEEN_WIDTH_CELLS = 0.25


def aligned(fit: MultipathFit, wave: Wave, count: int | None = None) -> SweepArray:
    """The first `count` residual sweeps, with the delay of this track taken out of each."""
    track_s = wave.track_s(fit.array.positions_m[:count]) + fit.array.cable_s[:count]
    sweeps = phasors(-track_s, fit.array.band.frequencies_hz)
    sweeps *= fit.residual[:count]
    return sweeps


def track_power(fit: MultipathFit, wave: Wave) -> float:
    """The power on this track, as the noncoherent search sees it; for noise, its variance."""
    return _SubBands(fit, sub_band_count(fit.observation)).measure(wave)[0]


def followed(fit: MultipathFit, wave: Wave, floor: float) -> Wave:
    """Climb from `wave`, doubling the bandwidth at each stage until all of it is used."""
    observation, count = fit.observation, sub_band_count(fit.observation)
    if observation.aperture.width_m < _UNSEEN_WIDTH_CELLS * observation.band.resolution_m:
        wave = _SubBands(fit, 1).aim(wave, floor)
    while True:
        wave = _SubBands(fit, count).climb(wave, floor)
        if count == 1:
            return wave
        count //= 2


class _SubBands:
    def __init__(self, fit: MultipathFit, count: int) -> None:
        self._fit = fit
        band = fit.observation.band
        place = np.minimum((band.offsets_hz / band.span_hz + 0.5) * count, count - 1).astype(int)
        members = place == np.unique(place)[:, None]
        means_hz = members @ band.offsets_hz / members.sum(axis=1)
        wavenumbers = members * (band.offsets_hz - means_hz[:, None]) * 2 * np.pi
        wavenumbers /= SPEED_OF_LIGHT_M_S
        response = fit.array.response
        weights = np.vstack([members, wavenumbers]) * response.conj() / np.linalg.norm(response)
        self._weights = weights.T.astype(np.complex64)
        self._cell_m = band.resolution_m * count
        self._rms_wavenumber = max(np.sqrt(np.sum(wavenumbers**2) / len(band)), 1 / self._cell_m)

    def measure(self, wave: Wave) -> tuple[float, FloatArray]:
        """The mean power on the track, and half its derivative by each point's path length."""
        sums = (aligned(self._fit, wave) @ self._weights).astype(np.complex128)
        plain, weighted = np.split(sums, 2, axis=1)
        power = np.sum(np.abs(plain) ** 2) / len(plain)
        return float(power), -np.sum(plain.conj() * weighted, axis=1).imag

    def aim(self, wave: Wave, floor: float) -> Wave:
        """Take the direction from the slope of delay across an array that lies within one cell."""
        power, pull = self.measure(wave)
        late_m = pull / (_excess(power, floor, len(pull)) * self._rms_wavenumber**2)
        slope = np.linalg.lstsq(self._fit.array.positions_m, late_m - late_m.mean(), rcond=1e-2)[0]
        direction = wave.direction - slope
        aimed = replace(wave, direction=direction / np.linalg.norm(direction))
        return aimed if self.measure(aimed)[0] > power else wave

    def climb(self, wave: Wave, floor: float) -> Wave:
        observation, positions_m = self._fit.observation, self._fit.array.positions_m
        width_m = observation.aperture.width_m
        scales = np.array([width_m, width_m, width_m**2, 1.0]) ** 2
        power, pull = self.measure(wave)
        seen = np.abs(self._fit.array.probe_gains(wave.front(positions_m))[0]) ** 2
        seen /= max(seen.mean(), 1e-300)  # a directive probe hears the wave at only some points
        for _ in range(_MAX_STEPS):
            slopes = np.vstack([wave.front(positions_m).slopes()[0], np.ones(len(pull))])
            excess = _excess(power, floor, len(pull))
            stiffness = excess * self._rms_wavenumber**2
            variance_m2 = floor * (1 + floor / excess) / (2 * stiffness)
            weights = np.zeros(DELAY + 1)
            weights[CURVATURE] = variance_m2 * curvature_precision(observation)
            matrix = slopes * seen @ slopes.T + np.diag(_DAMPING * len(pull) * scales + weights)
            change = np.linalg.solve(
                matrix, slopes @ pull / stiffness - weights * wave.curvature_per_m
            )
            cells = float(np.sqrt(np.mean((change @ slopes) ** 2))) / self._cell_m
            step = np.zeros(wave.parameter_count)
            step[: DELAY + 1] = change / max(1.0, cells / _MAX_STEP_CELLS)
            moved = wave.stepped(step, observation.aperture.max_curvature_per_m)
            if cells < _SETTLED_CELLS:
                return moved
            moved_power, pull = self.measure(moved)
            if moved_power <= power:
                break
            wave, power = moved, moved_power
        return wave


def _excess(power: float, floor: float, point_count: int) -> float:
    return max(power - floor, 3 * floor / np.sqrt(point_count))
