"""Velmex VXM. Positions are whole steps.

Each program holds a single move, because the gentle stop only skips to the next stored command.
"""

import re
import time
from collections.abc import Iterator, Mapping, Sequence

from drivers.errors import InstrumentError, MotionError, PositionLostError
from drivers.homing import switch_not_found
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, HomeSearch, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_POSITION_QUERIES = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_TOP_SPEED = 6000
_TOP_HOMING_SPEED = 1000
_FARTHEST_STEP = 8_388_607
_LONGEST_INDEX = 16_777_215
_VELMEX_BACKOFF_STEPS = 4000  # what the manual takes to clear any of its home switches
_USUAL_ACCELERATION = 8000.0  # steps/s² at the default A1M2; no command reads it
_HOME_SWITCH_MODES = (-2, 2)  # in these, the switch stops no ordinary move
_STATUS_INTERVAL_S = 0.2
_BRIEF_S = 0.5
_AXIS_OPTIONS = {
    "home_direction": (-1, 1),
    "home_backoff_steps": range(1, 100_001),
    "limit_mode": range(-2, 3),
    "bounded_search": (True, False),
}


class VelmexVxm:
    traits = PositionerTraits(
        counts_in_steps=True,
        moves_axes_in_turn=True,
        top_homing_speed=_TOP_HOMING_SPEED,
        homes_at_the_end=True,
    )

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
        self._limit_modes: dict[str, int] = {}
        self._reaches: dict[str, float] = {}
        self._homing_errors: dict[str, float] = {}

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._waiting, self._running, self._arrived = [], None, {}
        was_local = self._state() in "Jb"  # as after a power-up; going on-line hides that
        self._link.write(b"F")  # on-line, without echo
        if self._state() != "R":
            self.stop()
        self._link.write(b"C,O1,")  # by default a limit stop is silent
        for motor, axis in self._axes.items():
            if "limit_mode" in axis.options:
                self._limit_modes[motor] = int(axis.options["limit_mode"])
            if motor in self._limit_modes:
                self._set_limit_mode(motor, self._limit_modes[motor])
            elif re.fullmatch(r"\^?[+-]?0*[012]", mode := self._get(f"getL{motor}M", _BRIEF_S)):
                self._limit_modes[motor] = int(mode.lstrip("^"))
                # No table can work like that, so a run was killed in the middle of `_seek`.
                if axis.turn and axis.homes and self._limit_modes[motor] == -1:
                    self._limit_modes[motor] = -2
                    self._set_limit_mode(motor, -2)
        if not (version := self._get("getD0", self._link.timeout_s)):
            raise self._link.silence("getD0")
        return ControllerInfo(
            f"Velmex VXM {version.lstrip('^')}",
            steps=dict.fromkeys(self._axes, 1.0),
            top_speeds=dict.fromkeys(self._axes, float(_TOP_SPEED)),
            warnings=tuple(self._advice(was_local)),
            accelerations=dict.fromkeys(self._axes, _USUAL_ACCELERATION),
            home_searches={motor: self._search(motor) for motor in self._axes},
            homes_axes_singly=True,
            restarted=was_local,
        )

    def limit_homing(self, reaches: Mapping[str, float]) -> None:
        self._reaches = dict(reaches)

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        for motor in channels:
            search, turn = self._search(motor), self._axes[motor].turn
            backoff = round(search.pull_off)
            reach = min(round(self._reaches.get(motor, _LONGEST_INDEX)), _LONGEST_INDEX)
            # A search that starts on the switch does not move, so it has not found the edge.
            left = max(_VELMEX_BACKOFF_STEPS, round((turn or 0) / 8))
            stride = max(backoff, left // 10)
            while not self._seek(motor, search.direction * reach, timeout_s):
                if left <= 0:
                    raise MotionError("The home switch does not release", [motor])
                self._index(motor, -search.direction * stride, timeout_s)
                left, reach = left - stride, 2 * stride
            self._index(motor, -search.direction * backoff, timeout_s)
            if abs(self._seek(motor, search.direction * 2 * backoff, timeout_s)) < backoff / 2:
                raise MotionError(
                    f"The home switch is still closed {backoff} steps from its edge; raise "
                    "home_backoff_steps, and move the axis's offset with it",
                    [motor],
                )
            self._index(motor, -search.direction * backoff, timeout_s)
            self._homing_errors[motor] = self._sure_position(motor)
            self._run(motor, f"IA{motor}M-0")  # call this zero
            self.wait(timeout_s)

    def homing_errors(self) -> dict[str, float]:
        return dict(self._homing_errors)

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
        self._check_on_line()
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

    def _search(self, motor: str) -> HomeSearch:
        options = self._axes[motor].options
        direction = int(options.get("home_direction", -1))
        return HomeSearch(direction, int(options.get("home_backoff_steps", 400)), count=0.0)

    def _advice(self, was_local: bool) -> Iterator[str]:
        for motor, axis in self._axes.items():
            mode = self._limit_modes.get(motor)
            if axis.turn and axis.homes and mode is not None and mode not in _HOME_SWITCH_MODES:
                yield (
                    f"The VXM stops motor {motor} wherever its switch closes; if that is a rotary "
                    "table's home switch, give the axis options = { limit_mode = -2 }."
                )
            if was_local and not axis.homes:
                yield (
                    f"The VXM was in local mode, as after a restart, so motor {motor} may count "
                    "from wherever it stood; check that it is right."
                )

    def _seek(self, motor: str, steps: int, timeout_s: float) -> float:
        """Go to the switch, and return how far that was.

        The VXM's own search runs for 16 million steps. An index is bounded even if this program
        dies, and a switch that is enabled ends it as well.
        """
        start, mode = self._sure_position(motor), self._limit_modes.get(motor, 0)
        is_bounded = self._axes[motor].options.get("bounded_search", True)
        index = steps if is_bounded else "-0" if steps < 0 else "0"
        if enables_switch := is_bounded and mode in _HOME_SWITCH_MODES:
            self._set_limit_mode(motor, mode // 2)
        try:
            speed = min(self._speed(motor), _TOP_HOMING_SPEED)
            self._run(motor, f"S{motor}M{speed},I{motor}M{index}")
            met_switch = self._finish(time.monotonic() + timeout_s)
        finally:
            if enables_switch:
                if self._running:
                    self.stop()
                self._set_limit_mode(motor, mode)
        moved = self._sure_position(motor) - start
        if moved and is_bounded and not met_switch:
            raise switch_not_found(abs(steps), motor)
        return moved

    def _index(self, motor: str, steps: int, timeout_s: float) -> None:
        self._run(motor, f"I{motor}M{steps}")
        self.wait(timeout_s)

    def _set_limit_mode(self, motor: str, mode: int) -> None:
        self._link.write(f"setL{motor}M{mode}\r".encode())

    def _get(self, command: str, timeout_s: float) -> str:
        self._link.write(f"{command}\r".encode())
        return self._link.read_line(timeout_s, b"\r") or ""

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
            elif self._check_on_line() == "R":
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

    def _check_on_line(self) -> str:
        state = self._link.with_second_try(self._state)
        if state in "Jb" and (state := self._state()) in "Jb":  # one flipped bit turns B into J
            raise PositionLostError("The VXM is back in local mode, as after a restart.")
        return state

    def _sure_position(self, motor: str) -> float:
        """Replies carry no checksum."""
        return sorted(self._position(motor) for _ in range(3))[1]

    def _position(self, motor: str) -> float:
        query = _POSITION_QUERIES[motor]

        def ask() -> float:
            self._link.write(query.encode())
            reply = self._link.read_line(self._link.timeout_s, b"\r")
            if reply is None:
                raise self._link.silence(query)
            if not re.fullmatch(r"\^?[+-]\d{7,8}", reply):
                raise self._link.garbled(query, reply)
            return float(reply.lstrip("^"))

        return self._link.with_second_try(ask)
