"""Reach a running scan from outside, through small files beside it.

`control.py` is the scan's own end of this.
"""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from scans.state_folder import Note, state_file
from scans.storage.drafts import draft_of

if TYPE_CHECKING:
    from filelock import BaseFileLock

Request = Literal["run", "pause", "stop"]

_RENAME_WAIT_S = 0.5  # a running scan notices its new name well within this
_POLL_S = 0.005


def present_name(scan_path: Path) -> Path:
    """The new name of a running scan that has been renamed. Any other path is returned as it is."""
    if scan_path.exists():
        return scan_path
    name = forwarding_note(scan_path).read()
    return Path(name) if isinstance(name, str) else scan_path


def running_name(scan_path: Path) -> Path | None:
    """The present name of a running scan, given that or an earlier one. None if it does not run."""
    deadline = time.monotonic() + _RENAME_WAIT_S
    while not ((name := present_name(scan_path)).exists() and is_being_written(name)):
        if time.monotonic() > deadline:
            return None
        time.sleep(_POLL_S)
    return name


def is_being_written(scan_path: Path) -> bool:
    lock_path = sidecar(present_name(scan_path), "lock")
    # Another reader that is asking the same holds the lock for an instant, so ask a few times.
    for _ in range(4):
        if not lock_path.exists():
            return False
        try:
            with file_lock(lock_path).acquire(timeout=0):
                return False
        except TimeoutError:
            time.sleep(_POLL_S)
        except OSError:  # a folder that this user may only read
            return False
    return True


def send_request(scan_path: Path, request: Request) -> None:
    """Ask the scan's writer to run, pause or stop. It looks between points."""
    scan_path = _addressee(scan_path)
    for withdrawn in {"run": ("pause", "stop"), "pause": ("continue",), "stop": ()}[request]:
        sidecar(scan_path, withdrawn).unlink(missing_ok=True)
    sidecar(scan_path, "continue" if request == "run" else request).touch()


def current_request(scan_path: Path) -> Request | None:
    """What the files beside a scan ask of it. A paused scan stays so while they ask nothing."""
    scan_path = present_name(scan_path)
    files: dict[str, Request] = {"stop": "stop", "pause": "pause", "continue": "run"}
    return next((files[name] for name in files if sidecar(scan_path, name).exists()), None)


def request_halt(scan_path: Path) -> None:
    """Ask the scan's writer to stop the rig where it is, even in mid-move."""
    sidecar(_addressee(scan_path), "halt").touch()


def declare_converged(scan_path: Path, evidence: str) -> None:
    """Ask the scan's writer to end as if it had measured every point."""
    with draft_of(sidecar(_addressee(scan_path), "converged")) as draft:
        draft.write_text(evidence, encoding="utf-8")


def sidecar(scan_path: Path, suffix: str) -> Path:
    return Path(f"{os.path.realpath(scan_path) if scan_path.is_symlink() else scan_path}.{suffix}")


def forwarding_note(former_path: Path) -> Note:
    """Holds a running scan's new name. It is in the state folder, as the old folder may be gone."""
    return Note(state_file("renamed", os.path.realpath(former_path)))


def file_lock(lock_path: Path) -> "BaseFileLock":
    from filelock import FileLock  # it imports asyncio, which a plain reader need not wait for

    return FileLock(lock_path, thread_local=False)


def _addressee(scan_path: Path) -> Path:
    return scan_path if scan_path.exists() else running_name(scan_path) or scan_path
