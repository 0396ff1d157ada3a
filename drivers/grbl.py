"""Grbl 1.1, grblHAL and FluidNC."""

import itertools
import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.errors import InstrumentError, LinkError, MotionError, PositionLostError
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_AXES = "XYZABC"
_STATUS, _HOLD, _RESET = b"?", b"!", b"\x18"
_STATUS_INTERVAL_S = 0.2  # the firmware's authors advise no more than 5 Hz
_BOOT_TIME_S = 2.0
_BANNER = re.compile(r"Grbl(HAL)? ")
_HOMING_CYCLE_SETTINGS = range(44, 50)  # grblHAL's; each is a mask of the axes in one cycle
_HOMING_REQUIRED = "ALARM:11"  # grblHAL's reminder after a reset; its state says the same
_ERRORS = {
    "5": "homing is switched off; set $22=1, or set homing = false for its axes",
    "9": "it is locked by an alarm",
    "15": "the target is beyond its travel",
    "20": "it has no such axis or command",
    "36": "it has no such axis",
}
_ALARMS = {
    "1": "a limit switch tripped",
    "2": "the target is beyond its soft limits",
    "3": "it was reset while moving",
    "6": "homing was cut short",
    "7": "a door opened during homing",
    "8": "the home switch did not release",
    "9": "the home switch was not found",
}


@dataclass(frozen=True)
class _Status:
    state: str
    fields: dict[str, str]


