"""Follow a lead to the delay track that holds the most power, ignoring phase between points."""

from dataclasses import replace

import numpy as np

from processing.likelihood.kernels import phasors
from processing.likelihood.mixture import Mixture
from processing.likelihood.survey import sub_band_count
from processing.model.wave import DELAY, Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

_MAX_STEPS = 8
_MAX_STEP_CELLS = 0.3
_SETTLED_CELLS = 0.003
_DAMPING = 1e-3
# The survey tells next to nothing of direction across an array narrower than this.
_UNSEEN_WIDTH_CELLS = 0.25


def aligned(mixture: Mixture, wave: Wave, count: int | None = None) -> SweepArray:
    """The first `count` residual sweeps, with the delay of this track taken out of each."""
    track_s = wave.track_s(mixture.positions_m[:count])
    sweeps = phasors(-track_s, mixture.setting.band.frequencies_hz)
    sweeps *= mixture.residual[:count]
    return sweeps


def track_power(mixture: Mixture, wave: Wave) -> float:
    """The power on this track at the survey's resolution; for noise alone, its variance."""
    return _SubBands(mixture, sub_band_count(mixture.setting)).measure(wave)[0]


def followed(mixture: Mixture, wave: Wave, noise_variance: float) -> Wave:
    """Climb from `wave`, doubling the bandwidth at each stage until all of it is used."""
    setting, count = mixture.setting, sub_band_count(mixture.setting)
    if setting.aperture.width_m < _UNSEEN_WIDTH_CELLS * setting.band.resolution_m:
        wave = _SubBands(mixture, 1).aim(wave, noise_variance)
    while True:
        wave = _SubBands(mixture, count).climb(wave, noise_variance)
        if count == 1:
            return wave
        count //= 2


class _SubBands:
    def __init__(self, mixture: Mixture, count: int) -> None:
        self._mixture = mixture
        band = mixture.setting.band
        place = np.minimum((band.offsets_hz / band.span_hz + 0.5) * count, count - 1).astype(int)
        members = place == np.unique(place)[:, None]
        means_hz = members @ band.offsets_hz / members.sum(axis=1)
        wavenumbers = members * (band.offsets_hz - means_hz[:, None]) * 2 * np.pi
        wavenumbers /= SPEED_OF_LIGHT_M_S
        weights = np.vstack([members, wavenumbers]) / np.sqrt(len(band))
        self._weights = weights.T.astype(np.complex64)
        self._cell_m = band.resolution_m * count
        self._rms_wavenumber = max(np.sqrt(np.sum(wavenumbers**2) / len(band)), 1 / self._cell_m)

    def measure(self, wave: Wave) -> tuple[float, FloatArray]:
        """The mean power on the track, and half its derivative by each point's path length."""
        sums = (aligned(self._mixture, wave) @ self._weights).astype(np.complex128)
        plain, weighted = np.split(sums, 2, axis=1)
        power = np.sum(np.abs(plain) ** 2) / len(plain)
        return float(power), -np.sum(plain.conj() * weighted, axis=1).imag

    def aim(self, wave: Wave, noise_variance: float) -> Wave:
        """Take the direction from the slope of delay across an array that lies within one cell."""
        power, pull = self.measure(wave)
        late_m = pull / (_excess(power, noise_variance, len(pull)) * self._rms_wavenumber**2)
        slope = np.linalg.lstsq(self._mixture.positions_m, late_m - late_m.mean(), rcond=1e-2)[0]
        direction = wave.direction - slope
        aimed = replace(wave, direction=direction / np.linalg.norm(direction))
        return aimed if self.measure(aimed)[0] > power else wave

    def climb(self, wave: Wave, noise_variance: float) -> Wave:
        setting, positions_m = self._mixture.setting, self._mixture.positions_m
        width_m = setting.aperture.width_m
        scales = np.array([width_m, width_m, width_m**2, 1.0]) ** 2
        power, pull = self.measure(wave)
        for _ in range(_MAX_STEPS):
            slopes = np.vstack([wave.front(positions_m).slopes()[0], np.ones(len(pull))])
            excess = _excess(power, noise_variance, len(pull))
            stiffness = excess * self._rms_wavenumber**2
            variance_m2 = noise_variance * (1 + noise_variance / excess) / (2 * stiffness)
            weights, offsets = (part[: DELAY + 1] for part in setting.curvature_prior([wave]))
            weights *= variance_m2
            matrix = slopes @ slopes.T + np.diag(_DAMPING * len(pull) * scales + weights)
            change = np.linalg.solve(matrix, slopes @ pull / stiffness - weights * offsets)
            cells = float(np.sqrt(np.mean((change @ slopes) ** 2))) / self._cell_m
            step = np.zeros(wave.parameter_count)
            step[: DELAY + 1] = change / max(1.0, cells / _MAX_STEP_CELLS)
            moved = wave.stepped(step, setting.aperture.max_curvature_per_m)
            if cells < _SETTLED_CELLS:
                return moved
            moved_power, pull = self.measure(moved)
            if moved_power <= power:
                break
            wave, power = moved, moved_power
        return wave


def _excess(power: float, noise_variance: float, point_count: int) -> float:
    return max(power - noise_variance, 3 * noise_variance / np.sqrt(point_count))
