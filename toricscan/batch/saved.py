"""Results kept for the next run: beside the scan, or in the user's cache where that is refused."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from processing.results.estimate import Estimate
from processing.results.plain import estimate_from_json, estimate_to_json
from scans.storage.drafts import draft_of

# Hidden, so that the pattern that named the scans does not name their results on the next run.
_FOLDER_NAME = ".toricscan"


def load_results(scan: Path, settings: dict[str, Any]) -> dict[str, Estimate]:
    """What earlier runs found, by key. A damaged file counts as none."""
    results = {}
    for path in _places(scan, settings):
        with suppress(AttributeError, LookupError, OSError, TypeError, ValueError):
            saved = json.loads(path.read_bytes())
            results[str(saved["key"])] = estimate_from_json(saved["estimate"])
    return results


def save_result(scan: Path, settings: dict[str, Any], key: str, found: Estimate) -> bool:
    """False where no place can be written."""
    text = json.dumps({"key": key, "estimate": estimate_to_json(found)})
    for path in _places(scan, settings):
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft_of(path) as draft:
                draft.write_text(text, encoding="ascii")
            return True
    return False


def _places(scan: Path, settings: dict[str, Any]) -> Iterator[Path]:
    """One file for each scan and settings, so that comparing two methods repeats neither."""

    def name(identity: str) -> str:
        digest = hashlib.sha256(json.dumps([identity, settings]).encode()).hexdigest()
        return f"{scan.name[:50]}.{digest[:16]}.json"

    if os.access(scan, os.F_OK):  # a cluster may see scans that this computer does not
        yield scan.parent / _FOLDER_NAME / name(scan.name)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    with suppress(RuntimeError):  # a user with no home
        cache = Path(os.environ.get(variable) or Path.home() / ".cache")
        yield cache / "toricscan" / name(str(scan.absolute()))
