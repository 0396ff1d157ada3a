"""Write a picture, a table or a report over an earlier one, but never over a scan."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from scans.errors import ToricscanError
from scans.storage.drafts import draft_of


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
    try:
        check_output(path)
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            yield path
            return
        with draft_of(Path(os.path.realpath(path)), _replace) as draft:
            draft.touch()
            yield draft
    except OSError as cause:
        raise OutputError(
            f"Cannot write {path}: {cause.strerror or cause}; close it if it is open elsewhere, "
            "and check the folder's permissions."
        ) from cause


def _replace(draft: Path, path: Path) -> None:
    """The file keeps its permissions."""
    check_output(path)
    with suppress(OSError):
        shutil.copymode(path, draft)
    draft.replace(path)
