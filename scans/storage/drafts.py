"""Write under a temporary name, so that a file or folder appears whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def draft_of(path: Path, publish: Callable[[Path, Path], object] = Path.replace) -> Iterator[Path]:
    """A hidden name beside `path`. On success `publish(draft, path)` puts it in place."""
    draft = path.with_name(f".{os.urandom(6).hex()}.part{path.suffix}")
    try:
        yield draft
        publish(draft, path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)
