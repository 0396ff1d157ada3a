"""A rig as plain JSON: its flaws, and the mean and the precision of their coefficients."""

from dataclasses import asdict
from typing import Any

import numpy as np

from processing.model.mechanics import MECHANICAL_TERMS, MechanicalFlaw
from processing.model.points import Extent
from processing.model.rig import Flaw, Rig
from processing.model.ripple import (
    BAND_DEGREES,
    CABLE_ECHO,
    CABLE_LOSS,
    DIRECTIVE_PROBE,
    PROBE_HARMONICS,
    AntennaRipple,
    CableEcho,
    CableLoss,
    DirectiveProbe,
    ProbeRipple,
)
from scans.conventions import FloatArray
from scans.errors import EstimationError
from scans.rig_file import RIG_FORMAT

_VERSION = 1


def rig_to_json(rig: Rig, precision: FloatArray) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(part) for name, part in value.items()}
        return list(value) if isinstance(value, tuple) else value

    return {
        "format": RIG_FORMAT,
        "version": _VERSION,
        "flaws": [
            plain(asdict(flaw)) | {"values": rig.values[rig.places[flaw]].tolist()}
            for flaw in rig.flaws
        ],
        "precision_lower_triangle": [row[: i + 1].tolist() for i, row in enumerate(precision)],
    }


def rig_from_json(stored: dict[str, Any]) -> Rig:
    """The stored rig, with what was learnt of it as its prior."""
    if stored.get("version") != _VERSION:
        raise EstimationError(
            f"The rig calibration has version {stored.get('version')!r}, and this toricscan reads "
            f"version {_VERSION}; upgrade, or run `toricscan calibrate` again."
        )
    try:
        return _rig(stored)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise EstimationError(
            f"The rig calibration is damaged ({error}); run `toricscan calibrate` again."
        ) from None


def _rig(stored: dict[str, Any]) -> Rig:
    flaws = tuple(_flaw(plain) for plain in stored["flaws"])
    parts = [
        _numbers(p["values"], len(f.priors)) for p, f in zip(stored["flaws"], flaws, strict=True)
    ]
    values, rows = np.concatenate([np.zeros(0), *parts]), stored["precision_lower_triangle"]
    if Rig().with_flaws(flaws).flaws != flaws or len(rows) != len(values):
        raise ValueError("its flaws and their precision do not match")
    precision = np.zeros((len(values), len(values)))
    for i, row in enumerate(rows):
        precision[i, : i + 1] = precision[: i + 1, i] = _numbers(row, i + 1)
    np.linalg.cholesky(precision)  # which refuses what is no precision
    return Rig(flaws, values, values.copy(), precision)


def _flaw(plain: dict[str, Any]) -> Flaw:
    name, size = plain["name"], plain["extent"]
    x, y, z = _numbers(size["centre_m"], 3).tolist()
    low_hz, high_hz = _numbers(size["band_hz"], 2).tolist()
    keys = ("radius_m", "ring_m", "half_width_m", "half_height_m")
    radius_m, ring_m, half_width_m, half_height_m = _numbers([size[k] for k in keys], 4).tolist()
    if min(radius_m, ring_m, high_hz - low_hz) <= 0 or min(half_width_m, half_height_m) < 0:
        raise ValueError(f"{name} has no extent")
    extent = Extent((x, y, z), radius_m, ring_m, half_width_m, half_height_m, (low_hz, high_hz))
    if name in MECHANICAL_TERMS:
        first_rad, last_rad = _numbers(plain["travel_rad"], 2).tolist()
        if first_rad >= last_rad:
            raise ValueError(f"{name} has no travel")
        return MechanicalFlaw(name, extent, (first_rad, last_rad))
    if name == CABLE_LOSS:
        return CableLoss(name, extent)
    if name == CABLE_ECHO:
        return CableEcho(name, extent, float(_numbers([plain["lag_s"]], 1)[0]))
    if name == DIRECTIVE_PROBE:
        return DirectiveProbe(name, extent)
    if name in PROBE_HARMONICS:
        return ProbeRipple(name, extent)
    if name in BAND_DEGREES:
        return AntennaRipple(name, extent)
    raise ValueError(f"there is no flaw {name!r}")


def _numbers(plain: Any, count: int) -> FloatArray:
    numbers = np.array(plain, np.float64)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise ValueError(f"{count} finite numbers were expected")
    return numbers
