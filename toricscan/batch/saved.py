"""Results kept for the next run: beside the scan, or in the user's cache where that is refused."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from processing.model.wave import Wave
from processing.results.estimate import Estimate, RadioPath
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


def estimate_to_json(found: Estimate) -> dict[str, Any]:
    """All but the phase-mode diagrams, which are large."""
    waves = [
        {
            "direction": wave.direction.tolist(),
            "curvature_per_m": wave.curvature_per_m,
            "delay_s": wave.delay_s,
            "amplitude": [wave.amplitude.real, wave.amplitude.imag],
            "shape": wave.shape.tolist(),
        }
        for wave in found.waves
    ]
    return found.to_dict() | {"waves": waves}


def estimate_from_json(plain: dict[str, Any]) -> Estimate:
    paths = [
        RadioPath(
            **_fields_of(RadioPath, path),
            amplitude=complex(path["amplitude_real"], path["amplitude_imag"]),
        )
        for path in plain["paths"]
    ]
    waves = [
        Wave(
            np.array(wave["direction"]),
            wave["curvature_per_m"],
            wave["delay_s"],
            complex(*wave["amplitude"]),
            np.array(wave["shape"]),
        )
        for wave in plain["waves"]
    ]
    return Estimate(**_fields_of(Estimate, plain | {"paths": paths, "waves": waves}))


def _fields_of(kind: type, plain: dict[str, Any]) -> dict[str, Any]:
    values = {field.name: plain[field.name] for field in fields(kind) if field.name in plain}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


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
