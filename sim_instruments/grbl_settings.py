"""What the owner of a simulated GRBL board has set in it."""

import math
import re
from dataclasses import dataclass, field

from sim_instruments.motor import Motor

TOP_RATE = 1_000_000.0


@dataclass
class GrblSettings:
    """By default a board that is well set up. The numbers hold for all its axes."""

    fluidnc: bool = False
    idle_ms: int = 255
    soft_limits: bool = True
    hard_limits: bool = True
    forces_origin: bool = True  # or else all the travel lies below zero
    pull_off: float = 0.0
    homing_rate: float = 3000.0
    rate: float = TOP_RATE
    acceleration: float = 1e9
    travel: float = 1e9
    startup_line: str = ""
    lists_homing_directions: bool = True  # FluidNC before 3.9.6 has no $23
    reports_while_homing: bool = True  # on grblHAL, only if $10 says so; never on stock Grbl
    unlimited_axes: set[str] = field(default_factory=set)  # FluidNC's limits are by axis

    def allows(self, axis: str, motor: Motor, target: float) -> bool:
        if not self.soft_limits or axis.lower() in self.unlimited_axes:
            return True
        if self.fluidnc:  # its travel begins at its home
            inwards = (target - motor.home) * (1 if _seeks_down(motor) else -1)
            return -motor.step <= inwards <= self.travel
        return -self.travel <= target <= (self.travel if self.forces_origin else 0.0)

    def listed(self, motors: list[Motor]) -> dict[int, object]:
        listed: dict[int, object] = {20: int(self.soft_limits), 21: int(self.hard_limits)}
        if self.lists_homing_directions:
            listed[23] = sum(_seeks_down(motor) << bit for bit, motor in enumerate(motors))
        if not self.fluidnc:
            rates = [60 * motor.homing_speed for motor in motors if motor.homing_speed]
            rate = max(rates, default=self.homing_rate)
            listed |= {1: self.idle_ms, 24: rate, 25: rate, 27: f"{self.pull_off:.3f}"}
        for n, motor in enumerate(motors):
            acceleration = min(self.acceleration, motor.acceleration)
            top_rate = min(self.rate, 60 * (motor.homing_speed or math.inf))
            values = (1 / motor.step, top_rate, acceleration, self.travel)
            listed |= {100 + 10 * row + n: f"{value:.3f}" for row, value in enumerate(values)}
        return listed

    def answer(self, command: str, motors: dict[str, Motor]) -> str | None:
        """The reply to a `$` command that reads or writes one setting; None if it is unknown."""
        if self.fluidnc:
            return self._answer_from_tree(command.lower(), motors)
        if command in ("20=0", "20=1"):
            self.soft_limits = command == "20=1"
            return ""
        return f"$N0={self.startup_line}\r\n$N1=\r\n" if command == "N" else None

    def _answer_from_tree(self, name: str, motors: dict[str, Motor]) -> str | None:
        if change := re.fullmatch(r"/axes/(\w)/soft_limits=(true|false)", name):
            self.unlimited_axes -= {change[1]}
            self.unlimited_axes |= {change[1]} if change[2] == "false" else set()
            return ""
        tree: dict[str, object] = {
            "/stepping/idle_ms": self.idle_ms,
            "/macros/startup_line0": "",
            "/macros/startup_line1": "",
            "/macros/after_reset": self.startup_line,
            "/macros/after_homing": "",
            "/macros/after_unlock": "",
        }
        for axis, motor in zip(map(str.lower, motors), motors.values(), strict=True):
            is_limited = self.soft_limits and axis not in self.unlimited_axes
            tree |= {
                f"/axes/{axis}/soft_limits": str(is_limited).lower(),
                f"/axes/{axis}/homing/positive_direction": str(not _seeks_down(motor)).lower(),
                f"/axes/{axis}/homing/mpos_mm": f"{motor.home:.3f}",
            }
        return f"${name}={tree[name]}\r\n" if name in tree else None


def _seeks_down(motor: Motor) -> bool:
    """A stage has its home at the nearer end of its travel."""
    if motor.table_switch:
        return motor.table_switch.direction < 0
    return motor.home - motor.switches[0] < motor.switches[1] - motor.home
