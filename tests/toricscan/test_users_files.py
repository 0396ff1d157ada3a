"""A user's own processing.py, drivers/ or scans/ has the name of one of our packages."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support.campaign import make_scans
from support.command import TORICSCAN

THEIRS = "raise SystemExit('a file of the user was run')"
SCRIPT = [str(Path(sysconfig.get_path("scripts"), "toricscan"))]
FILES = ("processing.py", "acquisition.py", "drivers/__init__.py", "scans/__init__.py")


def write(folder, *names, text=THEIRS):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def run_in(folder, *command):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", input=""
    )


@pytest.mark.parametrize("command", [TORICSCAN, SCRIPT], ids=["module", "script"])
def test_the_command_and_its_workers_are_not_disturbed(command, tmp_path):
    write(tmp_path, *FILES)
    make_scans(tmp_path / "scans", 2)

    result = run_in(tmp_path, *command, "estimate", "scans", "--json", "--workers", "1")

    assert result.returncode == 0, result.stderr
    assert [len(outcome["paths"]) for outcome in json.loads(result.stdout)] == [1, 1]


def test_the_window_and_its_workers_are_not_disturbed(tmp_path):
    pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
    write(tmp_path, *FILES)
    script = (
        "from toricscan.window.launch import LiveWindow\n"
        "from toricscan.window.worker import Worker\n"
        "from toricscan.api.estimating import estimate\n"
        "window, worker = LiveWindow('room 0.h5'), Worker()\n"
        "found = worker.submit(estimate, 'room 0.h5').result()\n"
        "print(window.wait_until_open(120), len(found.paths))\n"
        "window.close(), worker.close()"
    )
    make_scans(tmp_path, 1)

    result = run_in(tmp_path, sys.executable, "-c", script)

    assert result.stdout.split() == ["None", "1"], result.stderr


@pytest.mark.parametrize(
    ("name", "first", "cure"),
    [
        ("processing.py", "", "my_processing.py"),
        ("processing.py", "import processing", "my_processing.py"),
        ("drivers/__init__.py", "", "my_drivers"),
        ("scans/__init__.py", "import scans", "my_scans"),
    ],
)
def test_a_users_program_is_told_the_file_and_the_cure(name, first, cure, tmp_path):
    write(tmp_path, name, text="" if first else THEIRS)

    result = run_in(tmp_path, sys.executable, "-c", f"{first}\nfrom toricscan import assess_plan")

    last_line = result.stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {tmp_path / name} hides")
    assert last_line.endswith(f"for example to {cure}.")


def test_a_users_program_keeps_a_name_that_is_not_in_the_way(tmp_path):
    write(tmp_path, "acquisition.py", text="OWNER = 'user'")
    write(tmp_path, "scans/notes.txt", "drivers/turntable.py")  # plain folders hide nothing
    script = "from toricscan import Scan, LinkError; import acquisition; print(acquisition.OWNER)"

    assert run_in(tmp_path, sys.executable, "-c", script).stdout == "user\n"
