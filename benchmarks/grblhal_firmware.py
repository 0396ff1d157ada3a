"""Scans on real grblHAL firmware, under a reset, a held pin, an open door and Ctrl-C. POSIX only.

FIRMWARE is the grblHAL project's simulator, grblHAL_sim, built to listen on loopback only. It
takes its pins from the keyboard only while its serial line is a TCP port, so that port is bridged
to the pseudo-terminal that toricscan opens.
"""

import argparse
import contextlib
import math
import os
import re
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections.abc import Callable, Iterator
from pathlib import Path

import serial

from scans.plan_file import parse_plan
from scans.storage.reader import Scan
from scans.storage.sidecars import send_request
from scans.through import calibrated_response
from sim_instruments.lab import SimulatedLab

TORICSCAN = [sys.executable, "-m", "toricscan"]
# Homing is slow, so that the switch can follow the position in the status reports.
SETTINGS = "1=255 5=0 10=4607 14=0 22=3 23=0 24=60 25=120 27=2 100=20 110=6000 120=500 130=400"
PLAN = """
[circle]
radius_m = 0.2
points = 6
[sweep]
start_ghz = 3.0
stop_ghz = 4.0
points = 64
power_dbm = -10
[analyzer]
address = "{analyzer}"
[positioner]
driver = "grbl"
address = "{port}"
[positioner.azimuth]
channel = "X"
offset_deg = 362
min_deg = 0
max_deg = 360
speed_deg_s = 90
tolerance_deg = 0.5  # on a busy computer, the emulated timer drops steps
[simulation]
sweep_time_s = 0.5
"""


