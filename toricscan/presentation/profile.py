"""Power–delay profiles of sweeps."""

import numpy as np

from processing.data.screening import mostly_finite
from processing.results.diagram import decibels
from scans.conventions import FloatArray, SweepArray

_SMOOTH_DELAYS = 1024
# Uneven frequencies need a direct transform, whose table of phases is kept to this many entries.
_MAX_TABLE_ENTRIES = 1 << 22


def bridged(sweeps: SweepArray) -> SweepArray:
    """(n, K) sweeps with zeros at the frequencies that most of them lack, which spoil no sweep."""
    return sweeps if np.isfinite(sweeps).all() else np.where(mostly_finite(sweeps), sweeps, 0)


def usable_sweeps(sweeps: SweepArray) -> SweepArray:
    """Those of (n, K) sweeps that, once bridged, hold numbers throughout, and not only zeros."""
    sweeps = bridged(sweeps)
    return sweeps[np.isfinite(sweeps).all(axis=1) & sweeps.any(axis=1)]


def power_delay_profile(
    frequencies_hz: FloatArray, sweeps: SweepArray, range_ns: tuple[float, float] | None = None
) -> tuple[FloatArray, FloatArray]:
    """Delays in ns, and the Hann-windowed mean power of (n, K) sweeps at each, in dB.

    A path peaks at its own power. Both arrays are empty where there is no bandwidth.
    Even frequencies give one wrap from the start of `range_ns`, and uneven ones give that range.
    """
    order = np.argsort(frequencies_hz)
    offsets_ghz = (frequencies_hz[order] - frequencies_hz.min()) * 1e-9
    count, span_ghz = len(order), offsets_ghz[-1]
    if not span_ghz > 0 or not len(sweeps):
        return np.empty(0), np.empty(0)
    steps_ghz = np.diff(offsets_ghz)
    step_ghz = np.median(steps_ghz[steps_ghz > 0])
    window = np.sin(np.pi * (offsets_ghz + step_ghz) / (span_ghz + 2 * step_ghz)) ** 2
    first_ns, last_ns = range_ns or (0.0, 1 / step_ghz)
    shift = np.exp(2j * np.pi * offsets_ghz * first_ns)
    weighted = sweeps[:, order] * (shift * window / window.sum())
    size = max(_SMOOTH_DELAYS, 4 * count)
    if np.abs(offsets_ghz / step_ghz - np.arange(count)).max() < 0.01:
        delays_ns = np.arange(size) / (size * step_ghz)
        amplitude = np.fft.ifft(weighted, size, norm="forward")
    else:
        size = max(size, int(4 * span_ghz * (last_ns - first_ns)))
        delays_ns = np.arange(min(size, _MAX_TABLE_ENTRIES // count)) * (last_ns - first_ns) / size
        amplitude = weighted @ np.exp(2j * np.pi * np.outer(offsets_ghz, delays_ns))
    power_db = decibels(np.sqrt(np.mean(np.abs(amplitude) ** 2, axis=0)))
    return first_ns + delays_ns, power_db.astype(np.float64)
