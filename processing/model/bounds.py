"""The Cramér–Rao bound of a lone path: the precision that no unbiased estimator beats."""

from dataclasses import dataclass

import numpy as np

from processing.model.wavefront import Wavefront
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, unit_direction

_MAX_POINTS_SUMMED = 200_000


@dataclass(frozen=True)
class Precision:
    """Standard deviations. An angle that the array cannot tell has 180° or 90°."""

    azimuth_std_deg: float
    elevation_std_deg: float
    delay_std_ns: float

    @classmethod
    def from_tangent(
        cls, across_rad: float, upward_rad: float, delay_s: float, elevation_deg: float
    ) -> "Precision":
        level = max(float(np.cos(np.radians(elevation_deg))), 1e-12)
        return cls(
            min(float(np.degrees(across_rad)) / level, 180.0),
            min(float(np.degrees(upward_rad)), 90.0),
            float(delay_s) * 1e9,
        )


def precision_bound(
    positions_m: FloatArray,
    frequencies_hz: FloatArray,
    snr_db: float,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    distance_m: float = np.inf,
) -> Precision:
    """For unknown direction, delay, distance and amplitude; `snr_db` is that of one sample."""
    samples = len(positions_m) * len(frequencies_hz)
    if len(positions_m) > _MAX_POINTS_SUMMED:
        rng = np.random.default_rng(0)
        positions_m = rng.choice(positions_m, _MAX_POINTS_SUMMED, replace=False)
    front = Wavefront(positions_m, unit_direction(azimuth_deg, elevation_deg), 1 / distance_m)
    # The phase's slope by each parameter is a factor of the point times one of the frequency.
    ones = np.ones((2, len(positions_m)))
    by_point = np.vstack([front.slopes()[0], ones]) * front.gain
    wavenumbers = 2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_S
    by_frequency = np.vstack(
        [*[wavenumbers] * 3, wavenumbers - wavenumbers.mean(), np.ones_like(wavenumbers)]
    )
    information = (by_point @ by_point.T) * (by_frequency @ by_frequency.T)
    information *= 2 * 10 ** (snr_db / 10) * samples / (len(positions_m) * len(frequencies_hz))
    # The ridge keeps the matrix invertible where the array is blind to a parameter.
    ridge = np.diag(1e-12 * np.diag(information) + 1e-9)
    across, upward, _, length_m, _ = np.sqrt(np.diag(np.linalg.inv(information + ridge)))
    return Precision.from_tangent(across, upward, length_m / SPEED_OF_LIGHT_M_S, elevation_deg)
