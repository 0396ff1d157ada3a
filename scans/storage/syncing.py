"""Put what has been written beyond the reach of a power cut."""

import os
import sys
from contextlib import suppress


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
