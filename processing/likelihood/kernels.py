"""The compiled inner loops. Phase is reduced in double precision, and the rest is single."""

import numpy as np
from numba import types

from processing.compiled import F32, F64, INDEX, Singles, compiled, reads, writes
from scans.conventions import FloatArray, IndexArray, SweepArray

# Rounds of Gauss–Seidel for gains that are free. Those of shadows must settle to the noise.
_SHADOW_ROUNDS, _TRACK_ROUNDS = 9, 3
# In an even sweep, a phasor is the one this many frequencies before, turned by a constant.
_STRIDE = 32


@compiled(inline="always")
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


@compiled(inline="always")
def _fill_turns(
    delay_s: float, frequencies_hz: FloatArray, step_hz: float, real: Singles, imag: Singles
) -> None:
    """exp(-j2πf × delay). `step_hz` is 0 for an uneven sweep."""
    count = len(frequencies_hz)
    direct = min(count, _STRIDE) if step_hz else count
    for k in range(direct):
        real[k], imag[k] = _turn(delay_s * frequencies_hz[k])
    a, b = _turn(delay_s * _STRIDE * step_hz)
    for k in range(count - direct):
        real[k + _STRIDE] = a * real[k] - b * imag[k]
        imag[k + _STRIDE] = a * imag[k] + b * real[k]


@compiled(writes(F32, 2), reads(F64, 1), F64, reads(F64, 1), reads(F64, 1), reads(F32, 2))
def add_wave(
    total: Singles,
    frequencies_hz: FloatArray,
    step_hz: float,
    delays_s: FloatArray,
    gains: FloatArray,
    spectrum: Singles,
) -> None:
    """total[n] += gains[n] × spectrum × exp(-j2πf × delays_s[n]); `spectrum` is two rows."""
    count = len(frequencies_hz)
    cos, sin = np.empty(count, np.float32), np.empty(count, np.float32)
    for point in range(len(total)):
        _fill_turns(delays_s[point], frequencies_hz, step_hz, cos, sin)
        gain = np.float32(gains[point])
        for k in range(count):
            total[point, 2 * k] += gain * (cos[k] * spectrum[0, k] - sin[k] * spectrum[1, k])
            total[point, 2 * k + 1] += gain * (cos[k] * spectrum[1, k] + sin[k] * spectrum[0, k])


@compiled(reads(F64, 1), reads(F64, 1), writes(F32, 2))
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


