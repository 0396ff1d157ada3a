"""The simulated probe's gain towards a source, as the rig turns it."""

from collections.abc import Callable

import numpy as np

from scans.conventions import ComplexArray, FloatArray, IndexArray
from scans.pattern_table import PatternTable
from scans.probe import Facing

_DIPOLE_DIRECTIVITY = 1.640922

# Of a unit vector's x and z. With t = (1 + cos ψ)/2 even over the sphere, the mean of t² is 1/3,
# and that of (0.1 + 0.9 t²)² is 0.232.
_NAMED: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "omni": lambda x, z: np.ones_like(x),
    "dipole": lambda x, z: (
        np.cos(np.pi / 2 * z) * np.sqrt(_DIPOLE_DIRECTIVITY / np.maximum(1 - z * z, 1e-12))
    ),
    "cardioid": lambda x, z: np.sqrt(3) * (1 + x) / 2,
    "waveguide": lambda x, z: (0.1 + 0.9 * ((1 + x) / 2) ** 2) / np.sqrt(0.232),
}


def in_probe_frame(
    directions: FloatArray, positions_m: FloatArray, facing: Facing, major_radius_m: float = 0.0
) -> FloatArray:
    """Directions (N, paths, 3) as the probe at each of N positions sees them."""
    if facing == "fixed":
        return directions
    x, y, z = positions_m.T[:, :, None]
    level = (directions[..., 0] + 1j * directions[..., 1]) * np.exp(-1j * np.arctan2(y, x))
    upright = level.real + 1j * directions[..., 2]
    if facing != "table":
        pivot_m = major_radius_m if facing == "tube" else 0.0
        upright = upright * np.exp(-1j * np.arctan2(z, np.hypot(x, y) - pivot_m))
    return np.stack([upright.real, level.imag, upright.imag], axis=-1)


def band_shares(pattern: str | PatternTable, frequencies_hz: FloatArray) -> dict[int, FloatArray]:
    """What each of the pattern's own frequencies contributes at these, if anything."""
    if isinstance(pattern, str) or pattern.frequencies_hz is None:
        return {0: np.ones(len(frequencies_hz))}
    place = np.interp(frequencies_hz, pattern.frequencies_hz, np.arange(len(pattern.gain)))
    layers = np.union1d(np.floor(place), np.ceil(place))
    return {int(layer): np.maximum(1 - abs(place - layer), 0) for layer in layers}


def pattern_gain(pattern: str | PatternTable, layer: int, directions: FloatArray) -> ComplexArray:
    """Field gain towards unit vectors in the probe's frame. A table is interpolated linearly."""
    x, y, z = np.moveaxis(directions, -1, 0)
    if isinstance(pattern, str):
        return _NAMED[pattern](x, z).astype(np.complex128)
    levels = len(pattern.elevations_deg)
    elevation_deg = np.degrees(np.arctan2(z, np.hypot(x, y)))
    height = np.interp(elevation_deg, pattern.elevations_deg, np.arange(levels))
    below = np.minimum(height.astype(np.intp), levels - 2)
    left, onwards = _between_azimuths(pattern.azimuths_deg, np.degrees(np.arctan2(y, x)))
    gain, right = pattern.gain[layer], (left + 1) % len(pattern.azimuths_deg)
    low, high = (
        gain[row, left] * (1 - onwards) + gain[row, right] * onwards for row in (below, below + 1)
    )
    return low + (height - below) * (high - low)


def _between_azimuths(
    grid_deg: FloatArray, wanted_deg: FloatArray
) -> tuple[IndexArray, FloatArray]:
    """The column before each azimuth, and how far it is from there to the next."""
    steps_deg = np.diff(grid_deg, append=grid_deg[0] + 360)
    wanted_deg = (wanted_deg - grid_deg[0]) % 360 + grid_deg[0]
    left = np.searchsorted(grid_deg, wanted_deg, side="right") - 1
    onwards = (wanted_deg - grid_deg[left]) / steps_deg[left]
    # A gap far wider than any other was not measured, and the nearer edge holds across it.
    unmeasured = steps_deg > 2.5 * np.sort(steps_deg)[-2]
    return left, np.where(unmeasured[left], np.rint(onwards), onwards)
