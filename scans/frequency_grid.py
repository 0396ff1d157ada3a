"""Compare and describe the frequencies of sweeps."""

import numpy as np

from scans.conventions import FloatArray


def same_grid(
    a_hz: FloatArray, b_hz: FloatArray, *, relative: float = 1e-9, absolute_hz: float = 1.0
) -> bool:
    """The two tolerances add. By default they allow for an analyzer's rounding, and no more."""
    return a_hz.shape == b_hz.shape and bool(np.allclose(a_hz, b_hz, relative, absolute_hz))


def show_grid(frequencies_hz: FloatArray) -> str:
    first_ghz, last_ghz = frequencies_hz[[0, -1]] / 1e9
    return f"{len(frequencies_hz)} points from {first_ghz:.9g} to {last_ghz:.9g} GHz"
