"""An estimate to and from plain JSON values."""

import math
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from processing.model.wave import Wave
from processing.results.caveat import Caveat
from processing.results.estimate import Estimate, RadioPath
from scans.probe import Probe


def estimate_to_json(found: Estimate) -> dict[str, Any]:
    """`to_dict()`, and the fit's own state but for the large parts: diagrams and a pattern."""
    waves = [
        {
            "direction": wave.direction.tolist(),
            "curvature_per_m": wave.curvature_per_m,
            "delay_s": wave.delay_s,
            "amplitude": [wave.amplitude.real, wave.amplitude.imag],
            "shape": wave.shape.tolist(),
            **({"blocked": True} if getattr(wave, "blocked", False) else {}),
        }
        for wave in found.waves
    ]
    return found.to_dict() | {"waves": waves, "rig_calibration": found.rig_calibration}


def estimate_from_json(plain: dict[str, Any]) -> Estimate:
    """From `estimate_to_json` or `to_dict()`. Raises LookupError, TypeError or ValueError."""
    paths = [
        path | {"amplitude": complex(path["amplitude_real"], path["amplitude_imag"])}
        for path in plain["paths"]
    ]
    waves = [
        wave | {"amplitude": complex(*wave["amplitude"])} | _arrays(wave, "direction", "shape")
        for wave in plain.get("waves", ())
    ]
    state: dict[str, Any] = {
        "paths": tuple(_built(RadioPath, path) for path in paths),
        "waves": tuple(Wave(**wave) for wave in waves),
    }
    if "warning_codes" in plain:
        coded = zip(plain["warning_codes"], plain["warnings"], strict=True)
        state["warnings"] = tuple(Caveat(*pair) for pair in coded)
    unsaved = (*state, "steps", "probe", "sampled_m", "swept_hz")
    known = {name: value for name, value in plain.items() if name not in unsaved}
    return Estimate(**_arguments(Estimate, known), **state)


def _arrays(plain: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: np.array(plain[name]) for name in names}


def _built(kind: Any, value: Any) -> Any:
    """`value` as the type `kind`, whose numbers are checked to be numbers."""
    options = get_args(kind)
    if value is None and NoneType in options:
        return None
    if get_origin(kind) in (Union, UnionType):
        return _built(options[0], value)
    if get_origin(kind) is tuple:
        kinds = options[:1] * len(value) if options[-1] is ... else options
        return tuple(_built(*pair) for pair in zip(kinds, value, strict=True))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**_arguments(kind, value))
    if kind is float and not math.isfinite(value):
        raise ValueError("a value is not a finite number")
    return value


def _arguments(kind: type, plain: dict[str, Any]) -> dict[str, Any]:
    names = [field.name for field in fields(kind) if field.name in plain]
    return {name: _built(_hints(kind)[name], plain[name]) for name in names}


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, localns={"Wave": Wave, "Probe": Probe})
