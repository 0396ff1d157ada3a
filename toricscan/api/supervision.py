"""What can end a scan from beside its loop: a request to halt, and the convergence of its paths."""

import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from acquisition.run.session import Operator
from scans.plan import Plan
from scans.storage.control import ScanControl
from scans.storage.layout import Event
from scans.storage.reader import Scan
from scans.storage.sidecars import declare_converged, send_request
from toricscan.api.convergence import ConvergenceJudge

_HALT_POLL_S = 0.02

Check = Callable[[int], None]  # is given the number of points measured


@contextmanager
def supervised(plan: Plan, operator: Operator, *, simulated: bool) -> Iterator[Operator]:
    """Yields the operator to run the scan with. A halted scan returns, as a stopped one does."""
    halted, checks = threading.Event(), list[Check]()

    def warn(message: str) -> None:
        if operator.on_event:
            operator.on_event(Event(time.time(), "warning", message))

    def supervise(control: ScanControl) -> None:
        if operator.supervise:
            operator.supervise(control)
        running.enter_context(_halting_on_request(control, halted))
        if plan.acquisition.stop_when_converged and not _has_ever_converged(control.path):
            if simulated and not plan.simulation.real_time:
                checks.append(_judging_in_turn(control, plan))
            else:
                checks.append(running.enter_context(_judging_alongside(control.path, warn)))

    def progress(done: int, total: int) -> None:
        for check in checks if done < total else ():
            check(done)
        if operator.progress:
            operator.progress(done, total)

    try:
        with ExitStack() as running:
            yield replace(operator, supervise=supervise, progress=progress)
    except KeyboardInterrupt:
        if not halted.is_set():
            raise


def interrupt_main_thread() -> None:
    """As Ctrl-C does. Only a signal to that very thread breaks its wait for an instrument."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


@contextmanager
def _halting_on_request(control: ScanControl, halted: threading.Event) -> Iterator[None]:
    """A scan that Ctrl-C could not reach stops at its next point instead."""
    is_main = threading.current_thread() is threading.main_thread()
    can_interrupt = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(_HALT_POLL_S):
            if control.is_halt_requested():
                halted.set()
                return (
                    interrupt_main_thread() if can_interrupt else send_request(control.path, "stop")
                )
        return None

    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _has_ever_converged(path: Path) -> bool:
    """Whoever resumes such a scan wants more than that."""
    with Scan(path) as scan:
        return any(event.kind == "converged" for event in scan.events())


def _judging_in_turn(control: ScanControl, plan: Plan) -> Check:
    """A simulation that takes no waiting would be over before the first estimate."""
    judge = ConvergenceJudge(control.path, plan.acquisition)

    def check(done: int) -> None:
        if done >= judge.due_points and (evidence := judge.look()):
            declare_converged(control.path, evidence)

    return check


@contextmanager
def _judging_alongside(path: Path, warn: Callable[[str], None]) -> Iterator[Check]:
    """In a process of its own, which the scan never waits for."""
    # -P keeps the working folder, with whatever scripts it holds, off the module path.
    command = [sys.executable, "-P", "-m", "toricscan.api.watcher", str(path.absolute())]
    with (
        tempfile.TemporaryFile() as said,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=said, stderr=said) as watcher,
    ):

        def check(_: int) -> None:
            if watcher.returncode is None and watcher.poll():
                said.seek(0)
                lines = said.read().decode(errors="replace").strip().splitlines()
                cause = lines[-1] if lines else f"exit code {watcher.returncode}"
                warn(f"The watch for convergence ended ({cause}); the scan goes on to its end.")

        try:
            yield check
        finally:
            watcher.kill()
