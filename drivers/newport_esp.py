"""Newport ESP300 and ESP301. Commands answer nothing, so their errors must be fetched."""

import time
from collections.abc import Iterable, Mapping, Sequence

from drivers.errors import InstrumentError, MotionError, PositionLostError
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, PositionerSetup
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_SILENCE_AFTER_LIMIT_S = 5.0
_ERROR_QUEUE_DEPTH = 10
_UNIT_CODES = {"mm": 2, "deg": 7}


class NewportEsp:
    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("newport-esp", setup, "[1-3]", '"1", "2" or "3"', {"home_mode": range(1, 7)})
        check_options("newport-esp", setup.options, {"rtscts": (True, False)})
        self._link = SerialLink(setup, 19200, rtscts=bool(setup.options.get("rtscts", True)))
        self._axes = {axis.channel: axis for axis in setup.axes}
        self._powered: set[str] = set()
        self._moving: tuple[str, ...] = ()
        self._ticks = 0

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._powered, self._ticks = set(), 0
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
        return ControllerInfo(f"{identity} ({stages})")

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        self._take_errors()  # those of a stop, or of the fault that led here
        self._power(channels)
        for channel in channels:
            self._moving = (channel,)
            # Without a mode, the controller uses the one stored for the stage.
            mode = self._axes[channel].options.get("home_mode", "")
            self._send(f"{channel}OR{mode and int(mode)}")
            self.wait(timeout_s)
            self._raise_errors()

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._power(targets)
        self._moving = tuple(targets)
        self._send(";".join(f"{channel}PA{target:.6f}" for channel, target in targets.items()))

    def wait(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for channel in self._moving:
            while not self._is_at_rest(channel):
                self._raise_errors()  # so that one axis's fault stops the others
                if time.monotonic() > deadline:
                    raise MotionError(f"The move did not end within {timeout_s:.0f} s", [channel])
                time.sleep(POLL_INTERVAL_S)

    def positions(self) -> dict[str, float]:
        self._raise_errors()
        return {channel: self._number(f"{channel}TP") for channel in self._axes}

    def stop(self) -> None:
        self._send(";".join(f"{channel}ST" for channel in self._axes))
        self._link.discard_input()
        deadline = time.monotonic() + self._link.timeout_s
        for channel in self._axes:  # homing must not begin while an axis is still braking
            while not self._is_at_rest(channel) and time.monotonic() < deadline:
                time.sleep(POLL_INTERVAL_S)

    def close(self) -> None:
        self._link.close()

    def _is_at_rest(self, channel: str) -> bool:
        return bool(self._number(f"{channel}MD?", _SILENCE_AFTER_LIMIT_S))

    def _power(self, channels: Iterable[str]) -> None:
        for channel in set(channels) - self._powered:
            self._send(f"{channel}MO;{channel}VA{self._axes[channel].speed:.6f}")
            self._raise_errors()
            self._powered.add(channel)

    def _raise_errors(self) -> None:
        if errors := self._take_errors():
            words = "; ".join(f"{code}, {text}" for code, text in errors)
            channels = [str(code // 100) for code, _ in errors if code >= 100]
            raise MotionError(f"The ESP reports error {words}", channels or self._moving)

    def _take_errors(self) -> list[tuple[int, str]]:
        errors = []
        for _ in range(_ERROR_QUEUE_DEPTH + 1):
            reply = self._query("TB?", _SILENCE_AFTER_LIMIT_S)
            try:
                code, ticks, text = reply.split(",", 2)
                error, now = int(code), int(ticks)
            except ValueError:
                raise self._link.garbled("TB?", reply) from None
            if error:
                errors.append((error, text.strip()))
                continue
            # Only the empty queue's time stamp is the present time.
            before, self._ticks = self._ticks, now
            if now < before:
                self._powered = set()
                raise PositionLostError("The ESP restarted: its clock has gone back.")
            break
        return errors

    def _send(self, command: str) -> None:
        self._link.write(command.encode() + b"\r")

    def _query(self, command: str, extra_s: float = 0.0) -> str:
        self._send(command)
        reply = self._link.read_line(self._link.timeout_s + extra_s)
        if reply is None:
            raise self._link.silence(command)
        return reply

    def _number(self, command: str, extra_s: float = 0.0) -> float:
        reply = self._query(command, extra_s)
        try:
            return float(reply)
        except ValueError:
            raise self._link.garbled(command, reply) from None
