"""Notice a probe that stands still while its stage reports motion."""

import math
from dataclasses import dataclass, field

import numpy as np

from acquisition.rig import Pose, Rig
from scans.conventions import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

_SAME_BELOW = 0.01  # of the power at the strongest delays
_STRONGEST_DELAYS = 4
_LEAST_REPEATS = 3
# A move along a wavefront changes nothing either, but that holds only near one azimuth.
_LEAST_AZIMUTH_SPAN_DEG = 20.0


@dataclass
class _Streak:
    repeats: int = 0
    azimuths: set[int] = field(default_factory=set)


class StillnessWatch:
    """Compares sweeps half a wavelength or more apart, at the delays where the signal is.

    Moves are told apart by which axes they use, so that one slipping axis is noticed too.
    """

    def __init__(self, rig: Rig, frequencies_hz: FloatArray) -> None:
        self._names = [axis.name for axis in rig.axes]
        self._half_wavelength_m = SPEED_OF_LIGHT_M_S / float(frequencies_hz.mean()) / 2
        self._anchor: tuple[list[float], Pose, ComplexArray] | None = None
        self._streaks: dict[tuple[str, ...], _Streak] = {}
        self._warned = False

    def warning(self, position_m: list[float], pose: Pose, sweep: ComplexArray) -> str | None:
        """Take in the next sweep. Warns once for each spell of stillness."""
        if self._anchor and math.dist(position_m, self._anchor[0]) < self._half_wavelength_m:
            return None
        anchor, self._anchor = self._anchor, (position_m, pose, np.fft.ifft(sweep))
        if anchor is None:
            return None
        moved = tuple(n for n, a, b in zip(self._names, anchor[1], pose, strict=True) if a != b)
        if not _are_alike(anchor[2], self._anchor[2]):
            if self._streaks.pop(moved, None):
                self._warned = self._warned and bool(self._streaks)
            return None
        streak = self._streaks.setdefault(moved, _Streak())
        streak.repeats += 1
        streak.azimuths.add(
            math.floor(math.degrees(math.atan2(position_m[1], position_m[0]))) % 360
        )
        if self._warned or streak.repeats < _LEAST_REPEATS or not _are_spread(streak.azimuths):
            return None
        self._warned = True
        return (
            f"Neighbouring sweeps are identical although {' and '.join(moved)} moved: the probe "
            "may be standing still. Check the couplings, and that the signal is not just leakage."
        )


def _are_alike(before: ComplexArray, after: ComplexArray) -> bool:
    strongest = np.argsort(abs(before))[-_STRONGEST_DELAYS:]
    signal, change = before[strongest], (after - before)[strongest]
    return bool(np.vdot(change, change).real < _SAME_BELOW * np.vdot(signal, signal).real)


def _are_spread(azimuths_deg: set[int]) -> bool:
    """Opposite azimuths count as one: a wavefront through one holds the other."""
    first = min(azimuths_deg)
    return any(abs((a - first + 90) % 180 - 90) >= _LEAST_AZIMUTH_SPAN_DEG for a in azimuths_deg)
