"""Where a scan's own file says that the rig was left."""

from dataclasses import replace

import numpy as np

from acquisition.planning.position import UNENDED_HOMING, AxisPosition, Position, position_among
from acquisition.planning.rig import LONGEST_TURN_DEG, Pose, Rig
from acquisition.planning.trajectory import Trajectory
from scans.conventions import IndexArray
from scans.storage.reader import Scan

_RECENT_POINTS = 64
# After these events the rig makes moves that no stored sweep shows: to home, to verify or to park.
_UNLISTED_MOVES = ("resumed", "homed", "continued", "finished", "converged")


def last_run_started_s(scan: Scan) -> float:
    """The time in the scan at which it was last started or resumed, which names that run."""
    return [0.0, *(e.time_s for e in scan.events() if e.kind in ("started", "resumed"))][-1]


def position_from_scan(scan: Scan, trajectory: Trajectory, order: IndexArray) -> Position | None:
    """Between the newest sweep and the stop after it. None if the scan has no sweep."""
    rig, time_s, reference_s = trajectory.rig, scan.time_s, scan.references().time_s
    if not time_s.any():
        return None
    newest_s = np.concatenate([time_s, reference_s]).max()
    moves = [e.kind for e in scan.events() if e.kind in _UNLISTED_MOVES and e.time_s > newest_s]
    if moves and moves[-1] == "resumed":
        return [AxisPosition(counted=False, doubt=UNENDED_HOMING)] * len(rig.axes)
    if moves:
        limits = zip(*((axis.low, axis.high) for axis in rig.axes), strict=True)
        return position_among(rig.home, *limits)
    newest = int(time_s.argmax())
    later = order[int(np.argmax(order == newest)) + 1 :]
    ahead = later[~scan.measured[later]][:1].tolist()
    points, by_time = [newest, *ahead], np.argsort(time_s)
    if trajectory.reference_point is not None and len(reference_s):
        since_reference = np.count_nonzero(time_s > reference_s[-1])
        if not since_reference:
            points = [trajectory.reference_point, *ahead]
        elif _reference_follows(by_time[-since_reference:], trajectory) or not ahead:
            points = [newest, trajectory.reference_point]
    poses = [*map(rig.pose, points)]
    recent = by_time[time_s[by_time] > 0][-_RECENT_POINTS:]
    if not np.array_equal(recent, order[np.isin(order, recent)]):
        poses += _within_a_turning_step(recent, rig)
    return position_among(*poses)


def _reference_follows(since_reference: IndexArray, rest: Trajectory) -> bool:
    run = replace(rest, points=np.concatenate([since_reference, rest.points]))
    return bool(run.reference_rows[1] <= len(since_reference))


def _within_a_turning_step(recent: IndexArray, rig: Rig) -> list[Pose]:
    """An earlier release had another order, so the table may have gone a step either way."""
    poses = rig.poses(recent)
    steps = np.minimum(abs(np.diff(poses, axis=0)).max(axis=0), LONGEST_TURN_DEG / 2)
    steps *= [axis.unit == "deg" for axis in rig.axes]
    limits = [axis.low for axis in rig.axes], [axis.high for axis in rig.axes]
    return [tuple(np.clip(poses[-1] + way * steps, *limits).tolist()) for way in (-1, 1)]
