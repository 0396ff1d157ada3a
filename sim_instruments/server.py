"""A loopback TCP port with one simulated instrument behind it."""

import contextlib
import select
import socket
import threading
from typing import Protocol

HOST = "127.0.0.1"


class Instrument(Protocol):
    def converse(self, connection: socket.socket) -> None:
        """Serve one client until either side hangs up."""


class LoopbackServer:
    """Serves one client at a time: a new connection ends the one before."""

    def __init__(self, instrument: Instrument, port: int = 0) -> None:
        self._instrument = instrument
        self._listener = socket.create_server((HOST, port))
        self.port: int = self._listener.getsockname()[1]
        self._wake, self._woken = socket.socketpair()
        self._connection: socket.socket | None = None
        self._conversation: threading.Thread | None = None
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self._wake.close()
        self._acceptor.join()

    def _accept(self) -> None:
        with self._listener, self._woken:
            while self._woken not in select.select([self._listener, self._woken], [], [])[0]:
                with contextlib.suppress(ConnectionError):
                    connection, _ = self._listener.accept()
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._hang_up()
                    self._connection = connection
                    self._conversation = threading.Thread(
                        target=self._converse, args=(connection,), daemon=True
                    )
                    self._conversation.start()
        self._hang_up()

    def _converse(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            self._instrument.converse(connection)

    def _hang_up(self) -> None:
        if self._connection is not None and self._conversation is not None:
            self._conversation.join(0.05)  # time to take in the client's last words
            with contextlib.suppress(OSError):
                self._connection.shutdown(socket.SHUT_RDWR)
            self._conversation.join()
