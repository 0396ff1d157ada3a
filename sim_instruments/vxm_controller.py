"""A Velmex VXM, as seen from the serial port: commands fill a program, and R runs all of it."""

import re
from collections import deque

from sim_instruments.controller import Controller
from sim_instruments.motor import Motor

_STORED = re.compile(r"(IA|I|S|A)([1-4])M(-?\d+)")
_MOST_STORED_COMMANDS = 64  # 256 bytes, at four a move
_RANGES = {
    "I": (-16_777_215, 16_777_215),
    "IA": (-8_388_608, 8_388_607),
    "S": (1, 6000),
    "A": (1, 127),
}
_POSITION_QUERIES = {"X": "1", "Y": "2", "Z": "3", "T": "4"}


class VxmController(Controller):
    first_position_digit = r"(?<=^[+-])\d"

    def __init__(self, motors: dict[str, Motor]) -> None:
        # ±2 is for a home switch, which stops only a search. The modes outlive a restart.
        self.limit_modes = {n: -2 if motor.table_switch else 0 for n, motor in motors.items()}
        super().__init__(motors)

    def power_up(self) -> None:
        self._on_line = self._echo = self._running = False
        self._limit_reports = 0
        self._word = ""
        self._program: list[tuple[str, str, str]] = []
        self._left_to_run: deque[tuple[str, str, str]] = deque()
        self._motor: Motor | None = None
        self._speeds = dict.fromkeys(self.motors, 2000)

    @property
    def busy(self) -> bool:
        return self._running

    def receive(self, text: str) -> None:
        for character in text:
            if self._echo:
                self.send(character)
            if character in ",.\r":
                word, self._word = self._word, ""
                if word and self._on_line:
                    self._take(word)
            elif self._word or (character in "ISAOBgs" and self._on_line):
                self._word += character.strip()
            else:
                self._immediate(character)
                self.advance()

    def advance(self) -> None:
        while self._running and not (self._motor and self._motor.reports_moving):
            if self._motor and self._motor.alarmed:
                self.send("\xcbB")  # it has lost its second controller, and resets
                self.reboot()
                return
            if self._motor and self._motor.switch_met and self._limit_reports & 1:
                self.send("O")
                if self._limit_reports == 3:
                    self._left_to_run.clear()
            self._motor = None
            if self._left_to_run:
                self._perform(*self._left_to_run.popleft())
            else:
                self._running = False
                self.send("^")

    def _immediate(self, character: str) -> None:
        if character == "V":
            self.send("B" if self._running else "R" if self._on_line else "J")
        elif character in "EF":
            self._on_line, self._echo = True, character == "E"
        elif character in _POSITION_QUERIES:
            motor = self.motors.get(_POSITION_QUERIES[character])
            self.send(f"{round(motor.count) if motor else 0:+08d}\r")
        elif not self._on_line:
            return
        elif character in "DK":
            if self._motor:
                self._motor.stop()
            if character == "K":
                self._left_to_run.clear()
        elif self._running:
            self.refusals.append(character)
        elif character == "Q":
            self._on_line = self._echo = False
        elif character == "C":
            self._program = []
        elif character == "N":
            for motor in self.motors.values():
                motor.define_count(0)
        elif character == "R":
            self._left_to_run, self._running = deque(self._program), True
        elif character.strip():
            self.refusals.append(character)

    def _take(self, word: str) -> None:
        stored = _STORED.fullmatch(word)
        if word == "getD0":
            self.send("2.08\r")
        elif re.fullmatch(r"getL[1-4]M", word) and word[4] in self.motors:
            self.send(f"{self.limit_modes[word[4]]}\r")
        elif re.fullmatch(r"O[0-3]", word):
            self._limit_reports = int(word[1])
        elif re.fullmatch(r"setL[1-4]M(0|-?[12])", word) and word[4] in self.motors:
            self.limit_modes[word[4]] = int(word[6:])
        elif (
            stored is None
            or stored[2] not in self.motors
            or self._running
            or not _RANGES[stored[1]][0] <= int(stored[3]) <= _RANGES[stored[1]][1]
        ):
            self.refusals.append(word)
        elif len(self._program) >= _MOST_STORED_COMMANDS:
            self.send("\xcbM")
        else:
            self._program.append((stored[1], stored[2], stored[3]))

    def _perform(self, kind: str, number: str, value: str) -> None:
        motor, speed = self.motors[number], self._speeds[number]
        if kind == "S":
            self._speeds[number] = int(value)
        elif kind == "IA" and value == "-0":
            motor.define_count(0)
        elif kind == "I" and int(value) == 0:
            self._motor = motor
            motor.seek_switch(-1 if value.startswith("-") else 1, speed)
        elif kind == "I" or (kind == "IA" and not self.fault_strikes([motor])):
            self._motor = motor
            move = motor.move_to if abs(self.limit_modes[number]) == 2 else motor.move_to_switch
            if distance := int(value) - (0 if kind == "I" else motor.count):
                move(motor.count + distance, speed)
            else:
                motor.move_to(motor.count, speed)
