"""Small files beside a running scan: the writer's lock, and requests to pause or stop."""

import contextlib
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from scans.errors import ScanFileError
from scans.storage.drafts import draft_of

if TYPE_CHECKING:
    from filelock import BaseFileLock

Request = Literal["run", "pause", "stop"]

# Long enough to outlast a reader that is only asking whether the scan runs.
_LOCK_WAIT_S = 1.0


def acquire_writer_lock(scan_path: Path) -> "BaseFileLock":
    """The system frees this lock when its holder dies, so a crash leaves nothing to clean up."""
    lock = _lock(scan_path)
    try:
        lock.acquire(timeout=_LOCK_WAIT_S)
    except TimeoutError:
        raise ScanFileError(
            f"{scan_path} is in use: another toricscan is already writing to it. "
            "Let that one finish, or stop it first."
        ) from None
    except OSError as cause:
        raise ScanFileError(f"Cannot lock {scan_path}: {cause.strerror}.") from cause
    _forget_requests(scan_path)  # what was asked of an earlier writer no longer holds
    return lock


def release_writer_lock(scan_path: Path, lock: "BaseFileLock", *, finished: bool) -> None:
    """Only a finished scan loses its lock file.

    Were it removed while another writer waited on it, that one and a third could both get a lock.
    """
    with contextlib.suppress(OSError):
        _forget_requests(scan_path)
    lock.release()
    if finished:
        with contextlib.suppress(OSError):
            _sidecar(scan_path, "lock").unlink()


def is_being_written(scan_path: Path) -> bool:
    # Another reader that is asking the same holds the lock for an instant, so ask a few times.
    for _ in range(4):
        if not _sidecar(scan_path, "lock").exists():
            return False
        try:
            with _lock(scan_path).acquire(timeout=0):
                return False
        except TimeoutError:
            time.sleep(0.005)
        except OSError:  # a folder that this user may only read
            return False
    return True


def send_request(scan_path: Path, request: Request) -> None:
    """Ask the scan's writer to run, pause or stop. It looks between points."""
    if request == "run":
        for name in ("pause", "stop"):
            _sidecar(scan_path, name).unlink(missing_ok=True)
    else:
        _sidecar(scan_path, request).touch()


def current_request(scan_path: Path) -> Request:
    """Asked at every point, so it keeps to plain strings."""
    stem = _stem(scan_path)
    if os.access(f"{stem}.stop", os.F_OK):
        return "stop"
    return "pause" if os.access(f"{stem}.pause", os.F_OK) else "run"


def request_halt(scan_path: Path) -> None:
    """Ask the scan's writer to stop the rig where it is, even in mid-move."""
    _sidecar(scan_path, "halt").touch()


def is_halt_requested(scan_path: Path) -> bool:
    return _sidecar(scan_path, "halt").exists()


def declare_converged(scan_path: Path, evidence: str) -> None:
    """Ask the scan's writer to end as if it had measured every point."""
    with draft_of(_sidecar(scan_path, "converged")) as draft:
        draft.write_text(evidence, encoding="utf-8")


def convergence_evidence(scan_path: Path) -> str | None:
    try:
        return _sidecar(scan_path, "converged").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None


def _forget_requests(scan_path: Path) -> None:
    for name in ("pause", "stop", "halt", "converged"):
        _sidecar(scan_path, name).unlink(missing_ok=True)


def _lock(scan_path: Path) -> "BaseFileLock":
    from filelock import FileLock  # it imports asyncio, which a plain reader need not wait for

    return FileLock(_sidecar(scan_path, "lock"), thread_local=False)


def _sidecar(scan_path: Path, suffix: str) -> Path:
    return Path(f"{_stem(scan_path)}.{suffix}")


def _stem(scan_path: Path) -> str:
    return os.path.realpath(scan_path) if scan_path.is_symlink() else str(scan_path)
