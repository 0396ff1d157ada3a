"""What the owner of a simulated GRBL board has set in it."""

from dataclasses import dataclass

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

    def allows(self, target: float) -> bool:
        highest = self.travel if self.forces_origin else 0.0
        return not self.soft_limits or -self.travel <= target <= highest

    def listed(self, motors: list[Motor]) -> dict[int, object]:
        seeks_down = (
            m.table_switch.direction < 0 if m.table_switch else _is_low(m) for m in motors
        )
        listed: dict[int, object] = {
            20: int(self.soft_limits),
            21: int(self.hard_limits),
            23: sum(down << bit for bit, down in enumerate(seeks_down)),
        }
        if not self.fluidnc:
            listed |= {
                1: self.idle_ms,
                24: self.homing_rate,
                25: self.homing_rate,
                27: f"{self.pull_off:.3f}",
            }
        for n, motor in enumerate(motors):
            acceleration = min(self.acceleration, motor.acceleration)
            values = (1 / motor.step, self.rate, acceleration, self.travel)
            listed |= {100 + 10 * row + n: f"{value:.3f}" for row, value in enumerate(values)}
        return listed

    def answer(self, command: str) -> str | None:
        """The reply to a `$` command that reads or writes one setting; None if it is unknown."""
        if self.fluidnc:
            tree = {
                "/stepping/idle_ms": self.idle_ms,
                "/macros/startup_line0": "",
                "/macros/startup_line1": "",
                "/macros/after_reset": self.startup_line,
                "/macros/after_homing": "",
                "/macros/after_unlock": "",
            } | {f"/axes/{axis}/soft_limits": str(self.soft_limits).lower() for axis in "xyz"}
            name = command.lower()
            return f"${name}={tree[name]}\r\n" if name in tree else None
        if command in ("20=0", "20=1"):
            self.soft_limits = command == "20=1"
            return ""
        return f"$N0={self.startup_line}\r\n$N1=\r\n" if command == "N" else None


def _is_low(motor: Motor) -> bool:
    """Whether its home is at the low end of its travel."""
    return motor.home - motor.switches[0] < motor.switches[1] - motor.home
