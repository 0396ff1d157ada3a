"""An analyzer's HiSLIP server (IVI-6.1), in synchronized mode. A session has two connections."""

import socket
import struct

from sim_instruments.analyzer import Analyzer
from sim_instruments.server import receive_exactly

_HEADER = struct.Struct("!2sBBIQ")
_INITIALIZE, _ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 3, 6, 7, 8
_MAXIMUM_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR = 15, 17, 19
_VERSION_AND_SESSION = 0x0100_0001
# By request: the reply's type and its parameter.
_REPLIES = {
    _INITIALIZE: (1, _VERSION_AND_SESSION),
    _CLEAR_COMPLETE: (9, 0),
    _MAXIMUM_SIZE: (16, 0),
    _ASYNC_INITIALIZE: (18, 0),
    _ASYNC_CLEAR: (23, 0),
}


class HislipServer:
    connections = 2

    def __init__(self, analyzer: Analyzer) -> None:
        self._analyzer = analyzer
        analyzer.on_raw_socket = False

    def converse(self, connection: socket.socket) -> None:
        def send(kind: int, parameter: int, payload: bytes = b"") -> None:
            connection.sendall(_HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        message = b""
        while True:
            _, kind, _, message_id, size = _HEADER.unpack(receive_exactly(connection, _HEADER.size))
            payload = receive_exactly(connection, size)
            if kind == _DATA:
                message += payload
            elif kind == _DATA_END:
                reply, message = self._analyzer.answer(message + payload, connection), b""
                pieces = list(self._analyzer.deliver(reply))
                for n, piece in enumerate(pieces, 1):
                    send(_DATA_END if n == len(pieces) else _DATA, message_id, piece)
            else:
                send(*_REPLIES.get(kind, (_ERROR, 0)), payload if kind == _MAXIMUM_SIZE else b"")
