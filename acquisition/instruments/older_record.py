"""Read the note of position that an earlier release kept for each plan."""

import os
from contextlib import suppress
from pathlib import Path

from acquisition.planning.position import UNENDED_HOMING, AxisPosition
from acquisition.planning.rig import Rig
from scans.plan_hardware import PositionerPlan
from scans.state_folder import Note, state_file, state_folder


def older_record(rig: Rig, wired_as: PositionerPlan) -> list[AxisPosition] | None:
    """Where that release last saw the rig. None if it kept no note of any rig.

    A note does not name its rig. So this plan's holds only if no other was written after it.
    """
    try:
        newest = max(state_folder().glob("rig-*.json"), key=lambda path: path.stat().st_mtime_ns)
    except (OSError, ValueError):
        return None
    if newest == _note_file(wired_as):
        with suppress(TypeError, ValueError):
            lows, highs, flags, _ = Note(newest).read()
            return [
                _position(float(low), float(high), counted=bool(counted))
                for _, low, high, counted in zip(rig.axes, lows, highs, flags, strict=True)
            ]
    doubt = "an earlier toricscan may have moved it with another plan"
    return [AxisPosition(counted=False, doubt=doubt)] * len(rig.axes)


def _position(low: float, high: float, *, counted: bool) -> AxisPosition:
    """An axis without a true count was in the middle of its homing."""
    doubt = "" if counted else UNENDED_HOMING
    return AxisPosition.among(low, high, counted=counted, doubt=doubt)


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
