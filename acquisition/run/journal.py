"""Each event goes to the scan file, to a log beside it, and to whoever is watching."""

import contextlib
import time
from collections.abc import Callable
from datetime import UTC, datetime

from scans.errors import ScanFileError
from scans.storage.layout import Event
from scans.storage.sidecars import sidecar
from scans.storage.writer import ScanWriter

Listener = Callable[[Event], object]


class Journal:
    """Events from before the scan file exists are told at once, and stored by `attach`."""

    def __init__(self, listener: Listener | None) -> None:
        self._listener = listener
        self._writer: ScanWriter | None = None
        self._unstored: list[Event] = []
        self._failed_callbacks: set[str] = set()

    def attach(self, writer: ScanWriter) -> None:
        self._writer = writer
        while self._unstored:
            _store(writer, self._unstored.pop(0))

    def record(self, kind: str, message: str, point: int | None = None) -> None:
        event = Event(time.time(), kind, message, point)
        if self._writer is None:
            self._unstored.append(event)
        else:
            _store(self._writer, event)
        self.call("on_event", self._listener, event)

    def tell(self, kind: str, message: str) -> None:
        """For the listener alone."""
        self.call("on_event", self._listener, Event(time.time(), kind, message))

    def call(self, name: str, callback: Callable[..., object] | None, *arguments: object) -> None:
        """A fault in what only watches must not cost days of measuring. It is told of once."""
        try:
            if callback is not None:
                callback(*arguments)
        except Exception as error:
            if name not in self._failed_callbacks:
                self._failed_callbacks.add(name)
                self.record(
                    "warning",
                    f"The {name} callback raised {error!r}; the scan goes on.",
                )


def _store(writer: ScanWriter, event: Event) -> None:
    # A disk that fails here fails the next sweep too, and must not hide the event's own cause.
    with contextlib.suppress(ScanFileError):
        writer.add_event(event.kind, event.message, event.point)
    # The log is for people, so it shows the computer's clock and not the scan's.
    moment = datetime.fromtimestamp(event.time_s, UTC).isoformat("T", "seconds")
    where = "" if event.point is None else f" (point {event.point})"
    log = sidecar(writer.path, "log")
    with contextlib.suppress(OSError), log.open("a", encoding="utf-8", errors="replace") as file:
        file.write(f"{moment} {event.kind}{where}: {' '.join(event.message.split())}\n")
