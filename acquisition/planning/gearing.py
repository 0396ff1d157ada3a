"""An axis's sign, scale and offset, from where a ruler says that it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acquisition.planning.axes import Axis

_RULER_ERROR = 1.0  # mm or degrees; a smaller difference is no reason to doubt a lead screw
_SHORTEST_SPAN = 10.0


@dataclass(frozen=True)
class Gearing:
    """What readings of a ruler say of one axis. `plan_lines` replace those keys in the plan.

    `agrees` is None until there are two readings far enough apart to show the sign and scale.
    """

    axis: str
    agrees: bool | None
    verdict: str
    plan_lines: str


def gearing_from(axis: Axis, readings: Sequence[tuple[float, float]]) -> Gearing:
    """Each reading is the axis's coordinate by the plan, and its true one."""
    planned, true = np.array(readings).T
    span = float(np.ptp(planned))
    if span < _SHORTEST_SPAN:
        verdict = (
            f"That gives the offset. For the sign and the scale, move {axis.name} as far as is "
            "safe, and measure again."
        )
        return Gearing(axis.name, None, verdict, _plan_lines(axis, 1.0, np.mean(true - planned)))
    slope, intercept = np.polyfit(planned, true, 1)
    moved = f"{axis.show(abs(slope) * span)} where the plan says {axis.show(span)}"
    if abs(true - slope * planned - intercept).max() > _RULER_ERROR:
        verdict = "The readings are not on one line; look for a slipping coupling or a misreading."
        return Gearing(axis.name, False, verdict, "")
    if abs(slope) * span <= _RULER_ERROR:
        verdict = f"The axis {axis.name} moved {moved}; check its channel and its coupling."
        return Gearing(axis.name, False, verdict, "")
    faults = [f"moves against the plan's sense of {axis.name}"] if slope < 0 else []
    if abs(abs(slope) - 1) * span > _RULER_ERROR:
        faults.append(f"moved {moved}")
    else:
        slope = np.sign(slope)
    shift = float(np.mean(true - slope * planned))
    if not faults and abs(shift) > _RULER_ERROR:
        faults.append(f"is {axis.show(abs(shift))} from where the plan says")
    verdict = (
        f"The axis {axis.name} {', and '.join(faults)}. Until the plan is changed, its limits and "
        "keep-out volumes do not protect the rig."
        if faults
        else f"The sign, scale and offset of {axis.name} agree with the plan."
    )
    return Gearing(axis.name, not faults, verdict, _plan_lines(axis, slope, shift))


def _plan_lines(axis: Axis, slope: float, shift: float) -> str:
    """For an axis whose true coordinate is `slope` times the plan's, plus `shift`."""
    counts_per_unit = axis.counts_per_unit / slope
    lines = [
        f"[positioner.{axis.name}]",
        f"offset_{axis.unit} = {round(slope * axis.offset + shift, 3):z.9g}",
        f"units_per_{axis.unit} = {abs(counts_per_unit):.7g}",
        f"reversed = {str(counts_per_unit < 0).lower()}",
    ]
    if axis.described and axis.described.value("home_{}") is not None:
        lines.append(f"home_{axis.unit} = {round(slope * axis.home + shift, 3):z.9g}")
    return "\n".join(lines)
