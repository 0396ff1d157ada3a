"""Small files on this computer that outlive a run, such as the record of where a rig is."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from scans.storage.drafts import draft_of
from scans.storage.syncing import sync_folder_of, sync_to_disk


def state_folder() -> Path:
    if chosen := os.environ.get("TORICSCAN_STATE_DIR"):
        return Path(chosen)
    import platformdirs  # a plain reader of scans need not wait for it

    return Path(platformdirs.user_state_dir("toricscan", False))


def spare_state_folder() -> Path:
    """A temporary folder, for a computer whose state folder cannot be written to."""
    return Path(tempfile.gettempdir(), f"toricscan-{_digest(str(state_folder()))}")


def state_file(kind: str, subject: object, extension: str = "json") -> Path:
    return state_folder() / f"{kind}-{_digest(subject)}.{extension}"


class Note:
    """One JSON value in a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: IO[bytes] | None = None

    def read(self) -> Any:
        """None if the file is missing or damaged."""
        try:
            return json.loads(self.path.read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, value: object, *, durable: bool = True) -> None:
        """Replace the value, or raise `OSError`.

        It is one write in place, which is quick enough for every move, and which no kill can split.
        """
        text = json.dumps(value).encode()
        if self._file is None or not is_at(self._file.fileno(), self.path):
            self.close()
            if not self.path.exists():
                self._create(text)
            self._file = self.path.open("r+b", buffering=0)
        text = text.ljust(self._file.seek(0, os.SEEK_END))
        self._file.seek(0)
        if self._file.write(text) != len(text):
            raise OSError("the disk is full")
        if durable:
            sync_to_disk(self._file.fileno(), data_only=True)

    def erase(self) -> None:
        self.close()
        with suppress(OSError):
            self.path.unlink()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _create(self, text: bytes) -> None:
        """The file appears whole, so an empty one is always a damaged one."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(self.path) as draft, draft.open("wb", buffering=0) as file:
            file.write(text)
            sync_to_disk(file.fileno())
        sync_folder_of(self.path)


def is_at(descriptor: int, path: Path) -> bool:
    """Whether an open file still has this name."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return False


def _digest(subject: object) -> str:
    return hashlib.sha256(repr(subject).encode()).hexdigest()[:16]
