"""Write a picture, a table or a report over an earlier one, but never over a scan."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import h5py

from scans.errors import ToricscanError


class OutputError(ToricscanError):
    """A file cannot be written as asked."""


def check_output(path: Path) -> None:
    if path.is_dir():
        raise OutputError(f"{path} is a folder; name a file in it.")
    if path.is_file() and h5py.is_hdf5(path):
        raise OutputError(f"{path} holds a scan, which is never overwritten; give another name.")
    if not path.absolute().parent.is_dir():
        raise OutputError(f"The folder {path.parent} does not exist; create it first.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to. Only a whole file takes the place of `path`."""
    draft = path.with_name(f".{uuid4().hex[:12]}.part{path.suffix}")
    try:
        check_output(path)
        draft.touch()
        try:
            yield draft
            check_output(path)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as cause:
        raise OutputError(
            f"Cannot write {path}: {cause.strerror or cause}; close it if it is open elsewhere, "
            "and check the folder's permissions."
        ) from cause
