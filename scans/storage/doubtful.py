"""Keep the sweeps that are in doubt, before their points are measured again."""

import shutil
from pathlib import Path

import h5py

from scans.conventions import IndexArray
from scans.errors import ScanFileError
from scans.storage.drafts import draft_of
from scans.storage.layout import PENDING
from scans.storage.syncing import sync_folder_of, sync_to_disk
from scans.storage.writer import ScanWriter

_KEPT = ("s21", "time_s", "axes", "checksum")
_BLOCK_ROWS = 256
_STRUCTURE_BYTES = 1 << 20


def set_aside_doubtful_sweeps(writer: ScanWriter) -> int:
    """Move them to a new group of `doubtful`, and return how many they are.

    A crash while HDF5 changes a file's structure can lose all of it, so a copy is changed.
    """
    points = writer.doubtful_points()
    if not len(points):
        return 0
    path = writer.path.resolve()
    size_bytes = path.stat().st_size
    try:
        # HDF5 can crash when a write fails. The new group is smaller than the scan.
        if shutil.disk_usage(path.parent).free < 2 * size_bytes + _STRUCTURE_BYTES:
            raise OSError(f"it needs {2 * size_bytes / 1e6:,.1f} MB of free disk")
        with draft_of(
            path, lambda draft, _: writer.replace_file(lambda: draft.replace(path))
        ) as draft:
            shutil.copy(path, draft)
            _add_group(draft, points)
    except OSError as cause:
        raise ScanFileError(
            f"Cannot set aside the doubtful sweeps of {path} ({cause.strerror or cause}); free "
            "some space, close any program that has the scan open, and resume again."
        ) from cause
    sync_folder_of(path)
    return len(points)


def _add_group(draft: Path, points: IndexArray) -> None:
    with h5py.File(draft, "r+", locking=False) as file:
        doubtful = file.require_group("doubtful")
        group = doubtful.create_group(str(len(doubtful)))
        group["point"] = points
        for name in _KEPT:
            source = file[name]
            kept = group.create_dataset(name, (len(points), *source.shape[1:]), source.dtype)
            for start in range(0, len(points), _BLOCK_ROWS):
                kept[start : start + _BLOCK_ROWS] = source[points[start : start + _BLOCK_ROWS]]
        status = file["status"][()]
        status[points] = PENDING
        file["status"][...] = status
    with draft.open("r+b") as stream:
        sync_to_disk(stream.fileno())
