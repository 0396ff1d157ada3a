"""Open a stored rig calibration. What it holds is the estimator's affair."""

import json
from pathlib import Path
from typing import Any

from scans.errors import ToricscanError
from scans.text import read_text

RIG_FORMAT = "toricscan-rig"
MAX_RIG_BYTES = 32_000_000

_CURE = "give a file that `toricscan calibrate` wrote"


def read_rig_file(path: Path | str) -> dict[str, Any]:
    text = read_text(Path(path), MAX_RIG_BYTES)
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as error:
        problem = f"not JSON, or cut short ({error.msg}: line {error.lineno})"
        raise ToricscanError(
            f"{path} is {problem if text.strip() else 'empty'}; {_CURE}."
        ) from None
    except (RecursionError, ValueError):
        stored = None  # nested without end, or a number thousands of digits long
    if not isinstance(stored, dict) or stored.get("format") != RIG_FORMAT:
        raise ToricscanError(
            f'{path} is not a rig calibration, which has "format": "{RIG_FORMAT}"; {_CURE}.'
        )
    return stored
