"""A Newport ESP300, as seen from the serial port. It answers only queries, and queues errors."""

import math
import re
from collections import deque

from sim_instruments.controller import Controller
from sim_instruments.motor import Motor

_COMMAND = re.compile(r"(\d*)([A-Z]{2})(\??)(.*)")
_AXIS_COMMAND = re.compile("ID|TP|MD|SN|MO|MF|VA|PA|PR|OR|ST|DH|SL|SR|AC|AG|VU|OM")
_TICK_S = 400e-6
_MESSAGES = {
    4: "EMERGENCY STOP ACTIVATED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    24: "COMMAND SYNTAX ERROR",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
}
_AXIS_MESSAGES = {
    1: "PARAMETER OUT OF RANGE",
    3: "FOLLOWING ERROR THRESHOLD EXCEEDED",
    4: "POSITIVE HARDWARE LIMIT DETECTED",
    5: "NEGATIVE HARDWARE LIMIT DETECTED",
    6: "POSITIVE SOFTWARE LIMIT DETECTED",
    7: "NEGATIVE SOFTWARE LIMIT DETECTED",
    8: "MOTOR NOT CONNECTED",
    13: "MOTOR NOT ENABLED",
}


class EspController(Controller):
    first_position_digit = r"\d(?=\d*\.\d{5}\r)"

    def __init__(self, motors: dict[str, Motor]) -> None:
        self.acceleration = self.top_speed = 1e9
        self.home_mode = 1
        self.silence_after_limit_s = 0.0
        self.units = {axis: 7 if motor.rotary else 2 for axis, motor in motors.items()}
        self.soft_limits = {axis: [-math.inf, math.inf] for axis in motors}
        super().__init__(motors)
        self._switched_on_at -= 100.0

    def power_up(self) -> None:
        self._switched_on_at = self.now()
        self._silent_until = 0.0
        self._input = ""
        self._commands: deque[str] = deque()
        self._errors: deque[tuple[int, int]] = deque(maxlen=10)
        self._powered: set[str] = set()
        self._under_way: set[str] = set()
        self._speeds = dict.fromkeys(self.motors, 20.0)

    def reboot(self, *, silently: bool = False) -> None:
        """It is back at once, so a query that was on its way is still answered."""
        queries = [command for command in self._commands if command.endswith("?")]
        super().reboot(silently=silently)
        self._commands.extend(queries)

    def press_stop_button(self) -> None:
        super().press_stop_button()
        self._powered.clear()
        self._errors.append((4, self._ticks()))

    @property
    def busy(self) -> bool:
        return bool(self._commands)

    def receive(self, text: str) -> None:
        *lines, self._input = (self._input + text.replace("\n", "")).split("\r")
        for line in lines:
            if len(line) > 80:
                self._refuse(24, line)
            else:
                self._commands.extend(filter(None, line.upper().replace(" ", "").split(";")))

    def advance(self) -> None:
        while True:
            for axis in [axis for axis in self._under_way if not self.motors[axis].moving]:
                self._under_way.remove(axis)
                if self.motors[axis].alarmed:
                    self._errors.append((100 * int(axis) + 3, self._ticks()))
                    self._powered.discard(axis)
                elif side := self.motors[axis].switch_met:
                    self._errors.append((100 * int(axis) + (4 if side > 0 else 5), self._ticks()))
                    self._silent_until = self.now() + self.silence_after_limit_s
            if not self._commands or self.now() < self._silent_until:
                return
            command = self._commands.popleft()
            if error := self._execute(command):
                self._refuse(error, command)

    def _ticks(self) -> int:
        return int((self.now() - self._switched_on_at) / _TICK_S)

    def _refuse(self, error: int, command: str) -> None:
        self.refusals.append(command)
        self._errors.append((error, self._ticks()))

    def _execute(self, command: str) -> int:
        parts = _COMMAND.fullmatch(command)
        if parts is None:
            return 6
        axis, name, query, value = parts.groups()
        if name in ("VE", "TE", "TB"):
            self.send(f"{self._controller_query(name)}\r\n")
            return 0
        if not _AXIS_COMMAND.fullmatch(name):
            return 6
        if not axis:
            return 37
        if axis not in self.motors:
            return 100 * int(axis) + 8 if axis in "123" else 9
        if query or name == "TP":
            answer = self._axis_query(axis, name)
            self.send(f"{answer}\r\n" if answer else "")
            return 0 if answer else 6
        if not value and name in ("VA", "PA", "PR", "SL", "SR", "SN"):
            return 38
        if value and not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", value):
            return 7
        error = self._axis_command(axis, name, float(value or 0))
        return error and 100 * int(axis) + error

    def _controller_query(self, name: str) -> str:
        if name == "VE":
            return "ESP300 Version 3.08 09/09/02"
        code, ticks = self._errors.popleft() if self._errors else (0, self._ticks())
        text = (_AXIS_MESSAGES if code >= 100 else _MESSAGES).get(code % 100, "NO ERROR DETECTED")
        return str(code) if name == "TE" else f"{code}, {ticks}, {text}"

    def _axis_query(self, axis: str, name: str) -> str:
        motor = self.motors[axis]
        if name == "TP":
            return f"{motor.encoder_count:.5f}"
        answers = {
            "ID": f"SIMULATED, SN{axis}",
            "MD": int(not motor.reports_moving),
            "SN": self.units[axis],
            "MO": int(axis in self._powered),
            "VA": self._speeds[axis],
            "VU": self.top_speed,
            "AC": min(self.acceleration, motor.acceleration),
            "AG": min(self.acceleration, motor.acceleration),
            "OM": self.home_mode,
            "SL": self.soft_limits[axis][0],
            "SR": self.soft_limits[axis][1],
        }
        return str(answers.get(name, ""))

    def _axis_command(self, axis: str, name: str, value: float) -> int:
        motor = self.motors[axis]
        if name in ("PA", "PR", "OR"):
            return self._move(axis, name, value)
        if name == "MO":
            if not self.stop_button:
                self._powered.add(axis)
        elif name == "MF":
            self._powered.discard(axis)
        elif name == "ST":
            motor.stop()
        elif name == "DH":
            motor.define_count(value)
        elif name in ("SL", "SR"):
            self.soft_limits[axis][name == "SR"] = value
        elif name == "VA" and value > 0:
            self._speeds[axis] = value
        elif name == "SN" and value in range(12):
            self.units[axis] = int(value)
        else:
            return 1
        return 0

    def _move(self, axis: str, name: str, value: float) -> int:
        motor = self.motors[axis]
        if axis not in self._powered:
            return 13
        if name == "OR":
            if value not in range(7):
                return 1
            motor.seek_home(self._speeds[axis])
        else:
            target = value + (motor.count if name == "PR" else 0.0)
            low, high = self.soft_limits[axis]
            if not low <= target <= high:
                return 6 if target > high else 7
            if self.fault_strikes([motor]):
                return 0
            motor.move_to(target, self._speeds[axis])
        self._under_way.add(axis)
        return 0
