"""One program at a time drives a rig. A network port, unlike a serial one, lets in a second."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

from acquisition.instruments.memory import state_file
from drivers.errors import InstrumentError
from scans.plan import Plan

_WAIT_S = 1.0  # for a program that is just ending


@contextmanager
def rig_claimed(plan: Plan) -> Iterator[None]:
    """Hold each of the plan's controllers. The system frees them if this process dies."""
    with ExitStack() as claims:
        for address in sorted(filter(None, (c.address for c, _ in plan.positioner.controllers()))):
            try:
                claims.enter_context(FileLock(_lock_file(address), _WAIT_S, thread_local=False))
            except TimeoutError:
                raise InstrumentError(
                    f"The rig at {address} is in use: another toricscan is driving it. End that "
                    "scan, jog or check first."
                ) from None
        yield


def _lock_file(address: str) -> Path:
    path = state_file("controller", _device(address), "lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError:  # a home folder that cannot be written to
        return Path(tempfile.gettempdir(), f"toricscan-{path.name}")
    return path


def _device(address: str) -> str:
    """The same for the usual ways to spell one port."""
    if url := re.match(r"\w+://([^/?]+)", address):
        return url[1].lower().replace("localhost", "127.0.0.1")
    if port := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", address, re.IGNORECASE):
        return port[1].upper()
    return os.path.realpath(address) if address.startswith("/") else address
