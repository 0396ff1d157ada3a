"""The frequency-invariant filter of eq. (16)."""

import numpy as np
from numba import njit

from processing.wavefront import wavenumber_rad_m
from scans.conventions import ComplexArray, FloatArray


def mode_numbers(mode_count: int) -> np.ndarray:
    """m = -M/2 … M/2 - 1."""
    return np.arange(mode_count) - mode_count // 2


def mode_filter(radius_m: float, frequencies_hz: FloatArray, mode_count: int) -> ComplexArray:
    """W of each mode and frequency, shape (M, K). Modes m and -m share one filter."""
    arguments = wavenumber_rad_m(1.0) * radius_m * frequencies_hz
    return _filters(arguments, mode_count // 2)[np.abs(mode_numbers(mode_count))]


@njit(cache=True, nogil=True, error_model="numpy")
def bessel_table(arguments: FloatArray, top_order: int) -> FloatArray:
    """J of orders 0 to `top_order`, a row each, by Miller's downward recurrence."""
    reach = max(top_order, arguments.max())
    start = 2 * (int(reach + 12 * reach ** (1 / 3)) // 2 + 10)
    count = len(arguments)
    table = np.zeros((top_order + 1, count))
    above, value, norm = np.zeros(count), np.full(count, 1e-30), np.zeros(count)
    two_over = 2 / arguments
    for order in range(start, 0, -1):
        for k in range(count):
            above[k], value[k] = value[k], order * two_over[k] * value[k] - above[k]
        if order - 1 <= top_order:
            table[order - 1] = value
        if order % 2:  # J0 + 2 J2 + 2 J4 + … = 1
            norm += value
        if order % 8 == 0:
            for k in range(count):
                if abs(value[k]) > 1e100:
                    value[k], above[k], norm[k] = (
                        value[k] / 1e100,
                        above[k] / 1e100,
                        norm[k] / 1e100,
                    )
                    table[:, k] /= 1e100
    return table / (2 * norm - value)


@njit(cache=True, nogil=True, error_model="numpy")
def _filters(arguments: FloatArray, top_order: int) -> ComplexArray:
    bessel = bessel_table(arguments, top_order + 1)
    filters = np.empty((top_order + 1, len(arguments)), np.complex128)
    turn = 2.0 + 0j
    for order in range(top_order + 1):
        for k in range(len(arguments)):
            value = bessel[order, k]
            slope = order / arguments[k] * value - bessel[order + 1, k]
            # The floor keeps an unstable M finite, so that its breakdown can be shown.
            filters[order, k] = (
                turn * complex(value, slope) * (1 / max(value * value + slope * slope, 1e-200))
            )
        turn *= -1j
    return filters
