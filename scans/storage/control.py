"""A running scan's own end of the files beside it: its lock, and the requests that it obeys."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from scans.errors import ScanFileError
from scans.state_folder import Note, is_at
from scans.storage.sidecars import Request, file_lock, forwarding_note, sidecar

if TYPE_CHECKING:
    from filelock import BaseFileLock

_REQUESTS = ("pause", "continue", "stop", "halt", "converged")
# Long enough to outlast a reader that is only asking whether the scan runs.
_LOCK_WAIT_S = 1.0


class ScanControl:
    """Holds the writer's lock, and follows the open file `descriptor` when it is renamed.

    The system frees the lock when its holder dies, so a crash leaves nothing to clean up. Methods
    may be called from several threads.
    """

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path = path
        self._descriptor: int | None = descriptor
        self._real_path = Path(os.path.realpath(path))
        self._lock = _acquire_lock(path)
        self._lock_stat = self._sidecar("lock").stat()
        self._forwarding_notes: list[Note] = []
        self._is_paused = self._is_deleted = False
        self._counts_links = os.fstat(descriptor).st_nlink > 0  # not on every network drive
        self._mutex = threading.RLock()
        self._forget_requests()  # what was asked of an earlier writer no longer holds

    @property
    def path(self) -> Path:
        """The scan's present name."""
        with self._mutex, suppress(OSError):  # a network drive may be away for a moment
            if self._descriptor is not None and not is_at(self._descriptor, self._path):
                name = _name_of(self._descriptor)
                self._is_deleted = self._counts_links and not os.fstat(self._descriptor).st_nlink
                if name is not None and is_at(self._descriptor, name):
                    self._move_to(name)
        return self._path

    def follow(self, descriptor: int | None) -> None:
        """The file has been closed, or opened anew."""
        with self._mutex:
            self._descriptor = descriptor

    def request(self) -> Request:
        """What the scan is to do. A pause lasts until a `continue`, whatever files are missing."""
        with self._mutex:
            path = self.path
            if self._is_deleted:
                raise ScanFileError(
                    f"{path} has been deleted or moved to another disk, so further sweeps would be "
                    "lost; `toricscan resume` finishes it under its new name."
                )
            if self._has("continue"):
                self._sidecar("continue").unlink(missing_ok=True)
                self._is_paused = False
            self._is_paused |= self._has("pause")
            return "stop" if self._has("stop") else "pause" if self._is_paused else "run"

    def hold(self) -> None:
        """Pause. Only a `continue` that is given from now on counts."""
        with self._mutex:
            self.request()
            self._is_paused = True
            with suppress(OSError):  # the file only shows the pause to others
                self._sidecar("pause").touch()

    def is_halt_requested(self) -> bool:
        return sidecar(self.path, "halt").exists()

    def convergence_evidence(self) -> str | None:
        try:
            return sidecar(self.path, "converged").read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def close(self, *, finished: bool) -> None:
        """Only a finished scan loses its lock file.

        Were it removed while another writer waited on it, that one and a third could both lock.
        """
        with self._mutex:
            self._path, self._descriptor = self.path, None
            with suppress(OSError):
                self._forget_requests()
            for note in self._forwarding_notes:
                note.erase()
            self._lock.release()
            if finished:
                with suppress(OSError):
                    self._sidecar("lock").unlink()

    def _move_to(self, name: Path) -> None:
        """Bring the files beside the scan along, and leave word under each of its earlier names."""
        before, self._path, self._real_path = self._real_path, name, name
        self._forwarding_notes.append(forwarding_note(before))
        lock_path = self._sidecar("lock")
        if not (lock_path.exists() and os.path.samestat(lock_path.stat(), self._lock_stat)):
            # The file alone was renamed. With a folder, they have all come along.
            for suffix in (*_REQUESTS, "log"):
                if not self._has(suffix):
                    with suppress(OSError):
                        sidecar(before, suffix).rename(self._sidecar(suffix))
            with suppress(ScanFileError):
                former_lock, self._lock = self._lock, _acquire_lock(name)
                self._lock_stat = lock_path.stat()
                former_lock.release()
                sidecar(before, "lock").unlink(missing_ok=True)
        for note in self._forwarding_notes:
            note.write(str(name), durable=False)

    def _forget_requests(self) -> None:
        for suffix in _REQUESTS:
            self._sidecar(suffix).unlink(missing_ok=True)

    def _has(self, suffix: str) -> bool:
        """Asked at every point, so it keeps to plain strings."""
        return os.access(f"{self._real_path}.{suffix}", os.F_OK)

    def _sidecar(self, suffix: str) -> Path:
        return Path(f"{self._real_path}.{suffix}")


def _acquire_lock(scan_path: Path) -> "BaseFileLock":
    lock = file_lock(sidecar(scan_path, "lock"))
    try:
        lock.acquire(timeout=_LOCK_WAIT_S)
    except TimeoutError:
        raise ScanFileError(
            f"{scan_path} is in use: another toricscan is already writing to it. "
            "Let that one finish, or stop it first."
        ) from None
    except OSError as cause:
        raise ScanFileError(f"Cannot lock {scan_path}: {cause.strerror}.") from cause
    return lock


def _name_of(descriptor: int) -> Path | None:
    """Ask the system for an open file's name. Windows renames no open file, nor its folder."""
    if sys.platform == "darwin":
        import fcntl

        return Path(os.fsdecode(fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024))).strip("\0"))
    link = Path("/proc/self/fd", str(descriptor))
    return link.readlink() if link.is_symlink() else None
