"""Where the rig was last seen. A controller forgets that when it restarts; the cable does not."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from acquisition.instruments.memory import Note
from acquisition.planning.rig import Pose, Rig
from scans.plan_hardware import PositionerPlan

_UNSYNCED_TURN_DEG = 5.0  # what a power cut may cost the note


class Whereabouts(NamedTuple):
    """Each axis is between `low` and `high`, which are NaN where nobody knows.

    `counted` says, by axis, whether its controller's count was true then.
    """

    low: Pose
    high: Pose
    counted: tuple[bool, ...]
    time_s: float

    @classmethod
    def among(cls, *poses: Pose, time_s: float | None = None) -> "Whereabouts":
        columns = list(zip(*poses, strict=True))
        low, high = tuple(map(min, columns)), tuple(map(max, columns))
        return cls(low, high, (True,) * len(low), time_s or time.time())

    @classmethod
    def unknown(cls, rig: Rig, *, counted: bool) -> "Whereabouts":
        pose = tuple(math.nan if axis.described else axis.home for axis in rig.axes)
        return cls(pose, pose, (counted,) * len(pose), 0.0)

    def with_axis(self, n: int, *ends: float, counted: bool) -> "Whereabouts":
        low, high, flags = list(self.low), list(self.high), list(self.counted)
        is_known = not any(map(math.isnan, ends))
        low[n], high[n] = (min(ends), max(ends)) if is_known else (math.nan, math.nan)
        flags[n] = counted
        return Whereabouts(tuple(low), tuple(high), tuple(flags), time.time())

    def holds(self, n: int, at: float, tolerance: float) -> bool:
        return self.low[n] - tolerance <= at <= self.high[n] + tolerance

    def show(self, rig: Rig) -> str:
        """The axes that are known."""
        return ", ".join(
            f"{axis.name} {axis.show(low)}"
            + f" to {axis.show(high)}" * (high - low > axis.tolerance)
            for axis, low, high in zip(rig.axes, self.low, self.high, strict=True)
            if axis.described and not math.isnan(low)
        )


class Tracker:
    """Holds the whereabouts, and with `keeps_note` hands them on to the next run on this rig."""

    def __init__(self, rig: Rig, *, keeps_note: bool) -> None:
        self.seen = self._synced = Whereabouts.unknown(rig, counted=True)
        self.is_first_hand = False  # or else the rig may have been moved since, unseen
        self._rig = rig
        self._rotary = [n for n, axis in enumerate(rig.axes) if axis.unit == "deg"]
        self._note = _note_of(rig.positioner) if keeps_note else None
        self.recall(rig.positioner)

    def recall(self, wired_as: PositionerPlan) -> None:
        """Take up a newer note that was kept under these addresses."""
        if self._note is None:
            return
        with suppress(TypeError, ValueError):
            low, high, counted, time_s = _note_of(wired_as).read()
            low, high = (
                tuple(
                    float(at) if a.described else a.home
                    for a, at in zip(self._rig.axes, ends, strict=True)
                )
                for ends in (low, high)
            )
            if time_s > self.seen.time_s and len(counted) == len(low):
                self.seen = Whereabouts(low, high, tuple(counted), time_s)

    def update(self, seen: Whereabouts) -> None:
        """Call before each move, with all of its way."""
        self.seen = seen
        if self._note is not None:
            durable = seen.counted != self._synced.counted or not all(
                self._synced.holds(n, end[n], _UNSYNCED_TURN_DEG)
                for end in (seen.low, seen.high)
                for n in self._rotary
            )
            self._note.write(seen, durable=durable)
            self._synced = seen if durable else self._synced

    def close(self) -> None:
        if self._note is not None:
            self._note.close()


def _note_of(positioner: PositionerPlan) -> Note:
    """A rig is known by its wiring and by what its counts mean."""
    subject = [
        (
            name,
            _device(str(c.address)),
            a.channel,
            a.reversed,
            a.value("offset_{}") or 0.0,
            a.value("units_per_{}") or 1.0,
        )
        for c, axes in positioner.controllers()
        for name, a in axes.items()
    ]
    return Note("rig", sorted(subject))


def _device(address: str) -> str:
    """A pseudo-terminal's name passes to the next program that asks for one."""
    with suppress(OSError, ValueError):
        if (name := os.path.realpath(address)).startswith("/dev/pts/"):
            return f"{name} {Path(name).stat().st_ctime_ns}"
    return address
