"""Newport ESP300 and ESP301. Commands answer nothing, so their errors must be fetched."""

import contextlib
import math
import re
import time
from collections.abc import Iterable, Mapping, Sequence

from drivers.errors import (
    InstrumentError,
    MotionError,
    PositionLostError,
    RefusedCommandError,
    StopButtonError,
)
from drivers.homing import SearchOdometer, await_count
from drivers.options import check_axes, check_options, travel_warning
from drivers.protocols import ControllerInfo, HomeSearch, PositionerSetup
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_SILENCE_AFTER_LIMIT_S = 5.0
_ERROR_QUEUE_DEPTH = 10
_UNIT_CODES = {"mm": 2, "deg": 7}
_LIMIT_MODE_DIRECTIONS: dict[object, int] = {3: 1, 4: -1, 5: 1, 6: -1}  # 1 and 2 do not tell


class NewportEsp:
    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("newport-esp", setup, "[1-3]", '"1", "2" or "3"', {"home_mode": range(1, 7)})
        check_options("newport-esp", setup.options, {"rtscts": (True, False)})
        self._link = SerialLink(setup, 19200, rtscts=bool(setup.options.get("rtscts", True)))
        self._axes = {axis.channel: axis for axis in setup.axes}
        self._powered: set[str] = set()
        self._moving: tuple[str, ...] = ()
        self._ticks = 0, 0  # the last two readings of its clock
        self._top_speeds: dict[str, float] = {}
        self._reaches: dict[str, float] = {}

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._powered, self._ticks = set(), (0, 0)
        identity = self._query("VE?")
        if "ESP" not in identity:
            raise self._link.garbled("VE?", identity)
        self._take_errors()
        for channel, axis in self._axes.items():
            if (
                axis.assumed_unit
                and self._number(f"{channel}SN?") != _UNIT_CODES[axis.assumed_unit]
            ):
                raise InstrumentError(
                    f"Axis {channel} of the ESP does not count in {axis.assumed_unit}; change its "
                    f"unit, or give the axis units_per_{axis.assumed_unit} in the plan."
                )
        stages = ", ".join(self._query(f"{channel}ID?") for channel in self._axes)
        speeds, ups, downs, lows, highs, modes = map(
            self._settings, ("VU", "AC", "AG", "SL", "SR", "OM")
        )
        self._take_errors()  # those of any query that this firmware lacks
        self._top_speeds = {channel: speed for channel, speed in speeds.items() if speed > 0}
        warnings, problems, searches = [], [], {}
        for channel, axis in self._axes.items():
            limits = lows.get(channel, -math.inf), highs.get(channel, math.inf)
            warnings += travel_warning(axis, *limits, f"{channel}SL and {channel}SR")
            mode = axis.options.get("home_mode", modes.get(channel))
            if direction := _LIMIT_MODE_DIRECTIONS.get(mode):
                searches[channel] = HomeSearch(direction)
            if axis.homes and mode == 0:
                problems.append(
                    f"Axis {channel} of the ESP homes to wherever its count is zero, without a "
                    "switch; give the axis a home_mode in its options."
                )
        return ControllerInfo(
            f"{identity} ({stages})",
            top_speeds=self._top_speeds,
            warnings=tuple(warnings),
            problems=tuple(problems),
            accelerations={c: min(up, downs.get(c, up)) for c, up in ups.items()},
            home_searches=searches,
            homes_axes_singly=True,
        )

    def check_stop_button(self) -> None:
        """Only the motors tell: they cannot be switched on while the interlock is open."""
        self._take_errors()
        self._powered = set()
        self._power(self._axes)

    def limit_homing(self, reaches: Mapping[str, float]) -> None:
        self._reaches = dict(reaches)

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        self._take_errors()  # those of a stop, or of the fault that led here
        self._power(channels)
        for channel in channels:
            self._moving = (channel,)
            # Without a mode, the controller uses the one stored for the stage.
            mode = self._axes[channel].options.get("home_mode", "")
            self._send(f"{channel}OR{mode and int(mode)}")
            odometer = SearchOdometer(channel, self._reaches.get(channel, math.inf))
            self._wait_for(channel, timeout_s, odometer)
            self._raise_errors()

    def move_unhomed(
        self, channel: str, distance: float, about_at: float, timeout_s: float
    ) -> None:
        self._take_errors()
        target = self._count(channel) + distance
        low, high = (self._settings(end).get(channel) for end in ("SL", "SR"))
        self._take_errors()
        if low is not None and high is not None and not low <= target <= high:
            raise RefusedCommandError("The ESP's software limits forbid the move.")
        self.start_move({channel: target})
        self.wait(timeout_s)
        self._raise_errors()
        await_count(channel, lambda: self._count(channel), target, distance, self._link.timeout_s)

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._power(targets)
        self._moving = tuple(targets)
        self._send(";".join(f"{channel}PA{target:.6f}" for channel, target in targets.items()))

    def wait(self, timeout_s: float) -> None:
        for channel in self._moving:
            self._wait_for(channel, timeout_s)

    def positions(self) -> dict[str, float]:
        self._raise_errors()
        return {channel: self._count(channel) for channel in self._axes}

    def stop(self) -> None:
        self._send(";".join(f"{channel}ST" for channel in self._axes))
        self._link.discard_input()
        deadline = time.monotonic() + self._link.timeout_s
        for channel in self._axes:  # homing must not begin while an axis is still braking
            while not self._is_at_rest(channel) and time.monotonic() < deadline:
                time.sleep(POLL_INTERVAL_S)

    def close(self) -> None:
        self._link.close()

    def _wait_for(
        self, channel: str, timeout_s: float, odometer: SearchOdometer | None = None
    ) -> None:
        deadline = time.monotonic() + timeout_s
        while not self._is_at_rest(channel):
            self._raise_errors()  # so that one axis's fault stops the others
            if odometer is not None:
                odometer.note(self._count(channel))
            if time.monotonic() > deadline:
                raise MotionError(f"The move did not end within {timeout_s:.0f} s", [channel])
            time.sleep(POLL_INTERVAL_S)

    def _count(self, channel: str) -> float:
        """The encoder's, on a stage that has one."""
        return self._number(f"{channel}TP")

    def _is_at_rest(self, channel: str) -> bool:
        return bool(self._number(f"{channel}MD?", _SILENCE_AFTER_LIMIT_S))

    def _power(self, channels: Iterable[str]) -> None:
        for channel in set(channels) - self._powered:
            self._send(f"{channel}MO")
            if not self._number(f"{channel}MO?"):
                raise StopButtonError(
                    f"The ESP cannot switch motor {channel} on; release its stop button, and "
                    "check its interlock and the stage's cable."
                )
            speed = min(self._axes[channel].speed, self._top_speeds.get(channel, math.inf))
            self._send(f"{channel}VA{speed:.6f}")
            self._raise_errors()
            self._powered.add(channel)

    def _settings(self, name: str) -> dict[str, float]:
        """By axis. A query that the firmware lacks gets no reply, so a known one follows each."""
        found = {}
        for channel in self._axes:
            self._send(f"{channel}{name}?")
            if "ESP" not in (reply := self._query("VE?")):
                self._link.read_line(self._link.timeout_s)
                with contextlib.suppress(ValueError):
                    found[channel] = float(reply)
        return found

    def _raise_errors(self) -> None:
        if errors := self._take_errors():
            words = "; ".join(f"{code}, {text}" for code, text in errors)
            channels = [str(code // 100) for code, _ in errors if code >= 100]
            raise MotionError(f"The ESP reports error {words}", channels or self._moving)

    def _take_errors(self) -> list[tuple[int, str]]:
        errors, went_back = [], False
        for _ in range(_ERROR_QUEUE_DEPTH + 2):
            code, ticks, text = self._link.with_second_try(self._next_error)
            if code:
                errors.append((code, text))
            # Only the empty queue's time stamp is the present time. Any one may be garbled.
            elif ticks >= min(self._ticks):
                self._ticks = self._ticks[1], ticks
                break
            elif went_back:
                self._powered, self._ticks = set(), (0, 0)
                raise PositionLostError("The ESP restarted: its clock has gone back.")
            else:
                went_back = True
        return errors

    def _next_error(self) -> tuple[int, int, str]:
        reply = self._query("TB?", _SILENCE_AFTER_LIMIT_S)
        parts = re.fullmatch(r"(\d+), *(-?\d+), *(.*)", reply)
        if parts is None or (int(parts[1]) and "NO ERROR" in parts[3]):
            raise self._link.garbled("TB?", reply)
        return int(parts[1]), int(parts[2]), parts[3]

    def _send(self, command: str) -> None:
        self._link.write(command.encode() + b"\r")

    def _query(self, command: str, extra_s: float = 0.0) -> str:
        self._send(command)
        reply = self._link.read_line(self._link.timeout_s + extra_s)
        if reply is None:
            raise self._link.silence(command)
        return reply

    def _number(self, command: str, extra_s: float = 0.0) -> float:
        def ask() -> float:
            reply = self._query(command, extra_s)
            try:
                return float(reply)
            except ValueError:
                raise self._link.garbled(command, reply) from None

        return self._link.with_second_try(ask)
