"""Zaber's ASCII protocol. Positions are microsteps; a channel is "device" or "device.axis"."""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from drivers.errors import InstrumentError, LinkError, MotionError, PositionLostError
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_SPEED_UNITS_PER_MICROSTEP_S = 1.6384
_REPLY = re.compile(r"@(\d+) (\d) (\d+) (OK|RJ) +(BUSY|IDLE) (\S\S) ([^:]*)(?::([0-9A-F]{2}))?")
_UNHOMED_FLAGS = ("WR", "WH")
_FLAGS_UNTIL_MOVED = ("WM", "NC")  # no command clears these, but homing does
_FAULT_FLAGS = {
    "FD": "its driver is disabled",
    "FO": "its driver is disabled",
    "FH": "its emergency stop is pressed",
    "FS": "it stalled",
    "FE": "a limit switch could not be reached or left",
    "FQ": "its encoder failed",
    "WL": "a limit switch tripped",
    "WM": "it was displaced while at rest",
    "NC": "it was moved by the knob",
}


@dataclass(frozen=True)
class _Reply:
    accepted: bool
    busy: bool
    flag: str
    data: str


def _checksum(message: str) -> str:
    return f"{-sum(message.encode('latin-1')) & 0xFF:02X}"


class Zaber:
    traits = PositionerTraits(counts_in_steps=True)

    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("zaber", setup, r"[1-9]\d?(\.[1-9])?", '"2" for a device, or "1.2" for an axis')
        check_options("zaber", setup.options, {})
        self._link = SerialLink(setup, 115200)
        self._speeds = {axis.channel: axis.speed for axis in setup.axes}
        self._speed_is_set: set[str] = set()
        self._moving: tuple[str, ...] = ()
        self._message_id = 0

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._speed_is_set = set()
        devices = []
        for device in dict.fromkeys(channel.partition(".")[0] for channel in self._speeds or "1"):
            model = self._exchange(f"{device}.0", "get deviceid").data
            version = self._exchange(f"{device}.0", "get version").data
            devices.append(f"device {device}: id {model}, firmware {version}")
        return ControllerInfo(f"Zaber {'; '.join(devices)}", steps=dict.fromkeys(self._speeds, 1.0))

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        for channel in channels:
            self._exchange(channel, "warnings clear")
            self._set_speeds([channel])
            self._accepted(channel, "home", homing=True)
            self._wait_for(channel, time.monotonic() + timeout_s, homing=True)
            if self._exchange(channel, "").flag in _UNHOMED_FLAGS:
                raise MotionError("Homing ended without a reference position", [channel])

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._set_speeds(targets)
        self._moving = tuple(targets)
        for channel, target in targets.items():
            self._accepted(channel, f"move abs {round(target)}")

    def wait(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for channel in self._moving:
            self._wait_for(channel, deadline, homing=False)

    def positions(self) -> dict[str, float]:
        replies = {
            channel: self._checked(channel, "get pos", reply).data
            for channel, reply in self._exchange_all(self._speeds, "get pos").items()
        }
        try:
            return {channel: float(data) for channel, data in replies.items()}
        except ValueError:
            raise self._link.garbled("get pos", " ".join(replies.values())) from None

    def stop(self) -> None:
        self._exchange_all(self._speeds, "stop")
        deadline = time.monotonic() + self._link.timeout_s
        for channel in self._speeds:
            while self._exchange(channel, "").busy and time.monotonic() < deadline:
                time.sleep(POLL_INTERVAL_S)

    def close(self) -> None:
        self._link.close()

    def _set_speeds(self, channels: Iterable[str]) -> None:
        for channel in set(channels) - self._speed_is_set:
            speed = max(round(self._speeds[channel] * _SPEED_UNITS_PER_MICROSTEP_S), 1)
            self._accepted(channel, f"set maxspeed {speed}", homing=True)
            self._speed_is_set.add(channel)

    def _wait_for(self, channel: str, deadline: float, *, homing: bool) -> None:
        while self._accepted(channel, "", homing=homing).busy:
            if time.monotonic() > deadline:
                raise MotionError("The move did not end in time", [channel])
            time.sleep(POLL_INTERVAL_S)

    def _accepted(self, channel: str, command: str, *, homing: bool = False) -> _Reply:
        return self._checked(channel, command, self._exchange(channel, command), homing=homing)

    def _checked(
        self, channel: str, command: str, reply: _Reply, *, homing: bool = False
    ) -> _Reply:
        is_fault = reply.flag in _FAULT_FLAGS or reply.flag.startswith("F")
        if is_fault and not (homing and reply.flag in _FLAGS_UNTIL_MOVED):
            meaning = _FAULT_FLAGS.get(reply.flag, "see Zaber's list of warning flags")
            raise MotionError(f"The Zaber stage flags {reply.flag}: {meaning}", [channel])
        if reply.flag in _UNHOMED_FLAGS and not homing:
            raise PositionLostError(f"Zaber stage {channel} has no reference, as after a restart.")
        if not reply.accepted:
            raise InstrumentError(
                f"Zaber stage {channel} refused {command!r} ({reply.data}); check the axis's "
                "channel, scale, limits and speed in the plan."
            )
        return reply

    def _exchange(self, channel: str, command: str) -> _Reply:
        return self._exchange_all([channel], command)[channel]

    def _exchange_all(self, channels: Iterable[str], command: str) -> dict[str, _Reply]:
        """Every axis is told before any reply is awaited; message ids sort the replies out."""
        awaited, lines, replies = {}, "", {}
        for channel in channels:
            device, _, axis = channel.partition(".")
            self._message_id = (self._message_id + 1) % 100
            awaited[self._message_id] = channel
            message = f"{device} {axis or 1} {self._message_id:02d} {command}".rstrip()
            lines += f"/{message}:{_checksum(message)}\n"
        self._link.write(lines.encode())
        deadline = time.monotonic() + self._link.timeout_s
        while awaited:
            if (line := self._link.read_line(deadline - time.monotonic())) is None:
                stages = ", ".join(awaited.values())
                raise self._link.silence(f"{command or 'status'} (stage {stages})")
            reply = _REPLY.fullmatch(line)
            if reply is None or int(reply[3]) not in awaited:
                continue  # an alert, a line of information, or the answer to an abandoned command
            if reply[8] and reply[8] != _checksum(line[1:-3]):
                raise LinkError(f"A Zaber reply failed its checksum: {line!r}; check the cable.")
            replies[awaited.pop(int(reply[3]))] = _Reply(
                reply[4] == "OK", reply[5] == "BUSY", reply[6], reply[7].strip()
            )
        return replies
