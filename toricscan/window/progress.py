"""How far a scan has got."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from scans.conventions import FloatArray
from scans.storage.layout import Event
from scans.storage.reader import Scan
from scans.storage.sidecars import current_request, is_being_written

State = Literal[
    "Measuring", "Pausing", "Paused", "Stopping", "Unfinished", "Failed", "Converged", "Finished"
]

_PACE_POINTS = 2000
_FEWEST_INTERVALS = 3


@dataclass(frozen=True)
class Progress:
    """`remaining_s` is measuring time, and None until a few points have set the pace."""

    state: State
    points_measured: int
    points_total: int
    remaining_s: float | None
    faults: int
    trouble: str = ""

    @property
    def running(self) -> bool:
        return self.state in ("Measuring", "Pausing", "Paused", "Stopping")


def read_progress(scan: Scan) -> tuple[Progress, list[Event]]:
    """Refresh `scan`, and say where it stands."""
    # Asked first, so that a scan which ends in between is not taken for an abandoned one.
    running = is_being_written(scan.path)
    scan.refresh()
    events = scan.events()
    done, total = scan.points_measured, scan.points_total
    last_kind = events[-1].kind if events else ""
    state: State
    if not running and scan.convergence:
        state = "Converged"
    elif not running:
        state = "Finished" if done == total else "Failed" if last_kind == "failed" else "Unfinished"
    elif (request := current_request(scan.path)) == "stop":
        state = "Stopping"
    elif last_kind == "paused" and request != "run":
        # Someone may walk up to the rig on reading "Paused", so only the scan's own word counts.
        state = "Paused"
    else:
        state = "Pausing" if request == "pause" else "Measuring"
    pace_s = seconds_a_point(scan.time_s[scan.measured], events) if done < total else None
    pace_s = None if state == "Converged" else pace_s
    in_trouble = state == "Failed" or (running and last_kind == "fault")
    progress = Progress(
        state,
        done,
        total,
        remaining_s=None if pace_s is None else pace_s * (total - done),
        faults=sum(event.kind == "fault" for event in events),
        trouble=events[-1].message if in_trouble else "",
    )
    return progress, events


def seconds_a_point(times_s: FloatArray, events: list[Event]) -> float | None:
    """The recent pace. An interval with an event in it, such as a pause, does not count."""
    times_s = times_s[times_s > 0]
    if len(times_s) > _PACE_POINTS:
        times_s = np.partition(times_s, -_PACE_POINTS)[-_PACE_POINTS:]
    times_s = np.sort(times_s)
    events_before = np.searchsorted(sorted(event.time_s for event in events), times_s)
    intervals_s = np.diff(times_s)[np.diff(events_before) == 0]
    return float(intervals_s.mean()) if len(intervals_s) >= _FEWEST_INTERVALS else None
