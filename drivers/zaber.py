"""Zaber's ASCII protocol. Positions are microsteps; a channel is "device" or "device.axis"."""

import math
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from drivers.errors import (
    GarbledReplyError,
    LostStepsError,
    MotionError,
    PositionLostError,
    RefusedCommandError,
    StopButtonError,
)
from drivers.homing import SearchOdometer, after_setting_off, await_count
from drivers.options import check_axes, check_options, travel_warning
from drivers.protocols import ControllerInfo, HomeSearch, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_SPEED_UNITS_PER_MICROSTEP_S = 1.6384
_REPLY = re.compile(r"@(\d+) (\d) (\d+) (OK|RJ) +(BUSY|IDLE) (\S\S) ([^:]*)(?::([0-9A-F]{2}))?")
_ENCODER_PLAY_MICROSTEPS = 128  # two full steps; a motor's encoder may resolve only one
_ADVICE = {
    "WS": "it stalled and recovered; lower its speed or its load",
    "WT": "its controller is too hot; give it more air",
    "WV": "its supply voltage is out of range; check the power supply",
}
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
        self._axes = {axis.channel: axis for axis in setup.axes}
        self._encoders: list[str] = []
        self._reaches: dict[str, float] = {}
        self._warnings: list[str] = []
        self._told: set[tuple[str, str]] = set()

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._speed_is_set = set()
        devices = []
        for device in dict.fromkeys(channel.partition(".")[0] for channel in self._speeds or "1"):
            model = self._exchange(f"{device}.0", "get deviceid").data
            version = self._exchange(f"{device}.0", "get version").data
            devices.append(f"device {device}: id {model}, firmware {version}")
        top_speeds = self._settings("maxspeed.max", 1 / _SPEED_UNITS_PER_MICROSTEP_S)
        self._speeds = {c: min(v, top_speeds.get(c) or v) for c, v in self._speeds.items()}
        self._encoders = list(self._settings("encoder.pos"))
        lows, highs, holds = map(self._settings, ("limit.min", "limit.max", "driver.current.hold"))
        warnings, counts = [], {}
        for channel, axis in self._axes.items():
            limits = lows.get(channel, -math.inf), highs.get(channel, math.inf)
            warnings += travel_warning(axis, *limits, "limit.min and limit.max")
            if holds.get(channel) == 0:
                warnings.append(
                    f"Zaber stage {channel} releases its motor at rest; set driver.current.hold."
                )
            reply = self._exchange(channel, "get pos")
            flags = self._flags(channel, reply)
            if "WR" not in flags and not reply.busy:
                counts[channel] = self._number(reply)
            warnings += self._news(channel, flags)
        return ControllerInfo(
            f"Zaber {'; '.join(devices)}",
            steps=dict.fromkeys(self._speeds, 1.0),
            top_speeds={channel: speed for channel, speed in top_speeds.items() if speed},
            warnings=tuple(warnings),
            accelerations=self._settings("accel", 1e4 / _SPEED_UNITS_PER_MICROSTEP_S),
            home_searches=dict.fromkeys(self._speeds, HomeSearch(direction=-1)),
            homes_axes_singly=True,
            counts=counts,
        )

    def check_stop_button(self) -> None:
        for channel in self._speeds:
            if "FH" in self._flags(channel, self._exchange(channel, "")):
                self._exchange(channel, "warnings clear")  # it may only have been pressed earlier
                if "FH" in self._flags(channel, self._exchange(channel, "")):
                    raise StopButtonError(
                        f"The emergency stop of Zaber stage {channel} is pressed; release it."
                    )

    def limit_homing(self, reaches: Mapping[str, float]) -> None:
        self._reaches = dict(reaches)

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        for channel in channels:
            self._exchange(channel, "warnings clear")
            self._set_speeds([channel])
            self._accepted(channel, "home", homing=True)
            odometer = SearchOdometer(channel, self._reaches.get(channel, math.inf))
            deadline = time.monotonic() + timeout_s
            with after_setting_off(channel):
                while (reply := self._accepted(channel, "get pos", homing=True)).busy:
                    odometer.note(self._number(reply))
                    self._sleep_before(deadline, channel)
            if self._flags(channel, reply) & {"WR", "WH"}:
                raise MotionError("Homing ended without a reference position", [channel])

    def move_unhomed(
        self, channel: str, distance: float, about_at: float, timeout_s: float
    ) -> None:
        def count() -> float:
            return self._number(self._accepted(channel, "get pos", homing=True))

        if "WR" in self._flags(channel, self._exchange(channel, "warnings clear")):
            self._accepted(channel, f"set pos {round(about_at)}", homing=True)
        target = round(count() + distance)
        self._set_speeds([channel])
        self._accepted(channel, f"move abs {target}", homing=True)
        with after_setting_off(channel):
            self._wait_for(channel, time.monotonic() + timeout_s)
            await_count(channel, count, target, distance, self._link.timeout_s)

    def start_move(self, targets: Mapping[str, float]) -> None:
        self._set_speeds(targets)
        self._moving = tuple(targets)
        for channel, target in targets.items():
            self._accepted(channel, f"move abs {round(target)}")

    def wait(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        for channel in self._moving:
            self._wait_for(channel, deadline)

    def positions(self) -> dict[str, float]:
        counts = self._link.with_second_try(lambda: self._counts(self._speeds, "pos"))
        suspect = self._link.with_second_try(lambda: self._slips(counts))
        if suspect and (slips := self._slips(self._counts(self._encoders, "pos"))):
            raise LostStepsError(
                f"The Zaber stage has lost steps: its encoder is {max(slips.values()):g} "
                "microsteps from its count",
                slips,
            )
        return counts

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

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

    def _settings(self, name: str, scale: float = 1.0) -> dict[str, float]:
        """By channel, for the stages that have this setting."""
        replies = {channel: self._exchange(channel, f"get {name}") for channel in self._speeds}
        return {c: scale * self._number(reply) for c, reply in replies.items() if reply.accepted}

    def _counts(self, channels: Iterable[str], setting: str) -> dict[str, float]:
        replies = self._exchange_all(channels, f"get {setting}")
        return {c: self._number(self._checked(c, f"get {setting}", r)) for c, r in replies.items()}

    def _slips(self, counts: Mapping[str, float]) -> dict[str, float]:
        """How far each encoder is from its count, for the stages at rest that disagree."""
        if not self._encoders:
            return {}
        replies = self._exchange_all(self._encoders, "get encoder.pos")
        gaps = {c: abs(self._number(r) - counts[c]) for c, r in replies.items() if not r.busy}
        return {channel: gap for channel, gap in gaps.items() if gap > _ENCODER_PLAY_MICROSTEPS}

    def _number(self, reply: _Reply) -> float:
        try:
            return float(reply.data)
        except ValueError:
            raise self._link.garbled("get", reply.data) from None

    def _wait_for(self, channel: str, deadline: float) -> None:
        while self._accepted(channel, "").busy:
            self._sleep_before(deadline, channel)

    def _sleep_before(self, deadline: float, channel: str) -> None:
        if time.monotonic() > deadline:
            raise MotionError("The move did not end in time", [channel])
        time.sleep(POLL_INTERVAL_S)

    def _accepted(self, channel: str, command: str, *, homing: bool = False) -> _Reply:
        return self._checked(channel, command, self._exchange(channel, command), homing=homing)

    def _flags(self, channel: str, reply: _Reply) -> set[str]:
        """A reply shows only its foremost flag, which may hide others or be garbled."""
        if reply.flag in ("--", "NI"):
            return set()
        listed = self._exchange(channel, "warnings")
        return set(listed.data.split()[1:]) if listed.accepted else {reply.flag}

    def _news(self, channel: str, flags: set[str]) -> list[str]:
        fresh = sorted(flag for flag in flags & set(_ADVICE) if (channel, flag) not in self._told)
        self._told |= {(channel, flag) for flag in fresh}
        return [f"Zaber stage {channel} flags {flag}: {_ADVICE[flag]}." for flag in fresh]

    def _checked(
        self, channel: str, command: str, reply: _Reply, *, homing: bool = False
    ) -> _Reply:
        flags = self._flags(channel, reply)
        self._warnings += self._news(channel, flags)
        for flag in sorted(flags):
            is_fault = flag in _FAULT_FLAGS or flag.startswith("F")
            if is_fault and not (homing and flag in _FLAGS_UNTIL_MOVED):
                meaning = _FAULT_FLAGS.get(flag, "see Zaber's list of warning flags")
                raise MotionError(f"The Zaber stage flags {flag}: {meaning}", [channel])
        # WH is no loss: the stage has a reference, though not from homing.
        if "WR" in flags and not homing:
            raise PositionLostError(f"Zaber stage {channel} has no reference, as after a restart.")
        if not reply.accepted:
            raise RefusedCommandError(
                f"Zaber stage {channel} refused {command!r} ({reply.data}); check the axis's "
                "channel, scale, limits and speed in the plan."
            )
        return reply

    def _exchange(self, channel: str, command: str) -> _Reply:
        def ask() -> _Reply:
            return self._exchange_all([channel], command)[channel]

        is_question = command in ("", "warnings") or command.startswith("get")
        return self._link.with_second_try(ask) if is_question else ask()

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
                raise GarbledReplyError(
                    f"A Zaber reply failed its checksum: {line!r}; check the cable."
                )
            replies[awaited.pop(int(reply[3]))] = _Reply(
                reply[4] == "OK", reply[5] == "BUSY", reply[6], reply[7].strip()
            )
        return replies
