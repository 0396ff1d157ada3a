"""What real antennas add to ideal ones: ripple round the azimuth, and ripple over the band."""

import numpy as np

from scans.conventions import ComplexArray, FloatArray

_HARMONICS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_ECHOES = 4
_ECHO_CYCLES = (0.7, 2.5)  # of ripple, over the band
_DB_PER_NEPER = 20 / np.log(10)


class ProbeRipple:
    """G = 1 + cos(elevation) Σ c_m exp(j m azimuth), whose mean round the azimuth is 1."""

    def __init__(self, rms_db: float, random: np.random.Generator) -> None:
        self._weights = _complex_normal(len(_HARMONICS), random)
        horizon = np.exp(1j * np.outer(np.radians(np.arange(360)), _HARMONICS)) @ self._weights
        scale = rms_db / _DB_PER_NEPER / horizon.real.std()
        for _ in range(8):  # decibels are not quite linear in the weights
            scale *= rms_db / (_DB_PER_NEPER * np.log(abs(1 + scale * horizon)).std())
        self._weights *= scale

    def gain(self, directions: FloatArray) -> ComplexArray:
        x, y = directions[..., 0], directions[..., 1]
        round_axis = np.exp(1j * np.arctan2(y, x)[..., None] * _HARMONICS) @ self._weights
        return 1 + np.hypot(x, y) * round_axis


class AntennaRipple:
    """Echoes within the antennas: ln H = Σ r exp(-j2πf t), less its mean and its delay."""

    def __init__(self, band_hz: FloatArray, rms_db: float, random: np.random.Generator) -> None:
        self._middle_hz, self._width_hz = band_hz.mean(), np.ptp(band_hz)
        self._cycles = random.uniform(*_ECHO_CYCLES, _ECHOES)
        self._reflections = _complex_normal(_ECHOES, random)
        across = self._across(band_hz)
        echoes = self._echoes(across)
        self._mean = echoes.mean()
        self._phase_slope = across @ echoes.imag / (across @ across)
        self._scale = rms_db / _DB_PER_NEPER / echoes.real.std()

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        across = self._across(frequencies_hz)
        ripple = self._echoes(across) - self._mean - 1j * self._phase_slope * across
        return np.exp(self._scale * ripple)

    def _across(self, frequencies_hz: FloatArray) -> FloatArray:
        return (frequencies_hz - self._middle_hz) / self._width_hz

    def _echoes(self, across: FloatArray) -> ComplexArray:
        return np.exp(-2j * np.pi * np.outer(across, self._cycles)) @ self._reflections


def _complex_normal(count: int, random: np.random.Generator) -> ComplexArray:
    return random.standard_normal(2 * count).view(np.complex128)
