"""Run the real command line in a process of its own."""

import json
import subprocess
import sys

TORICSCAN = [sys.executable, "-m", "toricscan"]


def run(*arguments, **options):
    return subprocess.run(
        [*TORICSCAN, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        stdin=subprocess.DEVNULL,
        **options,
    )


def succeed(*arguments, **options):
    result = run(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result


def run_json(*arguments, **options):
    return json.loads(succeed(*arguments, "--json", **options).stdout)


def refusal(*arguments, **options):
    """The message of a command that must fail cleanly."""
    result = run(*arguments, **options)
    assert result.returncode in (1, 2), (result.returncode, result.stdout)  # a crash is no refusal
    assert "Traceback" not in result.stderr, result.stderr
    return result.stderr
