"""The rig in motion. It trusts a position only after homing, and only while read-backs agree."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from acquisition.instruments.controllers import create_driver
from acquisition.planning.axes import Axis
from acquisition.planning.rig import CLEAR, Pose, Rig
from drivers.errors import LinkError, MotionError, PositionLostError
from drivers.protocols import ControllerInfo, Positioner

_POLL_S = 0.02
_MOVE_TIME_MARGIN = 3.0
_RAMP_ALLOWANCE_S = 10.0
_HOME_SURPRISE = 10.0  # mm or degrees; more than any pull-off from a switch


@dataclass(frozen=True, eq=False)
class _Controller:
    driver: Positioner
    timeout_s: float
    channels: dict[int, str]  # by the axis's place in a pose


class MotionSystem:
    """After a `LinkError` or `PositionLostError`, `connected` and `homed` are false."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.connected = self.homed = False
        self.read_back: Pose = rig.home
        self._controllers = [
            _Controller(
                create_driver(controller, axes),
                controller.timeout_s,
                {n: str(axes[a.name].channel) for n, a in enumerate(rig.axes) if a.name in axes},
            )
            for controller, axes in rig.positioner.controllers()
        ]
        self._speeds = [axis.speed for axis in rig.axes]
        self._tolerances = [axis.tolerance for axis in rig.axes]
        self._at: Pose | None = None  # the last pose that was confirmed
        self._legs: list[Pose] = []  # the first of them is under way
        self._moving: list[_Controller] = []
        self._has_slack = True
        self._settled_at = 0.0

    def connect(self) -> list[ControllerInfo]:
        """Moves nothing."""
        infos = [controller.driver.connect() for controller in self._controllers]
        for controller, info in zip(self._controllers, infos, strict=True):
            for n, channel in controller.channels.items():
                axis = self.rig.axes[n]
                scale = abs(axis.counts_per_unit)
                self._tolerances[n] = max(axis.tolerance, info.steps.get(channel, 0.0) / scale)
                self._speeds[n] = min(axis.speed, info.top_speeds.get(channel, np.inf) / scale)
        self.connected = True
        return infos

    def read(self) -> Pose:
        with self._watched():
            return self._read(self._controllers)

    def home(self) -> None:
        rig = self.rig
        self._check_way_home()
        self._legs, self._has_slack = [], True
        with self._watched():
            for controller in self._controllers:  # a killed run may have left a move going
                controller.driver.stop()
        for controller, axes in itertools.groupby(rig.homing_order, self._controller_of):
            with self._watched(controller):
                channels = [controller.channels[n] for n in axes]
                controller.driver.home(channels, rig.positioner.homing_timeout_s)
        self._at = self.read()
        for axis, at in zip(rig.axes, self._at, strict=True):
            if axis.homes and rig.positioner.keep_out and abs(at - axis.home) > _HOME_SURPRISE:
                raise MotionError(
                    f"The axis {axis.name} homed to {axis.show(at)}, but the keep-out volumes were "
                    f"checked for a home at {axis.show(axis.home)}; set its home_{axis.unit}."
                )
            if axis.described and not axis.homes and not self._is_within_limits(axis, at):
                raise MotionError(
                    f"The axis {axis.name} is not homed and reads {axis.show(at)}, outside its "
                    "limits; put it at its zero mark, and zero its controller."
                )
        self.homed = True

    def go_to(self, pose: Pose) -> None:
        """Return once the probe has been read back at `pose` and has settled."""
        self.finish_move()
        if self._at != pose or self._has_slack:
            self.confirm_still()
            self.set_off(pose)
            self.finish_move()
        if (left_s := self._settled_at - time.monotonic()) > 0:
            time.sleep(left_s)

    def park(self) -> None:
        self.finish_move()
        self.go_to(self.rig.park(self._at or self.rig.home))

    def set_off(self, pose: Pose) -> None:
        """Start towards `pose` without waiting. The caller has just called `confirm_still`."""
        if self._at is None or not self.homed:
            raise PositionLostError("The rig must be homed before it moves.")
        self._legs = self.rig.route(self._at, pose, slack=self._has_slack)
        self._start_leg(self._at)

    def finish_move(self) -> None:
        while self._legs and self._at is not None:
            self._await_leg(self._at, self._legs[0])
            self._at = self._legs.pop(0)
            if self._legs:
                self._start_leg(self._at)
            else:
                self._has_slack = False
                self._settled_at = time.monotonic() + self.rig.positioner.settle_s

    def confirm_still(self) -> None:
        """A controller that restarts in silence would carry out the next move from a false zero."""
        with self._watched():
            at, expected = self._read(self._controllers), self._at or self.rig.home
            if astray := self._astray(at, expected):
                self._raise_if_restarted(at, expected, astray)
                raise self._mismatch(astray[0], at, expected, "moved by itself to")

    def stop(self) -> None:
        """Halt every controller at once, as far as the links allow."""
        self._legs, self.homed = [], False

        def halt(controller: _Controller) -> None:
            with contextlib.suppress(Exception):  # a lab's own driver can raise anything
                controller.driver.stop()

        with ThreadPoolExecutor(len(self._controllers)) as pool:
            list(pool.map(halt, self._controllers))

    def close(self) -> None:
        for controller in self._controllers:
            controller.driver.close()

    def _start_leg(self, start: Pose) -> None:
        axes, end = self.rig.axes, self._legs[0]
        self._moving = []
        for controller in self._controllers:
            targets = {
                channel: axes[n].count(end[n])
                for n, channel in controller.channels.items()
                if end[n] != start[n]
            }
            if targets:
                self._moving.append(controller)
                with self._watched(controller):
                    controller.driver.start_move(targets)

    def _await_leg(self, start: Pose, end: Pose) -> None:
        travel_s = sum(abs(b - a) / v for a, b, v in zip(start, end, self._speeds, strict=True))
        limit_s = _MOVE_TIME_MARGIN * travel_s + _RAMP_ALLOWANCE_S
        for controller in self._moving:
            with self._watched(controller):
                controller.driver.wait(limit_s + controller.timeout_s)
        with self._watched():
            at = self._read(self._moving)
            if self._astray(at, end):
                self._await_latecomers(start, end, time.monotonic() + limit_s)

    def _await_latecomers(self, start: Pose, end: Pose, deadline: float) -> None:
        """A controller may claim to be at rest early. Wait as long as the axes make headway."""
        patience_s = max(controller.timeout_s for controller in self._controllers)
        last_headway, before, agreed = time.monotonic(), self.read_back, 0
        while agreed < 2:
            time.sleep(_POLL_S)
            at = self._read(self._controllers)
            astray = self._astray(at, end)
            agreed = 0 if astray else agreed + 1
            if self._astray(at, before):
                last_headway, before = time.monotonic(), at
            elif astray:
                self._raise_if_restarted(at, start, astray)
            if astray and time.monotonic() > min(last_headway + patience_s, deadline):
                self._raise_if_restarted(at, end, astray)
                raise self._mismatch(astray[0], at, end, "stopped at")

    def _read(self, controllers: Sequence[_Controller]) -> Pose:
        """The other controllers' axes keep their last read-back."""
        pose = list(self.read_back)
        for controller in controllers:
            with self._watched(controller):
                counts = controller.driver.positions()
            for n, channel in controller.channels.items():
                pose[n] = self.rig.axes[n].coordinate(counts[channel])
        self.read_back = tuple(pose)
        return self.read_back

    def _astray(self, at: Pose, expected: Pose) -> list[int]:
        return [
            n for n, most in enumerate(self._tolerances) if not abs(at[n] - expected[n]) <= most
        ]

    def _raise_if_restarted(self, at: Pose, expected: Pose, astray: list[int]) -> None:
        for controller in map(self._controller_of, astray):
            reads_zero = all(at[n] == self.rig.axes[n].offset for n in controller.channels)
            if reads_zero and set(self._astray(at, expected)) & set(controller.channels):
                raise PositionLostError(
                    f"The controller of {self._names(controller)} reads zero on every axis, as "
                    "after a restart."
                )

    def _mismatch(self, n: int, at: Pose, expected: Pose, happened: str) -> MotionError:
        axis = self.rig.axes[n]
        return MotionError(
            f"The axis {axis.name} {happened} {axis.show(at[n])}, and should be at "
            f"{axis.show(expected[n])}; look for an obstacle, or widen its tolerance_{axis.unit}."
        )

    def _check_way_home(self) -> None:
        last_known = [] if self._at is None else [self._at, *self._legs[:1]]
        if last_known and self.rig.positioner.keep_out:
            found = self.rig.homing_obstacles(np.array(last_known)).max()
            if found != CLEAR:
                raise MotionError(
                    f"Homing from near ({self.rig.show(last_known[0])}) could cross the keep-out "
                    f"volume {self.rig.positioner.keep_out[found].name!r}; move the probe clear "
                    "by hand."
                )

    def _is_within_limits(self, axis: Axis, at: float) -> bool:
        return axis.low - axis.tolerance <= at <= axis.high + axis.tolerance

    def _controller_of(self, n: int) -> _Controller:
        return next(controller for controller in self._controllers if n in controller.channels)

    def _names(self, controller: _Controller, channels: Sequence[str] = ()) -> str:
        wired = controller.channels.items()
        return ", ".join(self.rig.axes[n].name for n, c in wired if c in channels or not channels)

    @contextlib.contextmanager
    def _watched(self, controller: _Controller | None = None) -> Iterator[None]:
        """Note a lost position, and put the axes' names in place of a driver's channels."""
        try:
            yield
        except (LinkError, PositionLostError):
            self.connected = self.homed = False
            raise
        except MotionError as error:
            if controller is None:
                raise
            names = self._names(controller, error.channels) or self._names(controller)
            raise MotionError(
                f"{str(error).rstrip('.')} (axis: {names}); look at the rig before it moves again."
            ) from error
