"""The measuring loop, and what it does when something goes wrong."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from acquisition.instruments.motion_system import MotionSystem
from acquisition.instruments.vna_session import VnaSession
from acquisition.planning.rig import Pose
from acquisition.planning.trajectory import Trajectory, Waypoint
from acquisition.run.journal import Journal
from acquisition.run.stillness import StillnessWatch
from acquisition.run.verification import verify
from drivers.errors import BadSweepError, InstrumentError, LinkError, PositionLostError
from scans.conventions import ComplexArray
from scans.errors import PlanError, ToricscanError
from scans.plan_hardware import AcquisitionPlan
from scans.storage.reader import Scan
from scans.storage.sidecars import current_request
from scans.storage.writer import ScanWriter

Progress = Callable[[int, int], object]

_TRANSIENT = (LinkError, BadSweepError, PositionLostError)
_LONGEST_RETRY_WAIT_S = 300.0
_REQUEST_POLL_S = 0.1
_Result = TypeVar("_Result")


class ChangedError(ToricscanError):
    """The instruments, the rig or the scene are not as they were when the scan began."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} Put that right, or resume with --accept-change to go on anyway.")


class _StopRequestedError(Exception):
    pass


class _Sample(NamedTuple):
    sweep: ComplexArray
    read_back: Pose
    time_s: float


