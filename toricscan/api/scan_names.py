"""From the files, folders and patterns that a user names to the scans that are meant."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from scans.errors import ToricscanError
from scans.text import natural_key

ScanNames = Path | str | Iterable[Path | str]

_SCAN_SUFFIXES = (".h5", ".hdf5")


def find_scans(names: ScanNames, *, keep_repeats: bool = False) -> list[Path]:
    """Each file once. A name that finds nothing stays, so that it is reported as missing."""
    listed = [names] if isinstance(names, str | Path) else names
    paths = [path for name in listed for path in _expand(Path(name))]
    found: dict[str, Path] = {}
    for path in paths:
        found.setdefault(os.path.normcase(os.path.realpath(path)), path)
    if not found:
        raise ToricscanError("No scan was given; name files, a folder, or a pattern such as *.h5.")
    return paths if keep_repeats else list(found.values())


def _expand(name: Path) -> list[Path]:
    """Windows shells leave patterns to the program. A real name wins, as in 'run [2].h5'."""
    # Brackets in a pattern more often belong to a folder's name than make a set of letters.
    literal = [name] if os.path.lexists(name) else _matches(str(name).replace("[", "[[]"))
    named = literal or _matches(str(name)) or [name]
    return [scan for path in named for scan in _scans_inside(path) or [path]]


def _scans_inside(folder: Path) -> list[Path]:
    inside = _matches(str(Path(glob.escape(str(folder)), "*")))
    return [path for path in inside if path.suffix.lower() in _SCAN_SUFFIXES]


def _matches(pattern: str) -> list[Path]:
    names = glob.glob(pattern, recursive=True)  # noqa: PTH207 (Path.glob takes in hidden drafts)
    return [Path(name) for name in sorted(names, key=lambda name: (natural_key(name), name))]
