"""The compiled inner loops. Phase is reduced in double precision, and the rest is single."""

from typing import Any

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

from scans.conventions import FloatArray, IndexArray, SweepArray

Singles = NDArray[np.float32]

_OPTIONS = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"}


def _reads(kind: Any, dimensions: int) -> Any:
    # One signature then serves arrays in memory and read-only views of a file.
    return types.Array(kind, dimensions, "C", readonly=True)


def _writes(kind: Any, dimensions: int) -> Any:
    return types.Array(kind, dimensions, "C")


_F32, _F64, _INDEX = types.float32, types.float64, types.intp


@njit(inline="always", **_OPTIONS)
def _turn(cycles: float) -> tuple[np.float32, np.float32]:
    """cos and -sin of 2π × cycles, by series of the half angle, which the compiler vectorises."""
    f32 = np.float32
    x = f32(cycles - np.rint(cycles)) * f32(np.pi)
    s = x * x
    sin = f32(1 / 362880) + s * (f32(-1 / 39916800) + s * f32(1 / 6227020800))
    sin = x * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * (f32(-1 / 5040) + s * sin))))
    cos = f32(1 / 40320) + s * (f32(-1 / 3628800) + s * f32(1 / 479001600))
    cos = f32(1) + s * (f32(-1 / 2) + s * (f32(1 / 24) + s * (f32(-1 / 720) + s * cos)))
    return cos * cos - sin * sin, f32(-2) * sin * cos


@njit((_reads(_F64, 1), _reads(_F64, 1), _writes(_F32, 2)), **_OPTIONS)
def _fill_phasors(rows: FloatArray, columns: FloatArray, out: Singles) -> None:
    for row in range(len(rows)):
        factor, line = rows[row], out[row]
        for column in range(len(columns)):
            line[2 * column], line[2 * column + 1] = _turn(factor * columns[column])


def phasors(rows: FloatArray, columns: FloatArray) -> SweepArray:
    """exp(-j2π × row × column) for every pair: delays by frequencies, for instance."""
    out = np.empty((len(rows), len(columns)), np.complex64)
    _fill_phasors(np.ascontiguousarray(rows), np.ascontiguousarray(columns), out.view(np.float32))
    return out


def turns(cycles: FloatArray) -> SweepArray:
    """exp(-j2π × cycles), in the same shape."""
    return phasors(np.ones(1), cycles.ravel()).reshape(cycles.shape)


@njit(
    (
        *(_reads(_F32, 2), _reads(_F64, 1), _reads(_F32, 1)),
        *(_reads(_F64, 2), _reads(_F32, 2), _reads(_F32, 3)),
        *(_writes(_F32, 2), _writes(_F32, 3), _writes(_F32, 3)),
    ),
    **_OPTIONS,
)
def subtract_and_correlate(
    sweeps: Singles,
    frequencies_hz: FloatArray,
    relative_frequency: Singles,
    delays_s: FloatArray,
    gains: Singles,
    spectra: Singles,
    residual: Singles,
    by_point: Singles,
    by_frequency: Singles,
) -> float:
    """Subtract waves from sweeps, correlate what is left with each, and return its energy.

    Wave w at point n is gains[w, n] × spectra[w] × exp(-j2πf × delays_s[w, n]). With y the
    residual times the conjugate of the last two factors, `by_point[w, n]` gets Σy and
    Σy × relative_frequency, and `by_frequency[w]` gains Σy × gain. Sweeps and `by_point` hold
    real and imaginary parts in turn; `spectra` and `by_frequency` hold them as two rows.
    """
    waves, count = len(delays_s), len(frequencies_hz)
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    model_re, model_im = np.empty((waves, count), np.float32), np.empty((waves, count), np.float32)
    beam_re, beam_im = np.zeros((waves, count), np.float32), np.zeros((waves, count), np.float32)
    energy = 0.0
    # Whole arrays are indexed: taking views of their rows would double the time.
    for point in range(len(sweeps)):
        for k in range(count):
            real[k], imag[k] = sweeps[point, 2 * k], sweeps[point, 2 * k + 1]
        for wave in range(waves):
            delay_s, gain = delays_s[wave, point], gains[wave, point]
            for k in range(count):
                cos, sin = _turn(delay_s * frequencies_hz[k])
                wave_re = cos * spectra[wave, 0, k] - sin * spectra[wave, 1, k]
                wave_im = cos * spectra[wave, 1, k] + sin * spectra[wave, 0, k]
                model_re[wave, k], model_im[wave, k] = wave_re, wave_im
                real[k] -= gain * wave_re
                imag[k] -= gain * wave_im
        sweep_energy = np.float32(0)
        for k in range(count):
            residual[point, 2 * k], residual[point, 2 * k + 1] = real[k], imag[k]
            sweep_energy += real[k] * real[k] + imag[k] * imag[k]
        energy += float(sweep_energy)
        for wave in range(waves):
            gain = gains[wave, point]
            sum_re = sum_im = moment_re = moment_im = np.float32(0)
            for k in range(count):
                y_re = real[k] * model_re[wave, k] + imag[k] * model_im[wave, k]
                y_im = imag[k] * model_re[wave, k] - real[k] * model_im[wave, k]
                sum_re += y_re
                sum_im += y_im
                moment_re += y_re * relative_frequency[k]
                moment_im += y_im * relative_frequency[k]
                beam_re[wave, k] += gain * y_re
                beam_im[wave, k] += gain * y_im
            by_point[wave, point, 0], by_point[wave, point, 1] = sum_re, sum_im
            by_point[wave, point, 2], by_point[wave, point, 3] = moment_re, moment_im
    for wave in range(waves):
        for k in range(count):
            by_frequency[wave, 0, k] += beam_re[wave, k]
            by_frequency[wave, 1, k] += beam_im[wave, k]
    return energy


