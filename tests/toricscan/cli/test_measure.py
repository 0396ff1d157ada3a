"""The measuring commands, from another process as a user has them."""

import contextlib
import os
import signal
import subprocess
import time

import pytest

from scans.plan_file import example_text
from scans.storage.reader import Scan
from support.command import TORICSCAN, refusal, succeed

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends a signal, or needs a terminal")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def endless_scan(folder):
    plan, path = folder / "plan.toml", folder / "scan.h5"
    plan.write_text(f"{example_text('quick')}\n[simulation]\nsweep_time_s = 0.2", encoding="utf-8")
    command = [*TORICSCAN, "scan", plan, "-o", path, "--simulate"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **pipes) as scanner:
        try:
            wait_until(lambda: path.exists() and Scan(path).points_measured)
            yield scanner, path
        finally:
            scanner.kill()


def test_a_running_scan_is_paused_continued_and_stopped(tmp_path):
    with endless_scan(tmp_path) as (scanner, path):
        for command, event in (("pause", "paused"), ("continue", "continued"), ("stop", "stopped")):
            succeed(command, path)
            wait_until(lambda event=event: event in [e.kind for e in Scan(path).events()])
        output, messages = scanner.communicate()
    assert scanner.returncode == 0
    assert "is unfinished" in output
    assert "toricscan resume" in messages
    assert "not running" in refusal("pause", path)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_the_scan_cleanly(name, tmp_path):
    with endless_scan(tmp_path) as (scanner, path):
        scanner.send_signal(getattr(signal, name))
        _, messages = scanner.communicate()
    assert scanner.returncode == 130
    assert "Traceback" not in messages
    assert "toricscan resume" in messages
    assert Scan(path).events()[-1].kind == "interrupted"


def test_simulate_never_overwrites_and_resume_says_that_it_is_finished(tmp_path):
    plan, path = tmp_path / "plan.toml", tmp_path / "scan.h5"
    plan.write_text(example_text("quick"), encoding="utf-8")
    succeed("simulate", plan, "-o", path)
    before = path.read_bytes()
    assert "never overwritten" in refusal("simulate", plan, "-o", path)
    assert "is finished" in succeed("resume", path).stdout
    assert path.read_bytes() == before


@posix_only
def test_at_a_terminal_the_answer_no_moves_nothing(tmp_path):
    from support.lab import Lab

    master, terminal = os.openpty()
    os.write(master, b"n\n")
    with Lab(tmp_path) as lab:
        lab.interrupted_scan(after=3)
        moves = lab.moves
        result = subprocess.run(
            [*TORICSCAN, "resume", lab.path], stdin=terminal, capture_output=True, encoding="utf-8"
        )
        assert lab.moves == moves
    os.close(master)
    os.close(terminal)
    assert result.returncode == 1
    assert "Is the chamber clear? [y/N]" in result.stderr
    assert "nothing was moved" in result.stderr