class ScanLoop:
    """One run over a trajectory, on instruments that are connected. It homes the rig itself."""

    def __init__(
        self,
        settings: AcquisitionPlan,
        vna: VnaSession,
        motion: MotionSystem,
        writer: ScanWriter,
        journal: Journal,
        *,
        accept_change: bool = False,
    ) -> None:
        self._settings = settings
        self._vna = vna
        self._motion = motion
        self._writer = writer
        self._journal = journal
        self._accept_change = accept_change
        self._scan = Scan(writer.path)
        self._done = self._scan.points_measured
        self._stillness = StillnessWatch(motion.rig, self._scan.frequencies_hz)
        self._verified = False
        self._has_reference_slots = True

    def run(self, trajectory: Trajectory, progress: Progress) -> None:
        """Returns when the scan is whole, or has been asked to stop."""
        try:
            self._visit(trajectory, progress)
            self._journal.record("finished", f"All {self._done:,} points are measured.")
            self._park()
        except _StopRequestedError:
            self._journal.record("stopped", f"Stopped on request. {self._state()}")
        except BaseException as error:
            self._motion.stop()
            if not isinstance(error, Exception):
                self._journal.record("interrupted", f"Interrupted; motion stopped. {self._state()}")
                raise
            self._journal.record("failed", str(error) or type(error).__name__)
            if isinstance(error, InstrumentError):
                error.args = (f"{error} {self._state()}",)
            raise

    def _visit(self, trajectory: Trajectory, progress: Progress) -> None:
        total = self._scan.points_total
        progress(self._done, total)
        for waypoint, following in itertools.pairwise(
            itertools.chain(trajectory.waypoints(), [None])
        ):
            assert waypoint is not None
            if current_request(self._writer.path) != "run":
                self._obey_request(trajectory.reference)
            self._measure(waypoint, following)
            progress(self._done, total)

    def _measure(self, waypoint: Waypoint, following: Waypoint | None = None) -> None:
        ahead = following and following.pose
        sample = self._with_retries(partial(self._sample, waypoint.pose, ahead), waypoint.point)
        if not waypoint.is_reference:
            self._writer.write_sweep(waypoint.point, sample.sweep, sample.read_back, sample.time_s)
            self._done += 1
            position_m = self._scan.positions_m[waypoint.point].tolist()
            if warning := self._stillness.warning(position_m, waypoint.pose, sample.sweep):
                self._journal.record("warning", warning, waypoint.point)
        elif not self._writer.add_reference(waypoint.point, sample.sweep, sample.time_s):
            if self._has_reference_slots:
                self._journal.record("warning", "The file has no room for more drift references.")
            self._has_reference_slots = False

    def _sample(self, pose: Pose, ahead: Pose | None = None) -> _Sample:
        """The next move overlaps the transfer of this sweep, and never the sweep itself."""
        self._motion.go_to(pose)
        began_s = time.time()
        self._vna.sweep()
        time_s = (began_s + time.time()) / 2
        self._motion.confirm_still()
        read_back = self._motion.read_back
        if ahead is not None and ahead != pose:
            self._motion.set_off(ahead)
        return _Sample(self._vna.read(), read_back, time_s)

    def _with_retries(self, action: Callable[[], _Result], point: int | None) -> _Result:
        """Carry out `action`, first putting right whatever a passing fault has undone."""
        attempt = 0
        while True:
            try:
                if attempt:
                    self._make_safe()
                    self._wait_before_retry(attempt)
                self._make_ready()
                result = action()
            except _TRANSIENT as fault:
                self._journal.record("fault", str(fault), point)
                self._give_up_if_hopeless(fault, attempt)
                attempt += 1
            else:
                if attempt:
                    self._journal.record("recovered", f"Went on after retry {attempt}.", point)
                return result

    def _give_up_if_hopeless(self, fault: InstrumentError, attempt: int) -> None:
        unhomed = [a.name for a in self._motion.rig.axes if a.described and not a.homes]
        if unhomed and not self._motion.connected:
            raise PositionLostError(
                f"{fault} The axis {unhomed[0]} cannot be homed; put it at its zero mark, and zero "
                "its controller."
            ) from fault
        if attempt >= self._settings.retries:
            raise type(fault)(f"{fault} Gave up after {attempt} retries.") from fault

    def _make_safe(self) -> None:
        if self._motion.connected:
            self._motion.finish_move()
        else:
            self._motion.stop()

    def _wait_before_retry(self, attempt: int) -> None:
        """The first retry is at once; then the waits double."""
        wait_s = self._settings.retry_wait_s * 2 ** (attempt - 2) if attempt > 1 else 0.0
        until = time.monotonic() + min(wait_s, _LONGEST_RETRY_WAIT_S)
        # Whoever asked for a pause may be standing in the chamber, where homing would be a danger.
        while (request := current_request(self._writer.path)) != "stop":
            if request == "run" and time.monotonic() >= until:
                return
            time.sleep(_REQUEST_POLL_S)
        raise _StopRequestedError

    def _make_ready(self) -> None:
        if not self._vna.ready:
            self._vna.reconnect()
        if not self._motion.connected:
            self._motion.connect()
        if not self._motion.homed:
            self._verified = False
            self._motion.home()
            self._journal.record("homed", f"At {self._motion.rig.show(self._motion.read_back)}.")
        if not self._verified and self._done:
            self._scan.refresh()
            verdict = verify(self._scan, self._remeasure)
            if verdict.kind == "changed" and not self._accept_change:
                raise ChangedError(verdict.message)
            self._journal.record(verdict.kind.replace("changed", "warning"), verdict.message)
        self._verified = True

    def _remeasure(self, point: int, repeats: int) -> ComplexArray | None:
        pose = self._motion.rig.pose(point)
        try:
            return np.array([self._sample(pose).sweep for _ in range(repeats)])
        except PlanError:  # a keep-out volume is in the way
            return None

    def _obey_request(self, reference: Waypoint | None) -> None:
        """Stop or pause. The probe comes to rest at its next point, and then stays there."""
        if self._motion.homed:
            self._with_retries(self._motion.finish_move, None)
        if current_request(self._writer.path) == "pause":
            self._journal.record("paused", f"Paused after {self._done:,} points.")
            while current_request(self._writer.path) == "pause":
                time.sleep(_REQUEST_POLL_S)
        if current_request(self._writer.path) == "stop":
            raise _StopRequestedError
        self._journal.record("continued", "Going on.")
        self._vna.ready = False  # someone may have used its front panel meanwhile
        if reference is not None:
            self._measure(reference)

    def _park(self) -> None:
        if any(axis.park is not None for axis in self._motion.rig.axes):
            self._with_retries(self._motion.park, None)

    def _state(self) -> str:
        total = self._scan.points_total
        if self._done == total:
            return f"All {total:,} points are safe in {self._writer.path}."
        return (
            f"{self._done:,} of {total:,} points are safe; `toricscan resume {self._writer.path}` "
            "measures the rest."
        )
