"""Whether a move can take the probe into a keep-out volume.

Axes do not move in step: they may sit on different controllers, or take turns. So a move counts as
every combination of its axes' coordinates between start and end, and that whole set must be clear.
"""

import numpy as np

from acquisition.planning.kinematics import Kinematics
from scans.conventions import BoolArray, FloatArray
from scans.plan_hardware import KeepOut

# A move that passes this close to a volume may count as entering it; none that enters is passed.
RESOLUTION_M = 2e-4
_CELLS_AT_ONCE = 4096


def enters(
    volume: KeepOut, clearance_m: float, kinematics: Kinematics, low: FloatArray, high: FloatArray
) -> BoolArray:
    """For each row of axis ranges. Those in doubt are halved until they are clear or tiny."""
    hit = np.zeros(len(low), bool)
    stack = [(np.arange(len(low)), low, high)]
    while stack:
        moves, low, high = stack.pop()
        if len(moves) > _CELLS_AT_ONCE:  # depth first: one tiny hit ends a move's search
            stack.append((moves[_CELLS_AT_ONCE:], low[_CELLS_AT_ONCE:], high[_CELLS_AT_ONCE:]))
            moves, low, high = moves[:_CELLS_AT_ONCE], low[:_CELLS_AT_ONCE], high[:_CELLS_AT_ONCE]
        doubtful = (_gap_m(volume, *kinematics.swept_box_m(low, high)) <= clearance_m) & ~hit[moves]
        if not doubtful.any():
            continue
        moves, low, high = moves[doubtful], low[doubtful], high[doubtful]
        slack_m = kinematics.slack_m(low, high)
        hit[moves[slack_m.sum(axis=1) <= RESOLUTION_M]] = True
        # Where the middle is already inside, there is no need to look closer.
        middle = (low + high) / 2
        hit[moves[_gap_m(volume, *kinematics.swept_box_m(middle, middle)) <= clearance_m]] = True
        cut = np.arange(low.shape[1]) == slack_m.argmax(axis=1)[:, None]
        halves = (
            np.concatenate([moves, moves]),
            np.concatenate([low, np.where(cut, middle, low)]),
            np.concatenate([np.where(cut, middle, high), high]),
        )
        open_cells = ~hit[halves[0]]
        stack.append((halves[0][open_cells], halves[1][open_cells], halves[2][open_cells]))
    return hit


def _gap_m(volume: KeepOut, low_m: FloatArray, high_m: FloatArray) -> FloatArray:
    """The distance from each box to the volume; 0 where they touch."""
    spans = [volume.x_m, volume.y_m, volume.z_m]
    if volume.radius_m is not None:
        spans[:2] = [(center, center) for center in volume.center_m or (0.0, 0.0)]
    start, end = np.transpose([span or (-np.inf, np.inf) for span in spans])
    x, y, z = np.maximum(np.maximum(start - high_m, low_m - end), 0.0).T
    return np.hypot(np.maximum(np.hypot(x, y) - (volume.radius_m or 0.0), 0.0), z)
