"""Grbl 1.1, grblHAL and FluidNC."""

import math
import re
import time
from collections.abc import Mapping, Sequence

from drivers.errors import (
    InstrumentError,
    LinkError,
    MotionError,
    PositionLostError,
)
from drivers.grbl_replies import (
    ALARMS,
    RESET_ALARMS,
    Status,
    coordinates,
    locked,
    parse_status,
    raise_if_stopped,
    refusal,
)
from drivers.grbl_search import TimedSearch
from drivers.grbl_setup import AXES, HOMING_SLACK_S, GrblSetup
from drivers.homing import SearchOdometer, after_setting_off, await_count
from drivers.options import check_axes, check_options
from drivers.protocols import ControllerInfo, PositionerSetup, PositionerTraits
from drivers.serial_link import POLL_INTERVAL_S, SerialLink

_STATUS, _HOLD, _RESET, _FULL_FEED = b"?", b"!", b"\x18", b"\x90"
_STATUS_INTERVAL_S = 0.2  # the firmware's authors advise no more than 5 Hz
_HELD_BOOT_WAITS = 5  # a bootloader that has heard a byte waits some 9 s for the next
_REPORTS_BETWEEN_OFFSETS = 32
_WORKING_STATES = ("Idle", "Run")
_BANNER = re.compile(r"Grbl(HAL)? ")
_HOMING_REQUIRED = "ALARM:11"  # grblHAL's reminder after a reset; its state says the same


