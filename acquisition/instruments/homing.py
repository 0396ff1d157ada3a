"""Find out where the rig stands, and take it home from there."""

import itertools
import math
from collections.abc import Sequence

from acquisition.instruments.controllers import HOME_SURPRISE, Controller
from acquisition.instruments.whereabouts import Tracker, Whereabouts
from acquisition.planning.homing import BY_HAND, HomingPlanner, Turn
from acquisition.planning.rig import Pose, Rig
from drivers.errors import (
    InstrumentError,
    LinkError,
    MotionError,
    PositionLostError,
    StopButtonError,
)
from drivers.homing import await_count


class Homing:
    """One homing of connected controllers. Making it moves nothing, and raises if it is unsafe.

    With `counts_must_agree`, as within one scan, an axis that does not home must read what it last
    did. Otherwise it may have been moved, but not have come back to zero by a restart.
    """

    def __init__(
        self,
        rig: Rig,
        controllers: Sequence[Controller],
        tracker: Tracker,
        *,
        counts_must_agree: bool,
    ) -> None:
        self.warnings: list[str] = []
        self._rig, self._controllers, self._tracker = rig, controllers, tracker
        self._counts_must_agree = counts_must_agree
        self._of = {n: controller for controller in controllers for n in controller.channels}
        self._first_hand = set(self._of) if tracker.is_first_hand else set()
        if problems := [problem for c in controllers for problem in c.info.problems]:
            raise InstrumentError(" ".join(problems))
        self.planner = HomingPlanner(rig, {n: self._of[n].search(n) for n in rig.homing_order})
        self.start = tracker.seen
        for controller in controllers:  # a killed run may have left a move going
            with controller.naming_axes():
                controller.driver.stop()
        for controller in controllers:
            self._locate(controller)
        self._steps = self.planner.steps(self.start.low, self.start.high, self._calls())

    def run(self) -> Pose:
        for controller in self._controllers:
            controller.optional("check_stop_button")
        self._tracker.update(self.start)
        for step in self._steps:
            if isinstance(step, Turn):
                self._turn(*step)
            else:
                self._home(step)
        pose = list(self._rig.home)
        for controller in self._controllers:
            with controller.naming_axes():
                if not all(self._rig.axes[n].homes for n in controller.channels):
                    controller.optional("unlock")
                reading = controller.read_surely()
            for n, at in reading.items():
                self._check_home(n, at)
                pose[n] = at
        return tuple(pose)

    def _calls(self) -> list[list[int]]:
        calls = []
        for controller, axes in itertools.groupby(self._rig.homing_order, self._of.__getitem__):
            group = list(axes)
            calls += [[n] for n in group] if controller.info.homes_axes_singly else [group]
        return calls

    def _locate(self, controller: Controller) -> None:
        """A count is better evidence than a memory, unless a restart or a homing has spoiled it."""
        try:
            reading = controller.read_surely()
        except (PositionLostError, MotionError):  # homing is what clears these
            found = controller.info.counts
            wired = controller.channels.items()
            reading = {n: self._rig.axes[n].coordinate(found[c]) for n, c in wired if c in found}
        is_zero = controller.reads_zero(reading)
        for n in controller.channels:
            axis, at, seen = self._rig.axes[n], reading.get(n, math.nan), self.start
            agrees = seen.holds(n, at, controller.tolerance(n))
            if not axis.homes:
                self._check_count(n, at, is_zero=is_zero)
            elif (
                is_zero
                or not seen.counted[n]
                or (controller.info.restarted and not agrees)
                or not min(axis.low, axis.home) - HOME_SURPRISE
                <= at
                <= max(axis.high, axis.home) + HOME_SURPRISE
            ):
                self.start = seen.with_axis(n, seen.low[n], seen.high[n], counted=False)
                continue
            self._first_hand.add(n)
            self.start = seen.with_axis(n, at, counted=True)

    def _check_count(self, n: int, at: float, *, is_zero: bool) -> None:
        """The count of an axis that does not home is all that there is to go by."""
        axis, seen, controller = self._rig.axes[n], self.start, self._of[n]
        tolerance = controller.tolerance(n)
        cure = f"put it at its zero mark and zero its controller, {BY_HAND}"
        if math.isnan(at):
            raise MotionError(f"The axis {axis.name} is not homed, and has lost its count; {cure}.")
        if not axis.low - tolerance <= at <= axis.high + tolerance:
            raise MotionError(
                f"The axis {axis.name} is not homed and reads {axis.show(at)}, outside its "
                f"limits; {cure}."
            )
        may_have_restarted = is_zero or controller.info.restarted
        if math.isnan(seen.low[n]) or not (may_have_restarted or self._counts_must_agree):
            return
        was_moving = seen.high[n] - seen.low[n] > tolerance
        if not seen.holds(n, at, tolerance) or (is_zero and was_moving):
            raise MotionError(
                f"The axis {axis.name} cannot be homed and reads {axis.show(at)}, but the rig was "
                f"last seen at {seen.show(self._rig)}, so that may be a false zero; {cure}."
            )

    def _turn(self, n: int, by_deg: float) -> None:
        controller, axis, seen = self._of[n], self._rig.axes[n], self._tracker.seen
        low, high = seen.low[n], seen.high[n]
        self._tracker.update(
            seen.with_axis(n, low, high, low + by_deg, high + by_deg, counted=False)
        )
        try:
            with controller.naming_axes():
                self._move_by(n, by_deg * axis.counts_per_unit, axis.count((low + high) / 2))
        except (LinkError, MotionError, StopButtonError):
            raise
        except InstrumentError as refusal:
            if isinstance(refusal, PositionLostError) and controller.can("move_unhomed"):
                raise
            self._tracker.update(seen)
            if self.planner.searches[n].direction:
                raise MotionError(
                    f"From near {axis.show(low)} the axis {axis.name} would home a turn off and "
                    f"wind its cable. {refusal} Or {self.planner.by_hand(n)}."
                ) from refusal
            self.warnings.append(
                f"The axis {axis.name} cannot move until it is homed, so its own homing must "
                "unwind the cable."
            )
        else:
            self._tracker.update(seen.with_axis(n, low + by_deg, high + by_deg, counted=False))

    def _move_by(self, n: int, distance: float, about_at: float) -> None:
        controller, timeout_s = self._of[n], self._rig.positioner.homing_timeout_s
        driver, channel = controller.driver, controller.channels[n]
        if controller.can("move_unhomed"):
            controller.optional("move_unhomed", channel, distance, about_at, timeout_s)
            return
        target = self._rig.axes[n].count(controller.read_surely()[n]) + distance
        driver.start_move({channel: target})
        driver.wait(timeout_s)
        await_count(
            channel, lambda: driver.positions()[channel], target, distance, controller.timeout_s
        )

    def _home(self, axes: list[int]) -> None:
        controller, reaches = self._of[axes[0]], {}
        on_the_way = at_home = seen = self._tracker.seen
        for n in axes:
            home, low, high = self.planner.searches[n].home, seen.low[n], seen.high[n]
            reach = self.planner.reach(n, low if n in self._first_hand else math.nan, high)
            reaches[controller.channels[n]] = reach * abs(self._rig.axes[n].counts_per_unit)
            on_the_way = on_the_way.with_axis(n, low, high, home, counted=False)
            at_home = at_home.with_axis(n, home, counted=True)
        self._tracker.update(on_the_way)
        with controller.naming_axes():
            controller.optional("limit_homing", reaches)
            controller.driver.home(list(reaches), self._rig.positioner.homing_timeout_s)
        self._tracker.update(at_home)

    def _check_home(self, n: int, at: float) -> None:
        axis = self._rig.axes[n]
        if axis.homes and self._rig.positioner.keep_out and abs(at - axis.home) > HOME_SURPRISE:
            self._tracker.update(Whereabouts.unknown(self._rig, counted=True))
            raise MotionError(
                f"The axis {axis.name} homed to {axis.show(at)}, but the keep-out volumes were "
                f"checked for a home at {axis.show(axis.home)}; set its home_{axis.unit}."
            )
