"""Coordinates, units and array types, settled once.

A direction points from the origin towards the source. Azimuth runs from +x towards +y, and
elevation is above the horizontal plane. Delay appears in a sweep as exp(-j 2π f τ).
"""

from importlib import metadata

import numpy as np
from numpy.typing import ArrayLike, NDArray

DB_PER_NEPER = 20 / np.log(10)
SPEED_OF_LIGHT_M_S = 299_792_458.0

FloatArray = NDArray[np.float64]
IndexArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
SweepArray = NDArray[np.complex64]


def unit_direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> FloatArray:
    """Unit vectors, shape (..., 3)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def direction_angles_deg(direction: FloatArray) -> tuple[float, float]:
    """Azimuth in [0, 360) and elevation in [-90, 90] of one vector."""
    x, y, z = direction
    # The second modulo catches a tiny negative angle, which the first rounds to 360.
    azimuth_deg = np.degrees(np.arctan2(y, x)) % 360.0 % 360.0
    return float(azimuth_deg), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def software_version() -> str:
    """The version that scans and results are stamped with."""
    return metadata.version("toricscan")
