"""The frequency-invariant filter of eq. (16)."""

import numpy as np
from numpy.typing import NDArray

from processing.compiled import compiled
from processing.model.wavefront import wavenumber_rad_m
from scans.conventions import ComplexArray, FloatArray, IndexArray, SweepArray


def mode_numbers(mode_count: int) -> IndexArray:
    """m = -M/2 … M/2 - 1."""
    return np.arange(mode_count) - mode_count // 2


def add_filtered(
    total: ComplexArray, spectrum: SweepArray, radius_m: float, frequencies_hz: FloatArray
) -> None:
    """Add a ring's modes times W to `total`, which has a row for each of `mode_numbers`.

    Mode m is row m of `spectrum`, counted round and round where there are fewer rows than modes.
    """
    arguments = wavenumber_rad_m(1.0) * radius_m * frequencies_hz
    bessel = bessel_table(arguments, len(total) // 2 + 1)
    parts = np.ascontiguousarray(spectrum, np.complex64).view(np.float32)
    _add_filtered(total.view(np.float64), parts, bessel, 1 / arguments)


@compiled(fastmath=False)
def bessel_table(arguments: FloatArray, top_order: int) -> FloatArray:
    """J of orders 0 to `top_order`, a row each.

    Miller's downward recurrence, on the ratios J(n)/J(n - 1), which cannot overflow.
    """
    reach = max(top_order, arguments.max())
    count, two_over = len(arguments), 2 / arguments
    table = np.empty((top_order + 1, count))
    ratio, tail = np.zeros(count), np.zeros(count)
    for order in range(int(reach + 9 * reach ** (1 / 3)) + 12, 0, -1):
        share = 0.0 if order % 2 else 2.0  # J0 + 2 J2 + 2 J4 + … = 1
        row = table[min(order, top_order)]
        for k in range(count):
            # The last term steps off an exact zero of J.
            row[k] = ratio[k] = 1 / (order * two_over[k] - ratio[k] + 1e-100)
            tail[k] = ratio[k] * (share + tail[k])
    for k in range(count):
        table[0, k] = 1 / (1 + tail[k])
    for order in range(1, top_order + 1):
        row, below = table[order], table[order - 1]
        for k in range(count):
            row[k] *= below[k]
    return table


@compiled(fastmath=False)
def _add_filtered(
    total: FloatArray, spectrum: NDArray[np.float32], bessel: FloatArray, inverses: FloatArray
) -> None:
    """Rows hold real and imaginary parts in turn, which the compiler vectorises best."""
    middle, count = len(total) // 2, len(inverses)
    real, imag = np.empty(count), np.empty(count)
    turn = 2.0 + 0j
    for order in range(middle + 1):
        values, above = bessel[order], bessel[order + 1]
        for k in range(count):
            value, slope = values[k], order * inverses[k] * values[k] - above[k]
            # The floor keeps an unstable M finite, so that its breakdown can be shown.
            scale = 1 / (value * value + slope * slope + 1e-200)
            real[k] = (turn.real * value - turn.imag * slope) * scale
            imag[k] = (turn.real * slope + turn.imag * value) * scale
        # Modes m and -m share one filter.
        for mode in range(-order, min(order + 1, len(total) - middle), max(2 * order, 1)):
            into, given = total[middle + mode], spectrum[mode % len(spectrum)]
            for k in range(count):
                into[2 * k] += real[k] * given[2 * k] - imag[k] * given[2 * k + 1]
                into[2 * k + 1] += real[k] * given[2 * k + 1] + imag[k] * given[2 * k]
        turn *= -1j
