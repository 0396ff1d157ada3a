"""A shutdown or a closed terminal stops the rig as Ctrl-C does."""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

_CLOSE_LOGOFF_AND_SHUTDOWN_EVENTS = (2, 5, 6)
_WINDOWS_GRACE_S = 5.0  # after which it ends the process anyway


@contextmanager
def interrupted_by_shutdown() -> Iterator[None]:
    is_stopping = False

    def interrupt(*_: object) -> None:
        """A closing terminal and its shell each send a signal; the second must not end the stop."""
        nonlocal is_stopping
        if not is_stopping:
            is_stopping = True
            raise KeyboardInterrupt

    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
            signal.signal(number, interrupt)
    stopped = threading.Event()
    with ExitStack() as cleanup:
        if sys.platform == "win32":
            prototype = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
            handler = prototype(partial(on_console_event, stopped))
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
            cleanup.callback(ctypes.windll.kernel32.SetConsoleCtrlHandler, handler, False)
        cleanup.callback(stopped.set)
        yield


def on_console_event(stopped: threading.Event, event: int) -> bool:
    """Windows calls this in a thread of its own, and ends the process as soon as it returns."""
    if event not in _CLOSE_LOGOFF_AND_SHUTDOWN_EVENTS:
        return False
    signal.raise_signal(signal.SIGINT)
    stopped.wait(_WINDOWS_GRACE_S)
    return True