@compiled(
    *(reads(F32, 2), reads(F64, 1), F64, reads(F32, 1), reads(F64, 2), reads(F32, 3)),
    *(reads(F32, 4), reads(F32, 3), reads(INDEX, 1), F32),
    *(writes(F32, 3), writes(F32, 2), writes(F32, 3), writes(F32, 3)),
)
def subtract_and_correlate(
    sweeps: Singles,
    frequencies_hz: FloatArray,
    step_hz: float,
    offsets: Singles,
    delays_s: FloatArray,
    spectra: Singles,
    pattern_weights: Singles,
    pattern_spectra: Singles,
    free_parts: IndexArray,
    share: float,
    gains: Singles,
    residual: Singles,
    by_point: Singles,
    by_frequency: Singles,
) -> float:
    """Subtract `share` of each wave, correlate what is left with each, and return its energy.

    Wave w at point n is gains[w, n] × u, where u = spectra[w] × exp(-j2πf × delays_s[w, n]),
    times Σ pattern_weights[w, n, j] × pattern_spectra[j] if there are any. With y = residual × u*,
    `by_point[w, n]` gets Σy and Σy × offsets, and `by_frequency[w]` gains Σy × gains*.

    A wave with 1 in `free_parts` first has the magnitude of its gain fitted at each point, and
    one with 2 the phase too. A last axis of 2 holds real and imaginary parts, as do the two rows
    of each spectrum, and the columns of a sweep in turn.
    """
    waves, count, zero = len(delays_s), len(frequencies_hz), np.float32(0)
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    turn_re, turn_im = np.empty(count, np.float32), np.empty(count, np.float32)
    probe_re, probe_im = np.empty(count, np.float32), np.empty(count, np.float32)
    unit_re, unit_im = np.empty((waves, count), np.float32), np.empty((waves, count), np.float32)
    beam_re, beam_im = np.zeros((waves, count), np.float32), np.zeros((waves, count), np.float32)
    rounds = min(
        int(np.count_nonzero(free_parts)) ** 2,
        _SHADOW_ROUNDS if (free_parts < 2).all() else _TRACK_ROUNDS,
    )
    energy = 0.0
    # Whole arrays are indexed: taking views of their rows would double the time.
    for point in range(len(sweeps)):
        for k in range(count):
            real[k], imag[k] = sweeps[point, 2 * k], sweeps[point, 2 * k + 1]
        for wave in range(waves):
            _fill_turns(delays_s[wave, point], frequencies_hz, step_hz, turn_re, turn_im)
            for k in range(count):
                cos, sin = turn_re[k], turn_im[k]
                unit_re[wave, k] = cos * spectra[wave, 0, k] - sin * spectra[wave, 1, k]
                unit_im[wave, k] = cos * spectra[wave, 1, k] + sin * spectra[wave, 0, k]
            if len(pattern_spectra):
                probe_re[:], probe_im[:] = 0, 0
                for j in range(len(pattern_spectra)):
                    a, b = pattern_weights[wave, point, j, 0], pattern_weights[wave, point, j, 1]
                    for k in range(count):
                        probe_re[k] += a * pattern_spectra[j, 0, k] - b * pattern_spectra[j, 1, k]
                        probe_im[k] += a * pattern_spectra[j, 1, k] + b * pattern_spectra[j, 0, k]
                for k in range(count):
                    a, b = unit_re[wave, k], unit_im[wave, k]
                    unit_re[wave, k] = a * probe_re[k] - b * probe_im[k]
                    unit_im[wave, k] = a * probe_im[k] + b * probe_re[k]
            a, b = share * gains[wave, point, 0], share * gains[wave, point, 1]
            for k in range(count):
                real[k] -= a * unit_re[wave, k] - b * unit_im[wave, k]
                imag[k] -= a * unit_im[wave, k] + b * unit_re[wave, k]
        for turn in range(rounds * waves):  # Gauss–Seidel
            wave = turn % waves
            if not free_parts[wave]:
                continue
            a = b = norm = zero
            for k in range(count):
                a += real[k] * unit_re[wave, k] + imag[k] * unit_im[wave, k]
                b += imag[k] * unit_re[wave, k] - real[k] * unit_im[wave, k]
                norm += unit_re[wave, k] * unit_re[wave, k] + unit_im[wave, k] * unit_im[wave, k]
            a, b = a / norm, b / norm
            if free_parts[wave] == 1:
                phase = np.arctan2(gains[wave, point, 1], gains[wave, point, 0])
                along = a * np.cos(phase) + b * np.sin(phase)
                a, b = along * np.cos(phase), along * np.sin(phase)
            gains[wave, point, 0] += a
            gains[wave, point, 1] += b
            for k in range(count):
                real[k] -= a * unit_re[wave, k] - b * unit_im[wave, k]
                imag[k] -= a * unit_im[wave, k] + b * unit_re[wave, k]
        sweep_energy = zero
        for k in range(count):
            residual[point, 2 * k], residual[point, 2 * k + 1] = real[k], imag[k]
            sweep_energy += real[k] * real[k] + imag[k] * imag[k]
        energy += float(sweep_energy)
        for wave in range(len(by_point)):
            a, b = gains[wave, point, 0], gains[wave, point, 1]
            sum_re = sum_im = moment_re = moment_im = zero
            for k in range(count):
                y_re = real[k] * unit_re[wave, k] + imag[k] * unit_im[wave, k]
                y_im = imag[k] * unit_re[wave, k] - real[k] * unit_im[wave, k]
                sum_re += y_re
                sum_im += y_im
                moment_re += y_re * offsets[k]
                moment_im += y_im * offsets[k]
                beam_re[wave, k] += a * y_re + b * y_im
                beam_im[wave, k] += a * y_im - b * y_re
            by_point[wave, point, 0], by_point[wave, point, 1] = sum_re, sum_im
            by_point[wave, point, 2], by_point[wave, point, 3] = moment_re, moment_im
    for wave in range(waves):
        for k in range(count):
            by_frequency[wave, 0, k], by_frequency[wave, 1, k] = beam_re[wave, k], beam_im[wave, k]
    return energy


@compiled(reads(F64, 2), reads(F64, 2), reads(F64, 1), reads(F64, 1))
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


@compiled(reads(F32, 2), reads(INDEX, 1), writes(F32, 2))
def add_powers(profiles: Singles, rows: IndexArray, totals: Singles) -> None:
    """Add each profile's power to its row of `totals`. Profiles hold both parts in turn."""
    for point in range(len(rows)):
        profile, total = profiles[point], totals[rows[point]]
        for k in range(len(total)):
            total[k] += profile[2 * k] * profile[2 * k] + profile[2 * k + 1] * profile[2 * k + 1]


@compiled(reads(F32, 2), reads(INDEX, 2), writes(F32, 2))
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


@compiled(reads(F32, 3), reads(INDEX, 2), reads(types.complex64, 2), writes(F32, 3))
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
