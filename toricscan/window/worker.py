"""A process that runs functions for the window, so that no work holds the window's GIL."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from scans.errors import ToricscanError
from toricscan.api.priority import yield_to_acquisition

Result = TypeVar("Result")


class WorkerError(ToricscanError):
    """The process died, or its function failed in a way that it did not foresee."""


class Worker:
    """Runs one function at a time. The process starts on first use, and again if it has died."""

    def __init__(self) -> None:
        self._courier = ThreadPoolExecutor(1)
        self._lock = threading.Lock()
        self._process: BaseProcess | None = None
        self._connection: Any = None
        self._closed = False

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """The future holds the result, or a ToricscanError."""
        return self._courier.submit(self._call, function, arguments)

    def interrupt(self) -> None:
        """End what is running; the next function gets a new process."""
        with self._lock:
            if self._process is not None:
                self._process.kill()
        # A process that was idle may still look alive when the next function comes.
        with contextlib.suppress(RuntimeError):  # closed already
            self._courier.submit(self._forget_process)

    def close(self) -> None:
        self._closed = True
        self.interrupt()
        self._courier.shutdown(cancel_futures=True)
        self._forget_process()

    def _call(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        try:
            if self._process is None or not self._process.is_alive():
                self._start_process()
            self._connection.send((function, arguments))
            result, error = self._connection.recv()
        except (EOFError, OSError) as cause:
            self._forget_process()
            raise WorkerError(
                "The window's helper process ended early; the computer may be short of memory."
            ) from cause
        if error is not None:
            raise error
        return result

    def _start_process(self) -> None:
        self._forget_process()
        context = multiprocessing.get_context("spawn")
        with self._lock:
            if self._closed:
                raise EOFError
            self._connection, theirs = context.Pipe()
            process = context.Process(target=_serve, args=[theirs], daemon=True)
            with theirs:
                process.start()
            self._process = process

    def _forget_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.join()
            self._connection.close()


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    yield_to_acquisition()
    with contextlib.suppress(EOFError, OSError):
        while True:
            connection.send(_outcome(*connection.recv()))


def _outcome(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    try:
        return function(*arguments), None
    except ToricscanError as error:
        return None, error
    except OSError as error:
        return None, WorkerError(f"{error.filename or 'A file'}: {error.strerror or error}.")
    except Exception as error:  # the window shows it and carries on
        return None, WorkerError(f"Unexpected {type(error).__name__}: {error}")


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
