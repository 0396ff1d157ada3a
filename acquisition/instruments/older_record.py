"""Read the note of position that an earlier release kept for each plan."""

import os
from contextlib import suppress
from pathlib import Path

from acquisition.planning.position import UNENDED_HOMING, AxisPosition
from acquisition.planning.rig import Rig
from scans.plan_hardware import PositionerPlan
from scans.state_folder import Note, state_file, state_folder


def older_record(rig: Rig, wired_as: PositionerPlan) -> list[AxisPosition] | None:
    """Where that release last saw the rig. None if it kept no note for this plan.

    A note does not name its rig. So any that was written after this plan's may have been for the
    same axes, and may have left them anywhere in their travel.
    """
    own = _note_file(wired_as)
    try:
        since_ns, notes = own.stat().st_mtime_ns, state_folder().glob("rig-*.json")
        later = [path for path in notes if path != own and path.stat().st_mtime_ns >= since_ns]
    except OSError:
        return None
    try:
        if later:
            counted = all(all(Note(path).read()[2]) for path in later)
            return [_position(a.low, a.high, a.home, counted=counted) for a in rig.axes]
        lows, highs, flags, _ = Note(own).read()
        return [
            _position(float(low), float(high), counted=bool(counted))
            for _, low, high, counted in zip(rig.axes, lows, highs, flags, strict=True)
        ]
    except (TypeError, ValueError, LookupError):
        doubt = "the note of an earlier toricscan cannot be read"
        return [AxisPosition(counted=False, doubt=doubt)] * len(rig.axes)


def _position(*places: float, counted: bool) -> AxisPosition:
    """An axis without a true count was in the middle of its homing."""
    return AxisPosition.among(*places, counted=counted, doubt="" if counted else UNENDED_HOMING)


def _note_file(positioner: PositionerPlan) -> Path:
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
    return state_file("rig", sorted(subject))


def _device(address: str) -> str:
    with suppress(OSError, ValueError):
        if (name := os.path.realpath(address)).startswith("/dev/pts/"):
            return f"{name} {Path(name).stat().st_ctime_ns}"
    return address
