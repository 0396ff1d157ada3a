"""The waypoints of one run: its points, with the drift reference in between."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acquisition.planning.order import DWELL_S
from acquisition.planning.rig import Pose, Rig, point_blocks
from scans.conventions import BoolArray, FloatArray, IndexArray
from scans.errors import PlanError
from scans.plan import Plan

_SPARE_REFERENCE_SLOTS = 128  # each pause and each resume takes up to two


class Waypoint(NamedTuple):
    point: int
    pose: Pose
    is_reference: bool = False


@dataclass(frozen=True, eq=False)
class Trajectory:
    """With `saves_trips`, a reference may come early, where the scan passes near its point."""

    rig: Rig
    points: IndexArray
    reference_point: int | None = None
    reference_every: int = 0
    saves_trips: bool = False

    @classmethod
    def of(
        cls, plan: Plan, rig: Rig, order: IndexArray, measured: BoolArray | None = None
    ) -> "Trajectory":
        points = order if measured is None else order[~measured[order]]
        every, chosen = plan.calibration.drift_every_points, plan.calibration.drift_point
        if chosen is not None and every is None:
            raise PlanError("calibration.drift_point needs calibration.drift_every_points too.")
        if chosen is not None and chosen >= len(order):
            raise PlanError(f"calibration.drift_point must be below {len(order)}, the point count.")
        if every is None:
            return cls(rig, points)
        # A scan that is back at each azimuth every other pass has no trips to save in between.
        saves_trips = plan.acquisition.order == "progressive" and every >= 2 * rig.geometry.shape[0]
        return cls(rig, points, int(order[0]) if chosen is None else chosen, every, saves_trips)

    @cached_property
    def reference_rows(self) -> IndexArray:
        """How many of the points come before each reference. One opens the run, and one ends it."""
        count, every = len(self.points), self.reference_every
        if self.reference is None or not count:
            return np.empty(0, np.intp)
        if not self.saves_trips:
            return np.append(np.arange(0, count, every), count)
        rows = [0]
        while rows[-1] + every < count:
            rows.append(self._cheapest_row(rows[-1], self.reference.pose))
        return np.array([*rows, count])

    @property
    def reference_count(self) -> int:
        return len(self.reference_rows)

    @property
    def reference_slots(self) -> int:
        return self.reference_count + _SPARE_REFERENCE_SLOTS if self.reference_every else 0

    @property
    def reference(self) -> Waypoint | None:
        point = self.reference_point
        return None if point is None else Waypoint(point, self.rig.pose(point), is_reference=True)

    def blocks(self) -> Iterator[tuple[IndexArray, BoolArray]]:
        """The waypoints in order, a block at a time: their points, and which are references."""
        for rows in point_blocks(len(self.points)):
            points, is_reference = self.points[rows], np.zeros(len(rows), bool)
            if self.reference_point is not None:
                before = np.flatnonzero(np.isin(rows, self.reference_rows))
                if rows[-1] == len(self.points) - 1:
                    before = np.append(before, len(rows))
                points = np.insert(points, before, self.reference_point)
                is_reference = np.insert(is_reference, before, True)
            yield points, is_reference

    def waypoints(self) -> Iterator[Waypoint]:
        for points, is_reference in self.blocks():
            poses = map(tuple, self.rig.poses(points).tolist())
            yield from map(Waypoint, points.tolist(), poses, is_reference.tolist())

    def moves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The starts and ends of the moves from waypoint to waypoint, a block at a time."""
        last = np.empty((0, len(self.rig.axes)))
        for points, _ in self.blocks():
            poses = np.vstack([last, self.rig.poses(points)])
            yield poses[:-1], poses[1:]
            last = poses[-1:]

    def _cheapest_row(self, last_row: int, reference: Pose) -> int:
        """Of the rows at which the next reference may come, that with the least time a point."""
        gaps = np.arange((self.reference_every + 1) // 2, self.reference_every + 1)
        poses = self.rig.poses(self.points[last_row + gaps[0] - 1 : last_row + gaps[-1] + 1])
        starts, ends, via = poses[:-1], poses[1:], np.tile(reference, (len(gaps), 1))
        travel_s = self.rig.travel_s
        detours_s = travel_s(starts, via) + travel_s(via, ends) - travel_s(starts, ends)
        return last_row + int(gaps[np.argmin((detours_s + DWELL_S) / gaps)])