class Grbl:
    traits = PositionerTraits(homes_together=("X", "Y"))

    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("grbl", setup, f"[{_AXES}]", '"X", "Y" or "Z"')
        check_options("grbl", setup.options, {})
        self._link = SerialLink(setup, 115200)
        self._speeds = {axis.channel: axis.speed for axis in setup.axes}
        self._settings: dict[str, str] = {}
        self._homes_single_axes = False
        self._work_offset = [0.0] * len(_AXES)
        self._last_positions: dict[str, float] = {}
        self._moving: tuple[str, ...] = ()
        self._has_feed_rate = False

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._last_positions = {}
        # Many boards reboot when the port opens, and are deaf meanwhile.
        deadline = time.monotonic() + self._link.timeout_s + _BOOT_TIME_S
        while self._status_whatever_happens() is None:
            if time.monotonic() > deadline:
                self._reset()  # after a limit, stock Grbl answers to nothing else
                break
        self.stop()  # also drops any half line that a killed program left behind
        build = self._command("$I")
        self._settings = dict(
            line[1:].split("=", 1) for line in self._command("$$") if re.match(r"\$\d+=", line)
        )
        self._homes_single_axes = any(re.match(r"\[OPT:[^,]*H|.*FluidNC", line) for line in build)
        names = [line.strip("[]") for line in build if line.startswith(("[VER:", "[FIRMWARE:"))]
        if not names:
            raise self._link.garbled("$I", " ".join(build))
        warnings = []
        if self._settings.get("1", "255") != "255":
            warnings.append(
                "The GRBL controller releases its motors between moves, which can lose "
                "microsteps; set $1=255."
            )
        reported_to = 0.00254 if self._settings.get("13") == "1" else 0.001
        return ControllerInfo(
            identity=" ".join(["Grbl", *names]),
            steps={axis: max(1 / n, reported_to) for axis, n in self._axis_settings(100).items()},
            top_speeds={axis: rate / 60 for axis, rate in self._axis_settings(110).items()},
            warnings=tuple(warnings),
        )

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        commands: dict[str, tuple[str, ...]]
        if self._homes_single_axes:
            commands = {f"$H{channel}": (channel,) for channel in channels}
        else:
            self._check_homing_order(channels)
            commands = {"$H": tuple(channels)}
        for command, self._moving in commands.items():
            self._command(command, timeout_s)
        self._last_positions = {}

    def start_move(self, targets: Mapping[str, float]) -> None:
        origin = self._last_positions or self.positions()
        distances = {axis: abs(target - origin[axis]) for axis, target in targets.items()}
        # F is the speed along the combined path: choose it so that no axis passes its own.
        duration_s = max(distance / self._speeds[axis] for axis, distance in distances.items())
        speed = math.hypot(*distances.values()) / duration_s if duration_s else 0.0
        feed = 60 * max(speed, min(self._speeds[axis] for axis in targets))
        words = " ".join(f"{axis}{target:.4f}" for axis, target in targets.items())
        self._moving, self._last_positions = tuple(targets), {}
        self._command(f"G21 G90 G94 G53 G1 {words} F{max(feed, 0.01):.2f}")
        self._has_feed_rate = True

    def wait(self, timeout_s: float) -> None:
        # A move's "ok" means queued; a dwell's comes when the motion is over.
        self._link.write(b"G4 P0.01\n")
        deadline = time.monotonic() + timeout_s
        idle_reports = 0
        has_ended = False
        asked_at: float | None = None
        # A report can trail the "ok". Left unread, it would pass for the next position.
        while not has_ended or asked_at is not None:
            if not has_ended and time.monotonic() > deadline:
                raise MotionError(f"The move did not end within {timeout_s:.0f} s", self._moving)
            line = self._next_line(_STATUS_INTERVAL_S)
            if line is None and asked_at is None:
                self._link.write(_STATUS)
                asked_at = time.monotonic()
            elif line is None:
                if time.monotonic() - (asked_at or 0) > self._link.timeout_s:
                    raise self._link.silence("?")
            elif line == "ok":
                has_ended = True
            elif line.startswith("error:"):
                raise self._refusal("G4", line)
            elif line.startswith("<"):
                asked_at = None
                idle = self._checked(self._parse(line)).state == "Idle"
                idle_reports = idle_reports + 1 if idle else 0
                if idle_reports > 3:
                    raise PositionLostError("The GRBL controller forgot a move: it has restarted.")

    def positions(self) -> dict[str, float]:
        self._link.write(_STATUS)
        deadline = time.monotonic() + self._link.timeout_s
        while (line := self._next_line(deadline - time.monotonic())) is not None:
            if line.startswith("<"):
                self._last_positions = self._machine_position(self._checked(self._parse(line)))
                if self._has_feed_rate and not any(self._last_positions.values()):
                    self._command("G1")  # zero is also what a restart reads, but that forgets F
                return dict(self._last_positions)
        raise self._link.silence("?")

    def stop(self) -> None:
        """Hold, wait for the deceleration, then reset: that drops the queue and keeps position."""
        self._link.write(_HOLD)
        deadline = time.monotonic() + self._link.timeout_s
        while time.monotonic() < deadline:
            status = self._status_whatever_happens()  # None while homing, which only a reset ends
            if status is None or status.state not in ("Run", "Hold:1", "Jog"):
                break
            time.sleep(POLL_INTERVAL_S)
        self._reset()

    def close(self) -> None:
        self._link.close()

    def _check_homing_order(self, channels: Sequence[str]) -> None:
        """A plain $H keeps the firmware's order, and only the plan's was checked for keep-outs."""
        masks = [self._settings.get(str(number), "") for number in _HOMING_CYCLE_SETTINGS]
        cycles = [
            [axis for bit, axis in enumerate(_AXES) if int(mask) >> bit & 1]
            for mask in filter(str.isdigit, masks)
        ] or [["Z"], ["X", "Y"]]
        cycles = [ours for cycle in cycles if (ours := [a for a in cycle if a in self._speeds])]
        listed = iter(channels)
        planned = [sorted(itertools.islice(listed, len(cycle))) for cycle in cycles]
        together = [cycle for cycle in cycles if len(cycle) > 1]
        if planned != cycles or list(listed) or together not in ([], [["X", "Y"]]):
            order = ", then ".join(" with ".join(cycle) for cycle in cycles) or "none of these axes"
            raise InstrumentError(
                f"This GRBL controller homes {order}; list its axes one after another in that "
                "order in positioner.homing_order, or enable single-axis homing in it."
            )

    def _reset(self) -> None:
        self._link.write(_RESET)
        self._last_positions, self._has_feed_rate = {}, False
        deadline = time.monotonic() + self._link.timeout_s
        while (line := self._link.read_line(deadline - time.monotonic())) is not None:
            if _BANNER.match(line):
                break
        # FluidNC's banner can be anything, so a status report is the proof of life.
        if self._status_whatever_happens(self._link.timeout_s) is None:
            raise self._link.silence("a reset")

    def _command(self, command: str, timeout_s: float | None = None) -> list[str]:
        self._link.write(command.encode() + b"\n")  # CR LF would earn two "ok" from stock Grbl
        deadline = time.monotonic() + (timeout_s or self._link.timeout_s)
        lines = []
        while (line := self._next_line(deadline - time.monotonic())) != "ok":
            if line is None and timeout_s:
                raise MotionError(f"Homing did not end within {timeout_s:.0f} s", self._moving)
            if line is None:
                raise self._link.silence(command)
            if line.startswith("error:"):
                raise self._refusal(command, line)
            lines.append(line)
        return lines

    def _next_line(self, timeout_s: float) -> str | None:
        line = self._link.read_line(timeout_s)
        if line and _BANNER.match(line):
            self._raise_if_on_a_switch(self._status_whatever_happens(self._link.timeout_s))
            raise PositionLostError("The GRBL controller restarted.")
        if line and line.startswith("ALARM:") and line != _HOMING_REQUIRED:
            raise self._alarm(line)
        return line

    def _alarm(self, line: str) -> MotionError:
        code = line.removeprefix("ALARM:")
        channels = self._moving
        if code == "1":  # only the pin report, after a reset, tells which switch it was
            try:
                self._link.read_line(self._link.timeout_s)  # a reset before this message is lost
                self._reset()
                status = self._status_whatever_happens()
            except LinkError:
                status = None
            channels = self._pressed_switches(status) or channels
        meaning = _ALARMS.get(code, "see the firmware's list of alarms")
        return MotionError(f"The GRBL controller raised {line}: {meaning}", channels)

    def _pressed_switches(self, status: _Status | None) -> tuple[str, ...]:
        pins = status.fields.get("Pn", "") if status else ""
        return tuple(axis for axis in self._speeds if axis in pins)

    def _raise_if_on_a_switch(self, status: _Status | None) -> None:
        """A hard limit resets the firmware. With its alarm line lost, it passes for a restart."""
        if self._settings.get("21", "0") != "0" and (pressed := self._pressed_switches(status)):
            raise MotionError("The GRBL controller stopped on a limit switch", pressed)

    def _refusal(self, command: str, line: str) -> InstrumentError:
        code = line.removeprefix("error:")
        if code == "9":  # locked, though it announced no alarm
            return self._locked()
        if code == "22":
            return PositionLostError("The GRBL controller forgot its feed rate: it has restarted.")
        meaning = _ERRORS.get(code, "see the firmware's list of errors")
        return InstrumentError(f"The GRBL controller refused {command!r} with {line}: {meaning}.")

    def _locked(self) -> PositionLostError:
        return PositionLostError("The GRBL controller is locked, as after a restart, until homed.")

    def _checked(self, status: _Status) -> _Status:
        if status.state.startswith("Alarm"):
            if self._has_feed_rate:  # before its first move, it may just be waiting to be homed
                self._raise_if_on_a_switch(status)
            raise self._locked()
        if status.state not in ("Idle", "Run"):
            raise MotionError(f"The GRBL controller is in state {status.state}", self._moving)
        return status

    def _status_whatever_happens(self, timeout_s: float = 0.3) -> _Status | None:
        self._link.write(_STATUS)
        deadline = time.monotonic() + timeout_s
        while (line := self._link.read_line(deadline - time.monotonic())) is not None:
            if re.fullmatch(r"<\w+(:\d+)?\|.*>", line):
                return self._parse(line)
        return None

    def _parse(self, line: str) -> _Status:
        state, *fields = line.strip("<>").split("|")
        status = _Status(state, dict(field.partition(":")[::2] for field in fields))
        if "WCO" in status.fields:  # sent only now and then, but within two reports of a reset
            self._work_offset = self._coordinates(status.fields["WCO"])
        return status

    def _machine_position(self, status: _Status) -> dict[str, float]:
        if "MPos" in status.fields:
            values = self._coordinates(status.fields["MPos"])
        else:
            work = self._coordinates(status.fields.get("WPos", ""))
            values = [a + b for a, b in zip(work, self._work_offset, strict=False)]
        if missing := [axis for axis in self._speeds if _AXES.index(axis) >= len(values)]:
            raise InstrumentError(f"This GRBL controller has no axis {missing[0]}.")
        inches = self._settings.get("13") == "1"
        return {
            axis: values[_AXES.index(axis)] * (25.4 if inches and axis in "XYZ" else 1.0)
            for axis in self._speeds
        }

    def _coordinates(self, text: str) -> list[float]:
        try:
            return [float(value) for value in text.split(",")]
        except ValueError:
            raise self._link.garbled("?", text) from None

    def _axis_settings(self, first_number: int) -> dict[str, float]:
        texts = {
            axis: self._settings.get(str(first_number + _AXES.index(axis)), "")
            for axis in self._speeds
        }
        numbers = {axis: re.match(r"\d+\.?\d*", text) for axis, text in texts.items()}
        return {axis: float(n[0]) for axis, n in numbers.items() if n and float(n[0]) > 0}
