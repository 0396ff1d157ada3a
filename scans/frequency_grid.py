"""Compare and describe the frequencies of sweeps."""

import numpy as np

from scans.conventions import FloatArray


def same_grid(a_hz: FloatArray, b_hz: FloatArray) -> bool:
    return a_hz.shape == b_hz.shape and bool(np.allclose(a_hz, b_hz, rtol=1e-9, atol=1.0))


def show_grid(frequencies_hz: FloatArray) -> str:
    first_ghz, last_ghz = frequencies_hz[[0, -1]] / 1e9
    return f"{len(frequencies_hz)} points from {first_ghz:.9g} to {last_ghz:.9g} GHz"
