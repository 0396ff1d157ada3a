"""Where a scan's own file says that the rig was left."""

from dataclasses import replace

import numpy as np

from acquisition.instruments.whereabouts import Whereabouts
from acquisition.planning.rig import LONGEST_TURN_DEG, Pose, Rig
from acquisition.planning.trajectory import Trajectory
from scans.conventions import IndexArray
from scans.storage.reader import Scan

_RECENT_POINTS = 64


def last_seen(scan: Scan, trajectory: Trajectory, order: IndexArray) -> Whereabouts | None:
    """Between the newest sweep and the stop after it, dated by the sweep before.

    A note that was kept while the rig moved is newer than that date, and more exact.
    """
    time_s, reference_s = scan.time_s, scan.references().time_s
    if not time_s.any():
        return None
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
    dated_s = float(np.sort(np.concatenate([time_s, reference_s]))[-2:][0])
    poses = [*map(trajectory.rig.pose, points)]
    recent = by_time[time_s[by_time] > 0][-_RECENT_POINTS:]
    if not np.array_equal(recent, order[np.isin(order, recent)]):
        poses += _within_a_turning_step(recent, trajectory.rig)
    return Whereabouts.among(*poses, time_s=dated_s or 1.0)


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