class Grbl:
    traits = PositionerTraits(homes_together=("X", "Y"))
    _setup: GrblSetup

    def __init__(self, setup: PositionerSetup) -> None:
        check_axes("grbl", setup, f"[{AXES}]", '"X", "Y" or "Z"')
        options = dict(setup.options)
        self._cycles = str(options.pop("homing_cycles", ""))
        if not re.fullmatch(f"([{AXES}]+(,[{AXES}]+)*)?", self._cycles):
            raise InstrumentError(
                f'Write the grbl option homing_cycles like "Z,XY", not {self._cycles!r}.'
            )
        check_options("grbl", options, {"boot_wait_ms": range(60_001), "homing_cycles": ()})
        self._boot_wait_s = int(options.get("boot_wait_ms", 2000)) / 1000
        self._link = SerialLink(setup, 115200)
        self._axes = setup.axes
        self._speeds = {axis.channel: axis.speed for axis in setup.axes}
        self._reaches: dict[str, float] = {}
        self._work_offset: list[float] | None = None
        self._last_positions: dict[str, float] = {}
        self._moving: tuple[str, ...] = ()
        self._has_feed_rate = self._may_be_moving = self._has_hard_limits = False

    def connect(self) -> ControllerInfo:
        self._link.open()
        self._last_positions, self._work_offset = {}, None
        self._has_feed_rate = self._may_be_moving = False
        status = self._await_boot()
        raise_if_stopped(status)
        # A reset runs the start-up lines, except in an alarm.
        if status.state != "Idle":
            self._halt()
        self._link.write(_FULL_FEED)
        # The first line also spoils any half line that a killed program left behind.
        build = self._optional("$I") or self._command("$I")
        if not any(line.startswith("[VER:") for line in build):
            raise self._link.garbled("$I", " ".join(build))
        self._setup = GrblSetup(self._optional, build, self._axes, self._cycles)
        self._has_hard_limits = self._setup.has_hard_limits
        return self._setup.info(self._counts_in_any_state())

    def check_stop_button(self) -> None:
        """Stock Grbl and FluidNC would home with the reset pin held."""
        raise_if_stopped(self._status())

    def unlock(self) -> None:
        raise_if_stopped(status := self._status())
        if status.state.startswith("Alarm"):
            self._command("$X")

    def limit_homing(self, reaches: Mapping[str, float]) -> None:
        self._reaches = dict(reaches)

    def home(self, channels: Sequence[str], timeout_s: float) -> None:
        commands: dict[str, tuple[str, ...]]
        if self._setup.homes_single_axes:
            commands = {f"$H{channel}": (channel,) for channel in channels}
        else:
            self._setup.check_homing_order(channels)
            commands = {"$H": tuple(channels)}
        for command, self._moving in commands.items():
            self.check_stop_button()
            self._last_positions = {}
            try:
                self._search(command, timeout_s)
            except MotionError:
                self._reset()  # at once, since a hold does not end a search
                raise
            self._may_be_moving = False

    def move_unhomed(
        self, channel: str, distance: float, about_at: float, timeout_s: float
    ) -> None:
        self.unlock()
        counts = self._counts_in_any_state()
        target = counts[channel] + distance
        # Soft limits mean nothing on a false count, and would leave only the wrong way home.
        limits = self._setup.soft_limits_against(counts | {channel: target})
        try:
            for switch_off, _ in limits:
                self._command(switch_off)
            self.start_move({channel: target})
            self.wait(timeout_s)
            patience_s = self._link.timeout_s
            await_count(channel, lambda: self.positions()[channel], target, distance, patience_s)
        finally:
            with after_setting_off(channel):
                for _, switch_on in limits:
                    self.stop()
                    self._command(switch_on)

    def start_move(self, targets: Mapping[str, float]) -> None:
        origin = self._last_positions or self.positions()
        distances = {axis: abs(target - origin[axis]) for axis, target in targets.items()}
        # F is the speed along the combined path: choose it so that no axis passes its own.
        duration_s = max(distance / self._speeds[axis] for axis, distance in distances.items())
        speed = math.hypot(*distances.values()) / duration_s if duration_s else 0.0
        feed = 60 * max(speed, min(self._speeds[axis] for axis in targets))
        words = " ".join(f"{axis}{target:.4f}" for axis, target in targets.items())
        self._moving, self._last_positions, self._may_be_moving = tuple(targets), {}, True
        self._command(f"G21 G90 G94 G53 G1 {words} F{max(feed, 0.01):.2f}")
        self._has_feed_rate = True

    def wait(self, timeout_s: float) -> None:
        # A move's "ok" means queued; a dwell's comes when the motion is over.
        self._link.write(b"G4 P0.01\n")
        deadline = time.monotonic() + timeout_s
        idle_reports = 0
        has_ended = was_unusual = was_silent = False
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
                    if was_silent:
                        raise self._link.silence("?")
                    asked_at, was_silent = None, True
            elif line == "ok":
                has_ended = True
            elif line.startswith("error:"):
                raise refusal("G4", line)
            elif line.startswith("<"):
                asked_at, was_silent = None, False
                status = self._parse(line)
                is_usual = status is not None and status.state in _WORKING_STATES
                # The next report settles whether an unusual one was only garbled.
                if status is not None and (is_usual or was_unusual):
                    self._checked(status)
                was_unusual = not is_usual
                idle_reports = idle_reports + 1 if status and status.state == "Idle" else 0
                if idle_reports > 3:
                    raise PositionLostError("The GRBL controller forgot a move: it has restarted.")
        self._may_be_moving = False

    def positions(self) -> dict[str, float]:
        status = self._status()
        counts = self._machine_position(status) if status.state in _WORKING_STATES else None
        if counts is None:  # reports carry no checksum, so it may only have been garbled
            counts = self._counts(self._checked(self._status()))
        self._last_positions = counts
        if self._has_feed_rate and not any(self._last_positions.values()):
            self._command("G1")  # zero is also what a restart reads, but that forgets F
        return dict(self._last_positions)

    def stop(self) -> None:
        if not self._may_be_moving:
            status = self._status_whatever_happens()
            if status is not None and status.state.startswith(("Idle", "Alarm")):
                return
        self._halt()

    def close(self) -> None:
        self._link.close()

    def _await_boot(self) -> Status:
        """Many boards reboot when the port opens, and each byte holds a Mega in its bootloader."""
        self._await_banner(self._boot_wait_s)
        if status := self._status_whatever_happens(self._link.timeout_s):
            return status
        self._link.write(_RESET)  # after a limit, stock Grbl answers to nothing else
        self._await_banner(self._link.timeout_s + _HELD_BOOT_WAITS * self._boot_wait_s)
        if status := self._status_whatever_happens(self._link.timeout_s):
            return status
        raise self._link.silence("?")

    def _await_banner(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while (line := self._link.read_line(deadline - time.monotonic())) is not None:
            if _BANNER.match(line):
                return

    def _halt(self) -> None:
        """Hold, wait for the deceleration, then reset: that drops the queue and keeps position."""
        self._link.write(_HOLD)
        deadline = time.monotonic() + self._link.timeout_s
        while time.monotonic() < deadline:
            status = self._status_whatever_happens()  # None while homing, which only a reset ends
            if status is None or status.state not in ("Run", "Hold:1", "Jog"):
                break
            time.sleep(POLL_INTERVAL_S)
        self._reset()

    def _search(self, command: str, timeout_s: float) -> None:
        """Grbl reports nothing while it homes, nor by default does grblHAL; then time tells."""
        reaches = {axis: self._reaches.get(axis, math.inf) for axis in self._moving}
        timed = TimedSearch(self._setup, reaches)
        deadline, counts = time.monotonic() + timeout_s, self._counts_in_any_state()
        is_home = self._homes_within(command, reaches, timed.allowed_s(), deadline)
        with after_setting_off(*reaches):
            while not is_home:
                self._reset()
                before, counts = counts, self._counts_in_any_state()
                raise_if_stopped(status := self._status())
                timed.take_stock(before, counts, self._pressed_switches(status))
                is_home = self._homes_within(command, reaches, timed.allowed_s(), deadline)

    def _homes_within(
        self, command: str, reaches: Mapping[str, float], silence_s: float, deadline: float
    ) -> bool:
        """False if the board is still homing after `silence_s`, and gives no position."""
        odometers = {axis: SearchOdometer(axis, reach) for axis, reach in reaches.items()}
        self._may_be_moving = True
        self._link.write(command.encode() + b"\n")
        overdue_at = time.monotonic() + silence_s + HOMING_SLACK_S
        has_asked = False
        while (line := self._next_line(_STATUS_INTERVAL_S)) != "ok":
            if time.monotonic() > deadline:
                raise MotionError("Homing did not end within homing_timeout_s", self._moving)
            if line is None and time.monotonic() > overdue_at:
                return False
            if line is None:
                self._link.write(_STATUS)
                has_asked = True
            elif line.startswith("error:"):
                raise refusal(command, line)
            elif (status := self._parse(line)) and (counts := self._machine_position(status)):
                overdue_at = max(overdue_at, time.monotonic() + HOMING_SLACK_S)
                for axis in self._pressed_switches(status):
                    odometers.pop(axis, None)  # its count runs on while it waits for the others
                for axis, odometer in odometers.items():
                    odometer.note(counts[axis])
        if has_asked:
            self._command("")  # a report that trails the "ok" comes before this one's
        return True

    def _reset(self) -> None:
        self._link.write(_RESET)
        self._last_positions, self._has_feed_rate, self._may_be_moving = {}, False, False
        self._await_banner(self._link.timeout_s)
        # FluidNC's banner can be anything, so a status report is the proof of life.
        if self._status_whatever_happens(self._link.timeout_s) is None:
            raise self._link.silence("a reset")

    def _command(self, command: str) -> list[str]:
        *lines, verdict = self._reply_to(command)
        if verdict != "ok":
            raise refusal(command, verdict)
        return lines

    def _optional(self, command: str) -> list[str]:
        *lines, verdict = self._reply_to(command)
        if verdict != "ok":
            self._reply_to("")  # or grblHAL would repeat the error for the next G-code
        return lines

    def _reply_to(self, command: str) -> list[str]:
        self._link.write(command.encode() + b"\n")  # CR LF would earn two "ok" from stock Grbl
        deadline = time.monotonic() + self._link.timeout_s
        lines = []
        while (line := self._next_line(deadline - time.monotonic())) is not None:
            lines.append(line)
            if line == "ok" or line.startswith("error:"):
                return lines
        raise self._link.silence(command)

    def _next_line(self, timeout_s: float) -> str | None:
        line = self._link.read_line(timeout_s)
        if line and _BANNER.match(line):
            self._raise_if_on_a_switch(self._status_whatever_happens(self._link.timeout_s))
            raise PositionLostError("The GRBL controller restarted.")
        if line and line.startswith("ALARM:") and line != _HOMING_REQUIRED:
            raise self._alarm(line)
        return line

    def _alarm(self, line: str) -> InstrumentError:
        code = line.removeprefix("ALARM:")
        channels = self._moving
        if code in RESET_ALARMS:
            return PositionLostError(f"The GRBL controller raised {line}: {ALARMS[code]}.")
        if code == "1":  # only the pin report, after a reset, tells which switch it was
            try:
                self._link.read_line(self._link.timeout_s)  # a reset before this message is lost
                self._reset()
                status = self._status_whatever_happens()
            except LinkError:
                status = None
            channels = self._pressed_switches(status) or channels
        meaning = ALARMS.get(code, "see the firmware's list of alarms")
        return MotionError(f"The GRBL controller raised {line}: {meaning}", channels)

    def _pressed_switches(self, status: Status | None) -> tuple[str, ...]:
        pins = status.fields.get("Pn", "") if status else ""
        return tuple(axis for axis in self._speeds if axis in pins)

    def _raise_if_on_a_switch(self, status: Status | None) -> None:
        """A hard limit resets the firmware. With its alarm line lost, it passes for a restart."""
        if self._has_hard_limits and (pressed := self._pressed_switches(status)):
            raise MotionError("The GRBL controller stopped on a limit switch", pressed)

    def _checked(self, status: Status) -> Status:
        if status.state.startswith("Alarm"):
            if self._has_feed_rate:  # before its first move, it may just be waiting to be homed
                self._raise_if_on_a_switch(status)
            raise locked()
        if status.state not in _WORKING_STATES:
            raise MotionError(f"The GRBL controller is in state {status.state}", self._moving)
        return status

    def _status(self) -> Status:
        for _ in range(2):
            self._link.write(_STATUS)
            deadline = time.monotonic() + self._link.timeout_s
            while (line := self._next_line(deadline - time.monotonic())) is not None:
                if status := self._parse(line):
                    return status
                if "|" in line and not line.startswith("["):  # the remains of a report
                    break
        raise self._link.silence("?") if line is None else self._link.garbled("?", line)

    def _status_whatever_happens(self, timeout_s: float = 0.3) -> Status | None:
        self._link.write(_STATUS)
        deadline = time.monotonic() + timeout_s
        while (line := self._link.read_line(deadline - time.monotonic())) is not None:
            if status := self._parse(line):
                return status
            if _BANNER.match(line):  # it was booting, and has not heard the question
                return self._status_after_boot(deadline)
        return None

    def _status_after_boot(self, deadline: float) -> Status | None:
        status = self._status_whatever_happens(max(deadline - time.monotonic(), 0.3))
        self._link.discard_input()  # in case it had heard after all
        return status

    def _parse(self, line: str) -> Status | None:
        if status := parse_status(line):
            self._work_offset = coordinates(status.fields.get("WCO", "")) or self._work_offset
        return status

    def _counts_in_any_state(self) -> dict[str, float]:
        for _ in range(_REPORTS_BETWEEN_OFFSETS):
            status = self._status()
            if "WPos" not in status.fields or self._work_offset is not None:
                break
        return self._counts(status if self._machine_position(status) else self._status())

    def _counts(self, status: Status) -> dict[str, float]:
        if (counts := self._machine_position(status)) is not None:
            return counts
        reported = len(coordinates(status.fields.get("MPos") or status.fields.get("WPos", "")))
        if reported and (missing := [a for a in self._speeds if AXES.index(a) >= reported]):
            raise InstrumentError(f"This GRBL controller has no axis {missing[0]}.")
        raise self._link.garbled("?", str(status.fields))

    def _machine_position(self, status: Status) -> dict[str, float] | None:
        values = coordinates(status.fields.get("MPos", ""))
        if "WPos" in status.fields:
            work = coordinates(status.fields["WPos"])
            values = [a + b for a, b in zip(work, self._work_offset or (), strict=False)]
        if any(AXES.index(axis) >= len(values) for axis in self._speeds):
            return None
        inches = self._setup.reports_inches
        return {
            axis: values[AXES.index(axis)] * (25.4 if inches and axis in "XYZ" else 1.0)
            for axis in self._speeds
        }
