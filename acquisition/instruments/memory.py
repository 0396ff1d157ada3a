"""Notes on this computer about instruments, which outlive a scan that was killed."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import platformdirs

from scans.storage.syncing import sync_to_disk


def state_file(kind: str, subject: object, extension: str) -> Path:
    usual = platformdirs.user_state_dir("toricscan", False)
    digest = hashlib.sha256(repr(subject).encode()).hexdigest()[:16]
    return Path(os.environ.get("TORICSCAN_STATE_DIR") or usual, f"{kind}-{digest}.{extension}")


class Note:
    """One JSON value, filed under what it is about. A note that cannot be kept is only lost."""

    def __init__(self, kind: str, subject: object) -> None:
        self.path = state_file(kind, subject, "json")
        self._file: IO[bytes] | None = None
        self._length = 0

    def read(self) -> Any:
        try:
            return json.loads(self.path.read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, value: object, *, durable: bool = True) -> None:
        """One write in place, which is quick enough for every move, and which no kill can split."""
        with suppress(OSError):
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.touch()
                self._file = self.path.open("r+b", buffering=0)
                self._length = self.path.stat().st_size
            self._file.seek(0)
            self._length = self._file.write(json.dumps(value).encode().ljust(self._length))
            if durable:
                sync_to_disk(self._file.fileno())

    def erase(self) -> None:
        self.close()
        with suppress(OSError):
            self.path.unlink()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