@njit((_reads(_F64, 2), _reads(_F64, 2), _reads(_F64, 1), _reads(_F64, 1)), **_OPTIONS)
def lags_behind(
    coordinates_m: FloatArray, directions: FloatArray, curvatures: FloatArray, others_m: FloatArray
) -> FloatArray:
    """`Wavefront.extra_m` of many waves, less `others_m`. `coordinates_m` has rows x, y, z."""
    xs, ys, zs = coordinates_m[0], coordinates_m[1], coordinates_m[2]
    lags_m = np.empty((len(directions), len(xs)))
    for wave in range(len(directions)):
        east, north, up = directions[wave, 0], directions[wave, 1], directions[wave, 2]
        curvature, line = curvatures[wave], lags_m[wave]
        for n in range(len(xs)):
            x, y, z = xs[n], ys[n], zs[n]
            bend = curvature * (x * x + y * y + z * z) - 2 * (east * x + north * y + up * z)
            line[n] = bend / (np.sqrt(max(1 + curvature * bend, 1e-12)) + 1) - others_m[n]
    return lags_m


@njit((_reads(_F32, 2), _reads(_INDEX, 1), _writes(_F32, 2)), **_OPTIONS)
def add_powers(profiles: Singles, rows: IndexArray, totals: Singles) -> None:
    """Add each profile's power to its row of `totals`. Profiles hold both parts in turn."""
    for point in range(len(rows)):
        profile, total = profiles[point], totals[rows[point]]
        for k in range(len(total)):
            total[k] += profile[2 * k] * profile[2 * k] + profile[2 * k + 1] * profile[2 * k + 1]


@njit((_reads(_F32, 2), _reads(_INDEX, 2), _writes(_F32, 2)), **_OPTIONS)
def sum_along_tracks(powers: Singles, starts: IndexArray, totals: Singles) -> None:
    """totals[track, t] += Σ powers[row, starts[track, row] + t]."""
    length = totals.shape[1]
    for first in range(0, len(powers), 32):  # rows in batches that stay in the cache
        for track in range(len(starts)):
            total = totals[track]
            for row in range(first, min(first + 32, len(powers))):
                shifted = powers[row, starts[track, row] :]
                for t in range(length):
                    total[t] += shifted[t]


@njit(
    (_reads(_F32, 3), _reads(_INDEX, 2), _reads(types.complex64, 2), _writes(_F32, 3)), **_OPTIONS
)
def steer_along_tracks(
    profiles: Singles, starts: IndexArray, weights: SweepArray, totals: Singles
) -> None:
    """As `sum_along_tracks`, for weighted complex profiles whose parts are two rows."""
    length = totals.shape[2]
    for first in range(0, len(profiles), 16):
        for track in range(len(starts)):
            total_re, total_im = totals[track, 0], totals[track, 1]
            for row in range(first, min(first + 16, len(profiles))):
                start, weight = starts[track, row], weights[track, row]
                real, imag = profiles[row, 0, start:], profiles[row, 1, start:]
                for t in range(length):
                    total_re[t] += weight.real * real[t] - weight.imag * imag[t]
                    total_im[t] += weight.real * imag[t] + weight.imag * real[t]
