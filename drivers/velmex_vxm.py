"""Velmex VXM. Positions are whole steps.

Each program holds a single move, because the gentle stop only skips to the next stored command.
"""

import re
import time
from collections.abc import Mapping, Sequence

from drivers.errors import InstrumentError, MotionError, PositionLostError
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_POSITION_QUERIES = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_TOP_SPEED = 6000
_TOP_HOMING_SPEED = 1000
_FARTHEST_STEP = 8_388_607
_STATUS_INTERVAL_S = 0.2
_AXIS_OPTIONS = {
    "home_direction": (-1, 1),
    "home_backoff_steps": range(1, 100_001),
    "limit_mode": range(-2, 3),
}


class VelmexVxm:
    traits = PositionerTraits(counts_in_steps=True, moves_axes_in_turn=True)

    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("velmex-vxm", setup, "[1-4]", '"1" to "4"', _AXIS_OPTIONS)
        check_options("velmex-vxm", setup.options, {})
        self._link = SerialLink(setup, 9600)
        self._axes = {axis.channel: axis for axis in setup.axes}
        self._waiting: list[tuple[str, str]] = []  # moves not yet sent
        self._running: str | None = None
        self._hit_limit = False
        self._targets: dict[str, int] = {}
        self._arrived: dict[str, float] = {}

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._waiting, self._running, self._arrived = [], None, {}
        self._link.write(b"F")  # on-line, without echo
        if self._state() != "R":
            self.stop()
        self._link.write(b"C,O1,")  # by default a limit stop is silent
        for motor, axis in self._axes.items():
            if "limit_mode" in axis.options:
                self._link.write(f"setL{motor}M{int(axis.options['limit_mode'])}\r".encode())
        self._link.write(b"getD0\r")
        version = self._link.read_line(self._link.timeout_s, b"\r")
        if version is None:
            raise self._link.silence("getD0")
        return ControllerInfo(
            f"Velmex VXM {version.lstrip('^')}",
            steps=dict.fromkeys(self._axes, 1.0),
            top_speeds=dict.fromkeys(self._axes, float(_TOP_SPEED)),
        )

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        for motor in channels:
            options = self._axes[motor].options
            direction = int(options.get("home_direction", -1))
            backoff = -direction * int(options.get("home_backoff_steps", 400))
            speed = f"S{motor}M{min(self._speed(motor), _TOP_HOMING_SPEED)}"
            # A seek that starts on the switch does not move, so only the second finds its edge.
            for _ in range(2):
                self._run(motor, f"{speed},I{motor}M{'-0' if direction < 0 else '0'}")
                if not self._finish(time.monotonic() + timeout_s):
                    raise MotionError("Homing ended before the VXM met a limit switch", [motor])
                self._run(motor, f"I{motor}M{backoff}")
                self.wait(timeout_s)
            self._run(motor, f"IA{motor}M-0")  # call this zero
            self.wait(timeout_s)

    def start_move(self, targets: Mapping[str, float]) -> None:
        if any(abs(target) > _FARTHEST_STEP for target in targets.values()):
            raise InstrumentError(
                f"A VXM counts only to {_FARTHEST_STEP:,} steps; check the axes' scales."
            )
        # An int is never "-0", which would redefine the origin in place of moving to it.
        self._targets |= {motor: round(target) for motor, target in targets.items()}
        self._waiting = [
            (motor, f"S{motor}M{self._speed(motor)},IA{motor}M{self._targets[motor]}")
            for motor in targets
        ]
        self._run(*self._waiting.pop(0))

    def wait(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while (motor := self._running) is not None:
            if self._finish(deadline):
                self._waiting = []
                raise MotionError("The VXM met a limit switch", [motor])
            if self._waiting:
                self._run(*self._waiting.pop(0))

    def positions(self) -> dict[str, float]:
        self._check_on_line(self._state())
        # On-line, only a program changes a count, and at 9600 baud each query costs 10 ms.
        counts = self._arrived | {
            m: self._position(m) for m in self._axes if m not in self._arrived
        }
        self._arrived = {m: count for m, count in counts.items() if count == self._targets.get(m)}
        return counts

    def stop(self) -> None:
        self._waiting, self._running = [], None
        self._link.write(b"D")
        self._link.discard_input()
        deadline = time.monotonic() + self._link.timeout_s
        while self._state() == "B":
            if time.monotonic() > deadline:
                self._link.write(b"K")
                break
            time.sleep(POLL_INTERVAL_S)

    def close(self) -> None:
        self._link.close()

    def _speed(self, motor: str) -> int:
        return min(max(round(self._axes[motor].speed), 1), _TOP_SPEED)

    def _run(self, motor: str, program: str) -> None:
        self._running, self._hit_limit = motor, False
        self._arrived.pop(motor, None)
        self._link.write(f"C,{program},R".encode())  # without C, earlier moves would replay

    def _finish(self, deadline: float) -> bool:
        """Wait for the running program to end, and say whether it met a limit switch."""
        motor = self._running or ""
        while (character := self._link.read_character(_STATUS_INTERVAL_S)) != "^":
            if character is not None:
                self._note(character)
            elif self._check_on_line(self._state()) == "R":
                break
            if time.monotonic() > deadline:
                raise MotionError("The move did not end in time", [motor])
        self._running = None
        return self._hit_limit

    def _state(self) -> str:
        self._link.write(b"V")
        deadline = time.monotonic() + self._link.timeout_s
        while (character := self._link.read_character(deadline - time.monotonic())) is not None:
            if character in "RBJb":
                return character
            self._note(character)
        raise self._link.silence("V")

    def _note(self, character: str) -> None:
        if character == "O":
            self._hit_limit = True
        elif character == "\xcb":
            code = self._link.read_character(self._link.timeout_s)
            raise MotionError(f"The VXM reports fault E{code}", [self._running or ""])

    def _check_on_line(self, state: str) -> str:
        if state in "Jb":
            raise PositionLostError("The VXM is back in local mode, as after a restart.")
        return state

    def _position(self, motor: str) -> float:
        query = _POSITION_QUERIES[motor]
        self._link.write(query.encode())
        reply = self._link.read_line(self._link.timeout_s, b"\r")
        if reply is None:
            raise self._link.silence(query)
        if not re.fullmatch(r"\^?[+-]\d{7}", reply):
            raise self._link.garbled(query, reply)
        return float(reply.lstrip("^"))
