"""Grbl 1.1h, grblHAL and FluidNC, as seen from the serial port."""

import math
import re
from collections import deque

from sim_instruments.controller import Controller
from sim_instruments.grbl_settings import TOP_RATE, GrblSettings
from sim_instruments.motor import Motor

_WORD = re.compile(r"([A-Z])([+-]?(?:\d+\.?\d*|\.\d+))")
_G_CODES = {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 94}
_HARD_LIMIT, _SOFT_LIMIT, _SWITCH_NOT_FOUND = 1, 2, 9
_SEARCH_TRAVELS = 1.5


class GrblController(Controller):
    first_position_digit = r"(?:(?<=Pos:)|(?<=Pos:-))\d"
    _line: str
    _previous: str
    _halted: bool
    _owes_report: bool
    _homes_all: bool
    _answer_at_rest: bool

    def __init__(self, motors: dict[str, Motor], *, hal: bool = False) -> None:
        self.hal = hal
        self._on_switch: set[str] = set()  # axes that a reset has left on their home switch
        self.settings = GrblSettings()
        self.bootloader_s = 0.0  # a byte within this time of a boot holds the bootloader
        self.bootloader_hold_s = 9.0
        self._boots_at: float | None = None
        self.axes = "XYZABC"[: max([3, *("XYZABC".index(axis) + 1 for axis in motors)])]
        self.homing_enabled = True
        self.single_axis_homing = hal
        self.homing_cycles = ["Z", self.axes.replace("Z", "")]
        self.locks_until_homed = not hal
        self.loses_limit_alarm = False  # a hard limit then shows only as a reset
        self.reboots_on_open = False
        self.reports_late = False  # a report asked for during a dwell then trails its "ok"
        self.reports_work_position = False
        self.reports_inches = False
        self.work_offset = dict.fromkeys(self.axes, 0.0)
        super().__init__({axis: motors.get(axis) or Motor(step=0.001) for axis in self.axes})

    def power_up(self) -> None:
        self.settings.unlimited_axes.clear()  # FluidNC keeps such a change only in its memory
        self._alarm = self.homing_enabled and self.locks_until_homed
        said = len(self._output)
        self._restart()
        if self.bootloader_s:
            del self._output[said:]
            self._boots_at = self.now() + self.bootloader_s

    def press_stop_button(self) -> None:
        """The reset pin acts on its edge. Stock Grbl takes no further notice of it."""
        self._soft_reset()
        super().press_stop_button()

    def port_opened(self) -> None:
        super().port_opened()
        if self.reboots_on_open:
            self.reboot()

    @property
    def busy(self) -> bool:
        running = bool(self._moves or self._in_motion or self._answer_at_rest) and not self._held
        return running or self._boots_at is not None

    def receive(self, text: str) -> None:
        if self._boots_at is not None:
            self._boots_at = self.now() + self.bootloader_hold_s
            return
        for character in text:
            if character == "\x18":
                self._soft_reset()
            elif self._halted and not self.hal:
                continue
            elif character == "?" and self.reports_late and self._answer_at_rest:
                self._owes_report = True
            elif character == "?":
                self._report()
            elif character == "!":
                self._hold()
            elif character == "~":
                self._held = False
            elif character in "\r\n":
                if not (self.hal and character == "\n" and self._previous == "\r"):
                    self._lines.append(self._line)
                self._line = ""
                self.advance()
            elif " " < character < "\x7f":
                self._line += character.upper()
            self._previous = character

    def advance(self) -> None:
        if self._boots_at is not None and self.now() >= self._boots_at:
            self._boots_at = None
            self._restart()
        while not self._held:
            self._run_motion()
            at_rest = not (self._in_motion or self._moves or self._homing)
            if self._answer_at_rest and at_rest:
                self._answer_at_rest = False
                if self._homes_all:
                    self._homes_all = False
                    self._run_startup_line()
                self.send("ok\r\n")
                if self._owes_report:
                    self._report()
            if self._answer_at_rest or not self._lines:
                return
            line = self._lines.popleft()
            error = self._execute(line)
            if error:
                self.refusals.append(line)
                self.send(f"error:{error}\r\n")
            elif not self._answer_at_rest and not self._halted:
                self.send("ok\r\n")

    def _restart(self) -> None:
        self._line = self._previous = ""
        self._lines: deque[str] = deque()
        self._moves: deque[tuple[dict[str, float], float]] = deque()
        self._homing: deque[str] = deque()
        self._in_motion: dict[str, float] = {}
        self._homing_now = self._answer_at_rest = self._held = self._halted = False
        self._owes_report = self._homes_all = False
        self._feed = self._motion_feed = 0.0
        self._relative = self._inches = False
        self._rapid = True
        self._sticky_error = self._reports = 0
        banner = (
            "GrblHAL 1.1f ['$' or '$HELP' for help]" if self.hal else "Grbl 1.1h ['$' for help]"
        )
        self.send(f"\r\n{banner}\r\n")
        if self._alarm and self.hal and self.locks_until_homed:
            self.send("ALARM:11\r\n[MSG:Homing cycle required]\r\n")
        elif self._alarm:
            self.send("[MSG:'$H'|'$X' to unlock]\r\n")
        else:
            self._run_startup_line()

    def _run_startup_line(self) -> None:
        if line := self.settings.startup_line:
            self._g_code(line.replace(" ", ""))
            self.send(f">{line}:ok\r\n")

    def _soft_reset(self) -> None:
        if any(motor.moving for motor in self.motors.values()):
            self._on_switch = self._closed_switches()
            self.send(f"ALARM:{6 if self._homing_now else 3}\r\n")
            self._alarm = True
            for motor in self.motors.values():
                motor.stop()
        self._alarm |= self._demands_homing()
        if self._answer_at_rest and not self.hal:
            self.send("ok\r\n")  # stock Grbl acknowledges the line that the reset cut short
        self._restart()

    def _demands_homing(self) -> bool:
        homed = all(self.motors[axis].homed for axis in "".join(self.homing_cycles))
        is_grblhal = self.hal and not self.settings.fluidnc
        return is_grblhal and self.homing_enabled and self.locks_until_homed and not homed

    def _hold(self) -> None:
        if self._alarm or self._homing_now:
            return
        self._held = True
        if self._in_motion:
            self._moves.appendleft((self._in_motion, self._motion_feed))
            self._in_motion = {}
        for motor in self.motors.values():
            motor.stop()

    def _run_motion(self) -> None:
        while not any(motor.reports_moving for motor in self.motors.values()):
            tripped = any(self.motors[axis].switch_met for axis in self._in_motion)
            alarmed = any(self.motors[axis].alarmed for axis in self._in_motion)
            missed = self._homing_now and not all(self.motors[a].homed for a in self._in_motion)
            self._in_motion, self._homing_now = {}, False
            if tripped or alarmed:
                self._critical_alarm(_HARD_LIMIT if tripped else _SOFT_LIMIT)
            elif missed:
                self.send(f"ALARM:{_SWITCH_NOT_FOUND}\r\n")
                self._alarm = True
                self._soft_reset()
            elif self._homing:
                self._start_cycle(self._homing.popleft())
            elif self._moves:
                self._in_motion, self._motion_feed = self._moves.popleft()
                self._on_switch = set()
                gaps = {a: abs(t - self.motors[a].count) for a, t in self._in_motion.items()}
                length = math.hypot(*gaps.values())
                # The axis with the longest way is the first to reach the board's limit.
                most = self.settings.rate * length / max(gaps.values()) if length else math.inf
                self._motion_feed = min(self._motion_feed, most)
                for axis, target in self._in_motion.items():
                    share = gaps[axis] / length if gaps[axis] else 1.0
                    self.motors[axis].move_to(target, share * self._motion_feed / 60)
            else:
                return

    def _start_cycle(self, axes: str) -> None:
        """They search together, each from a count of zero, and as slowly as the slowest."""
        self._homing_now, self._on_switch = True, set()
        settings, motors = self.settings, [self.motors[axis] for axis in axes]
        slowest = min(motor.homing_speed or math.inf for motor in motors)
        for axis, motor in zip(axes, motors, strict=True):
            motor.define_count(0.0)
            motor.homed = False
            motor.seek_home(settings.homing_rate / 60, _SEARCH_TRAVELS * settings.travel, slowest)
            self._in_motion[axis] = motor.home

    def _closed_switches(self) -> set[str]:
        """An axis that has found its switch waits on it for the others of its cycle."""
        waiting = {a for a in self._in_motion if self._homing_now and self.motors[a].homed}
        met = {axis for axis, motor in self.motors.items() if motor.switch_met and not motor.moving}
        return waiting | met | self._on_switch

    def _critical_alarm(self, code: int) -> None:
        self._moves.clear()
        self._homing.clear()
        self._lines.clear()
        if self.loses_limit_alarm:
            self._restart()
            return
        self._alarm = self._halted = True
        self._answer_at_rest = False
        self.send(f"ALARM:{code}\r\n[MSG:Reset to continue]\r\n")

    def _report(self) -> None:
        self._owes_report = False
        if self._homing_now and not (self.hal and self.settings.reports_while_homing):
            return
        if self._homing_now:
            state = "Home"
        elif self._alarm or self._held:
            braking = any(motor.moving for motor in self.motors.values())
            state = "Alarm" if self._alarm else f"Hold:{int(braking)}"
        else:
            state = "Run" if self._in_motion else "Idle"
        counts = [motor.count for motor in self.motors.values()]
        offsets = list(self.work_offset.values())
        if self.reports_work_position:
            work = [count - offset for count, offset in zip(counts, offsets, strict=True)]
            fields = [f"WPos:{self._coordinates(work)}"]
        else:
            fields = [f"MPos:{self._coordinates(counts)}"]
        if self.hal:
            fields.append("Bf:100,1023")
        fields.append("FS:0,0")
        if pins := "".join(sorted(self._closed_switches())) + "R" * self.stop_button:
            fields.append(f"Pn:{pins}")
        if self._reports % 10 == self.hal:  # grblHAL leaves it out of the first report
            fields.append(f"WCO:{self._coordinates(offsets)}")
        if self.hal and not self._reports:
            fields += ["Ov:100,100,100", "A:", "TLR:0"]
        self._reports += 1
        self.send(f"<{state}|{'|'.join(fields)}>\r\n")

    def _coordinates(self, values: list[float]) -> str:
        return ",".join(f"{v / 25.4:.4f}" if self.reports_inches else f"{v:.3f}" for v in values)

    def _execute(self, line: str) -> int:
        """Return an error code, or 0 for success."""
        if len(line) > 79 and not self.hal:
            return 11
        if self._halted:
            return 79
        if not line or line.startswith("$"):
            self._sticky_error = 0
            return self._system_command(line[1:]) if line else 0
        if self._alarm:
            return 9
        if self._sticky_error:
            return self._sticky_error
        error = self._g_code(line)
        self._sticky_error = error if self.hal else 0
        return error

    def _system_command(self, command: str) -> int:
        if self._in_motion and command != "I":
            return 8
        if command == "I":
            options = "VNMSL" + "H" * self.single_axis_homing + "Z" * self.settings.forces_origin
            version = "1.1f.20260817" if self.hal else "1.1h.20190830"
            version = "3.9 FluidNC v3.9.9" if self.settings.fluidnc else version
            self.send(f"[VER:{version}:]\r\n[OPT:{options},15,128]\r\n")
            if self.hal and not self.settings.fluidnc:
                self.send(f"[AXS:{len(self.axes)}:{self.axes}]\r\n[FIRMWARE:grblHAL]\r\n")
        elif command == "$":
            for number, value in self._listed_settings().items():
                self.send(f"${number}={value}\r\n")
        elif (answer := self.settings.answer(command, self.motors)) is not None:
            self.send(answer)
        elif command == "X":
            if (
                self.hal
                and not self.settings.fluidnc
                and (self.stop_button or self._demands_homing())
            ):
                return 18 if self.stop_button else 46
            self._alarm = False
            self.send("[MSG:Caution: Unlocked]\r\n")
        elif command.startswith("H"):
            return self._home(command[1:])
        else:
            return 3
        return 0

    def _listed_settings(self) -> dict[int, object]:
        reports_homing = self.hal and self.settings.reports_while_homing
        listed = self.settings.listed(list(self.motors.values())) | {
            10: int(not self.reports_work_position) + 4096 * reports_homing,
            13: int(self.reports_inches),
            22: int(self.homing_enabled),
        }
        if self.hal and not self.settings.fluidnc and self.homing_enabled:
            flags = (True, self.single_axis_homing, self.locks_until_homed)
            listed[22] = sum(flag << bit for bit, flag in enumerate(flags))
            for number, cycle in enumerate(self.homing_cycles, 44):
                listed[number] = sum(1 << self.axes.index(axis) for axis in cycle)
        return dict(sorted(listed.items()))

    def _home(self, axis: str) -> int:
        if not self.homing_enabled:
            return 5
        if axis and not (self.single_axis_homing and axis in self.motors):
            return 3
        if self.stop_button and self.hal and not self.settings.fluidnc:
            return 18
        self._homes_all = not axis
        if self.hal:  # which reports the start of homing unasked
            self._homing_now = True
            self._report()
        self._homing.extend([axis] if axis else self.homing_cycles)
        self._alarm, self._answer_at_rest = False, True
        return 0

    def _allows(self, axis: str, target: float) -> bool:
        """Only grblHAL knows that soft limits mean nothing before homing."""
        motor = self.motors[axis]
        is_exempt = self.hal and not self.settings.fluidnc and not motor.homed
        return is_exempt or self.settings.allows(axis, motor, target)

    def _g_code(self, line: str) -> int:
        if leftover := _WORD.sub("", line):
            return 2 if leftover[0].isalpha() else 1
        words = [(letter, float(number)) for letter, number in _WORD.findall(line)]
        codes = {number for letter, number in words if letter == "G"}
        values = {letter: number for letter, number in words if letter != "G"}
        if unknown := set(values) - set(self.axes + "FP"):
            return 36 if self.hal and unknown <= set("ABC") else 20
        if codes - _G_CODES:
            return 20
        if any(pair <= codes for pair in ({0, 1}, {4, 53}, {20, 21}, {90, 91})):
            return 21
        if len(values) < sum(letter != "G" for letter, _ in words):
            return 25
        if 4 in codes:
            self._answer_at_rest = "P" in values
            return 0 if "P" in values else 28
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        self._rapid = 0 in codes or (self._rapid and 1 not in codes)
        scale = 25.4 if self._inches else 1.0
        self._feed = values["F"] * scale if "F" in values else self._feed
        targets = {axis: values[axis] * scale for axis in self.axes if axis in values}
        if (targets or 1 in codes) and not self._rapid and self._feed <= 0:
            return 22
        if not targets:
            return 0
        if 53 not in codes:
            for axis in targets:
                targets[axis] += (
                    self.motors[axis].count if self._relative else self.work_offset[axis]
                )
        end = {axis: motor.count for axis, motor in self.motors.items()} | targets
        if not all(self._allows(axis, count) for axis, count in end.items()):  # moving or not
            self._critical_alarm(_SOFT_LIMIT)
        elif not self.fault_strikes([self.motors[axis] for axis in targets]):
            self._moves.append((targets, TOP_RATE if self._rapid else min(self._feed, TOP_RATE)))
        return 0
