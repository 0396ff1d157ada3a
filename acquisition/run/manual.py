"""Move a rig one axis at a time, as a scan moves it: after homing, and within the same bounds."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from acquisition.instruments.motion_system import MotionSystem
from acquisition.planning.axes import DECIMALS, Axis
from acquisition.planning.rig import CLEAR, Pose
from acquisition.run.question import homing_lines
from scans.errors import ToricscanError


class RefusedMoveError(ToricscanError):
    """The move was not sent, and the rig is as it was."""


class ManualMotion:
    """After any fault or interruption the rig is halted, and moves again only once it is homed."""

    def __init__(self, motion: MotionSystem) -> None:
        self._motion = motion
        # Steps add up from the targets, so that the motor's rounding does not.
        self._target: Pose = motion.rig.home

    def axis(self, name: str) -> tuple[int, Axis]:
        """Its place in a pose, and the axis."""
        axes = {a.name: (n, a) for n, a in enumerate(self._motion.rig.axes) if a.described}
        if name not in axes:
            raise RefusedMoveError(f"The plan has no axis {name!r}; it has {', '.join(axes)}.")
        return axes[name]

    def home(self, must_agree: Callable[[str], object]) -> None:
        """`must_agree` is shown what will happen, and raises if it may not."""
        with self._halting_on_failure():
            if not self._motion.connected:
                self._motion.connect()
            lines = homing_lines(self._motion.rig, self._motion.plan_homing().start)
        must_agree("\n".join([*lines, "Is the chamber clear?"]))
        with self._halting_on_failure():
            self._motion.home()
        self._target = tuple(round(at, DECIMALS) for at in self._motion.read_back)

    def pose(self) -> Pose | None:
        """None until the rig is homed, since its counts may mean nothing."""
        if not self._motion.homed:
            return None
        with self._halting_on_failure():
            self._motion.confirm_still()
        return self._motion.read_back

    def move(self, name: str, value: float, *, relative: bool) -> None:
        n, _ = self.axis(name)
        if not math.isfinite(value):
            raise RefusedMoveError(f"Give {name} a finite number.")
        if not self._motion.homed:
            raise RefusedMoveError("The rig does not know where it is; home it first.")
        end = list(self._target)
        end[n] = round(value + end[n] * relative, DECIMALS)
        self._check_limits(n, end[n])
        for other, axis in enumerate(self._motion.rig.axes):
            if axis.backlash:  # its run-up must not start beyond a home switch
                end[other] = min(max(end[other], _reach(axis)[0]), _reach(axis)[1])
        self._check_way(tuple(end))
        with self._halting_on_failure():
            self._motion.go_to(tuple(end))
        self._target = tuple(end)

    def _check_limits(self, n: int, target: float) -> None:
        axis = self._motion.rig.axes[n]
        low, high = _reach(axis)
        if not low <= target <= high:
            key, limit = ("min", axis.low) if target < low else ("max", axis.high)
            run_up = ", with its run-up against backlash," * (axis.low <= target <= axis.high)
            raise RefusedMoveError(
                f"The axis {axis.name} cannot go to {axis.show(target)}: that{run_up} is past its "
                f"limit, {key}_{axis.unit} = {limit:g}."
            )

    def _check_way(self, end: Pose) -> None:
        """A scan would go round an obstacle, but here nobody expects another axis to move."""
        rig, start = self._motion.rig, np.array([self._target])
        run_up = np.array([end]) - [axis.backlash for axis in rig.axes]
        if (found := rig.obstacles(start, run_up, np.array([end]))[0]) != CLEAR:
            raise RefusedMoveError(
                f"The move to ({rig.show(end)}) would enter the keep-out volume "
                f"{rig.positioner.keep_out[found].name!r}."
            )

    @contextmanager
    def _halting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._motion.stop()
            self._motion.connected = False  # connecting anew clears a half-read reply
            raise


def _reach(axis: Axis) -> tuple[float, float]:
    """The targets that leave room for a run-up."""
    return axis.low + max(axis.backlash, 0.0), axis.high + min(axis.backlash, 0.0)
