"""What the simulated serial controllers share: a byte stream, motors, and faults on request."""

import re
import select
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from sim_instruments.motor import Motor

_TICK_S = 0.002


class Controller(ABC):
    """Feed it bytes with `exchange`, and call that again every few milliseconds while `busy`."""

    first_position_digit: str  # a pattern that finds it in a reply

    def __init__(self, motors: dict[str, Motor]) -> None:
        self.motors = motors
        self.fault: str | None = None  # strikes with the next move
        self.unplugged = False
        self.stop_button = False
        self.garble: Callable[[str], str] | None = None  # spoils the next reply that it changes
        self.refusals: list[str] = []  # every command that was rejected
        self._output = bytearray()
        self._drop_link = False
        self.power_up()

    @abstractmethod
    def power_up(self) -> None:
        """Take the state of a controller that has just been switched on."""

    @abstractmethod
    def receive(self, text: str) -> None:
        """Take in bytes from the host, decoded as Latin-1."""

    @abstractmethod
    def advance(self) -> None:
        """Do whatever has come due."""

    @property
    def busy(self) -> bool:
        """Whether something may be sent without being asked for."""
        return False

    def port_opened(self) -> None:
        self._output.clear()

    def exchange(self, data: bytes = b"") -> bytes:
        self.advance()
        if data:
            self.receive(data.decode("latin-1"))
            self.advance()
        output, self._output = bytes(self._output), bytearray()
        return output

    def converse(
        self,
        connection: socket.socket,
        unwrap: Callable[[bytes], bytes] = bytes,
        wrap: Callable[[bytes], bytes] = bytes,
    ) -> None:
        """`unwrap` and `wrap` stand for a protocol that carries the bytes."""
        self._drop_link = False
        self.port_opened()
        data = b""
        while not self.unplugged:
            output = self.exchange(unwrap(data))
            if self._drop_link:
                return
            if output:
                connection.sendall(wrap(output))
            if self.busy and not select.select([connection], [], [], _TICK_S)[0]:
                data = b""
            elif not (data := connection.recv(4096)):
                return

    def reboot(self, *, silently: bool = False) -> None:
        for motor in self.motors.values():
            motor.lose_power()
        said = len(self._output)
        self.power_up()
        if silently:
            del self._output[said:]

    def press_stop_button(self) -> None:
        """It stays pressed until `stop_button` is set to False."""
        self.stop_button = True
        for motor in self.motors.values():
            motor.stop()

    def send(self, text: str) -> None:
        if self.garble is not None and (spoiled := self.garble(text)) != text:
            text, self.garble = spoiled, None
        self._output += text.encode("latin-1")

    def fault_strikes(self, moving: list[Motor]) -> bool:
        """Call just before a move starts. True if the move is lost."""
        fault, self.fault = self.fault, None
        if fault in ("reboot", "silent-reboot"):
            self.reboot(silently=fault == "silent-reboot")
            return True
        if fault in ("port-glitch", "port-vanish"):
            self._drop_link, self.unplugged = True, fault == "port-vanish"
            return True
        if fault == "garbled-position":
            self.garble = self.with_a_wrong_digit
        elif fault and moving:
            moving[0].fault = fault
        return False

    def with_a_wrong_digit(self, reply: str) -> str:
        return re.sub(
            self.first_position_digit, lambda d: str((int(d[0]) + 3) % 10), reply, count=1
        )

    @staticmethod
    def now() -> float:
        return time.monotonic()
