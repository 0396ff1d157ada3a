"""Put what has been written beyond the reach of a power cut."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def sync_to_disk(descriptor: int, *, data_only: bool = False) -> None:
    """`data_only` spares the file's times, which saves a write where the size does not change."""
    if sys.platform == "darwin":
        import fcntl

        # There fsync stops at the drive's cache. Network drives refuse this, and get fsync.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    sync = getattr(os, "fdatasync", os.fsync) if data_only else os.fsync
    sync(descriptor)


def sync_folder_of(path: Path) -> None:
    """A new name must outlive a power cut too. Windows and some network drives sync no folder."""
    with suppress(OSError):
        folder = os.open(path.absolute().parent, os.O_RDONLY)
        try:
            sync_to_disk(folder)
        finally:
            os.close(folder)