class Board:
    """The firmware behind a pseudo-terminal, with a home switch on X, and a record of its input."""

    def __init__(self, firmware: Path, folder: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self._keys, keyboard = os.openpty()
        self._master, line = os.openpty()
        for terminal in (keyboard, line):
            tty.setraw(terminal)
        self.port, self.heard, self.state, self.count = os.ttyname(line), b"", "", 0.0
        self._switch_is_closed = False
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [firmware, "-n", "-p", str(port)]
        self.process = subprocess.Popen(command, stdin=keyboard, cwd=folder, **quiet)
        self._wire = socket.socket()
        wait_until(lambda: self._wire.connect_ex(("127.0.0.1", port)) == 0)
        threading.Thread(target=self._bridge, daemon=True).start()

    def toggle(self, pin: str) -> None:
        os.write(self._keys, pin.encode())

    def say(self, *lines: str) -> None:
        with serial.Serial(self.port, timeout=0.3) as port:
            for line in lines:
                port.write(line.encode())
                port.read(10_000)

    @property
    def motion_commands(self) -> int:
        return len(re.findall(rb"\$H|G1 X", self.heard))

    def _bridge(self) -> None:
        said = b""
        while True:
            ready = select.select([self._master, self._wire], [], [])[0]
            if self._master in ready:
                self.heard += (data := os.read(self._master, 4096))
                self._wire.sendall(data)
            if self._wire in ready:
                if not (data := self._wire.recv(4096)):
                    return
                *lines, said = (said + data).split(b"\n")
                for line in lines:
                    self._follow(line.decode("latin-1"))
                os.write(self._master, data)

    def _follow(self, line: str) -> None:
        """Each stretch of a homing counts from zero, upwards to the switch and down from it."""
        if report := re.match(r"<(\w+)[^|]*\|MPos:([^,]+)", line):
            before, self.state, self.count = self.count, report[1], float(report[2])
            closes = 0 < self.count != before
            if self.state == "Home" and (self.count < 0 if self._switch_is_closed else closes):
                self._switch_is_closed = not self._switch_is_closed
                self.toggle("x")


def wait_until(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("Waited in vain.")
        time.sleep(0.05)


class Trial:
    """One scan, with the commands that a user would give."""

    def __init__(self, board: Board, lab: SimulatedLab, plan: Path, name: str) -> None:
        self.board, self.lab, self.plan = board, lab, plan
        self.path = plan.with_name(f"{name}.h5")

    @contextlib.contextmanager
    def running(self, exit_status: int = 0) -> Iterator[subprocess.Popen[bytes]]:
        words = (
            ["resume", self.path] if self.path.exists() else ["scan", self.plan, "-o", self.path]
        )
        with subprocess.Popen([*TORICSCAN, *words, "--yes"], stdout=sys.stderr) as scanner:
            self._scanner = scanner
            try:
                yield scanner
                expect(scanner.wait(300) == exit_status, f"exit status {exit_status}")
            finally:
                scanner.kill()

    def events(self, kind: str) -> int:
        with Scan(self.path) as scan:
            return sum(event.kind == kind for event in scan.events())

    def await_sweep(self, number: int) -> None:
        sweeper = self.lab.analyzer.sweeper
        wanted = sweeper.triggers + number
        wait_until(lambda: sweeper.triggers >= wanted or self._scanner.poll() is not None)
        expect(self._scanner.poll() is None, "a running scan")

    def await_stillness(self, pauses: int, commands: int) -> None:
        wait_until(lambda: self.events("paused") >= pauses or self._scanner.poll() is not None)
        time.sleep(2)
        expect(self.board.motion_commands == commands, "no motion while paused")


def expect(is_true: bool, what: str) -> None:
    if not is_true:
        raise SystemExit(f"Expected {what}.")


def reset(trial: Trial) -> str:
    with trial.running():
        trial.await_sweep(3)
        commands = trial.board.motion_commands
        trial.board.toggle("rr")
        trial.await_stillness(1, commands)
        send_request(trial.path, "run")
    return "paused, and homed only after `continue`"


def held_reset_pin(trial: Trial) -> str:
    with trial.running():
        trial.await_sweep(3)
        commands = trial.board.motion_commands
        trial.board.toggle("r")
        trial.await_stillness(1, commands)
        send_request(trial.path, "run")
        trial.await_stillness(2, commands)
        trial.board.toggle("r")
        time.sleep(1)
        send_request(trial.path, "run")
    return "paused again on `continue`, until the pin was released"


def open_door(trial: Trial) -> str:
    with trial.running(exit_status=1):
        trial.await_sweep(3)
        commands = trial.board.motion_commands
        trial.board.toggle("d")
    with trial.running(exit_status=1):
        pass
    expect(trial.board.motion_commands == commands, "no motion while the door is open")
    trial.board.toggle("d")
    with trial.running():
        pass
    return "stopped; `resume` refused until it was shut"


def ctrl_c(trial: Trial) -> str:
    board = trial.board
    with trial.running(exit_status=130) as scanner:
        trial.await_sweep(2)
        wait_until(lambda: board.state == "Run")
        scanner.send_signal(signal.SIGINT)
    target = float(re.findall(rb"G1 X(\S+)", board.heard)[-1])
    board.say("?")
    expect(board.state == "Idle" and abs(board.count - target) > 1, "a halt short of the target")
    short_deg = abs(board.count - target)
    with trial.running():
        pass
    return f"halted {short_deg:.0f}° short of its target, and resumed"


def main(firmware: Path, folder: Path) -> None:
    os.environ |= {"TORICSCAN_STATE_DIR": str(folder), "WAKEPY_FAKE_SUCCESS": "yes"}
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    board, plan = Board(firmware.resolve(), folder), folder / "plan.toml"
    try:
        simulated = parse_plan(PLAN.format(analyzer="TCPIP::127.0.0.1::0::SOCKET", port="COM1"))
        with SimulatedLab(simulated, calibrated_response(simulated)) as lab:
            lab.chamber.probe_at = lambda _: (
                0.2 * math.cos(math.radians(362 + board.count)),
                0.2 * math.sin(math.radians(362 + board.count)),
                0.0,
            )
            plan.write_text(PLAN.format(analyzer=lab.plan.analyzer.address, port=board.port))
            wait_until(lambda: board.say("?") or board.state)
            board.say("\n", *(f"${setting}\n" for setting in SETTINGS.split()), "\x18", "\n")
            for scenario in (reset, held_reset_pin, open_door, ctrl_c):
                trial = Trial(board, lab, plan, scenario.__name__)
                outcome = scenario(trial)
                expect(trial.events("finished") == 1, "a finished scan")
                print(f"{scenario.__name__.replace('_', ' '):20} {outcome}", flush=True)
    finally:
        board.process.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("firmware", type=Path, metavar="FIRMWARE")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().firmware, Path(scratch))
