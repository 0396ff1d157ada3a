"""Where a scan's own file says that the rig was left."""

import numpy as np

from acquisition.instruments.whereabouts import Whereabouts
from acquisition.planning.trajectory import Trajectory
from scans.conventions import IndexArray
from scans.storage.reader import Scan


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
    points = [newest, *ahead]
    if trajectory.reference_point is not None and len(reference_s):
        since_reference = np.count_nonzero(time_s > reference_s[-1])
        if not since_reference:
            points = [trajectory.reference_point, *ahead]
        elif since_reference >= trajectory.reference_every or not ahead:
            points = [newest, trajectory.reference_point]
    dated_s = float(np.sort(np.concatenate([time_s, reference_s]))[-2:][0])
    return Whereabouts.among(*map(trajectory.rig.pose, points), time_s=dated_s or 1.0)
