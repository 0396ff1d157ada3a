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
    """Serves one client at a time: a new connection ends the one before.

    An instrument whose client needs several says how many, in `connections`.
    """

    def __init__(self, instrument: Instrument, port: int = 0) -> None:
        self._instrument = instrument
        self._listener = socket.create_server((HOST, port))
        self.port: int = self._listener.getsockname()[1]
        self._wake, self._woken = socket.socketpair()
        self._conversations: list[tuple[socket.socket, threading.Thread]] = []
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
                    self._hang_up(keep=getattr(self._instrument, "connections", 1) - 1)
                    thread = threading.Thread(
                        target=self._converse, args=(connection,), daemon=True
                    )
                    self._conversations.append((connection, thread))
                    thread.start()
        self._hang_up(keep=0)

    def _converse(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            self._instrument.converse(connection)

    def _hang_up(self, keep: int) -> None:
        while len(self._conversations) > keep:
            connection, thread = self._conversations.pop(0)
            thread.join(0.05)  # time to take in the client's last words
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()


def receive_exactly(connection: socket.socket, count: int) -> bytes:
    data = b""
    while len(data) < count:
        if not (piece := connection.recv(count - len(data))):
            raise ConnectionAbortedError
        data += piece
    return data
