"""A serial server that speaks RFC 2217, with a controller on its port."""

import socket
from types import SimpleNamespace
from typing import Any

import serial
from serial.rfc2217 import PortManager

from sim_instruments.controller import Controller


class Rfc2217Server:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def converse(self, connection: socket.socket) -> None:
        network: Any = SimpleNamespace(write=connection.sendall)
        port: Any = serial.serial_for_url("loop://")  # it only holds the line's settings
        with port:
            telnet = PortManager(port, network)
            self._controller.converse(
                connection,
                unwrap=lambda data: b"".join(telnet.filter(data)),
                wrap=lambda data: b"".join(telnet.escape(data)),
            )
