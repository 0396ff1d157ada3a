"""Hold the direct path against the transmitter's surveyed position."""

from dataclasses import replace
from typing import Literal

import numpy as np

from processing.results.caveat import Caveat
from processing.results.estimate import Estimate, RadioPath
from processing.results.room import Point, TransmitterCheck
from processing.room.sources import METRES_A_NS, SIGNIFICANCE
from scans.conventions import direction_angles_deg

# What a tape measure and a spirit level leave uncertain, at most.
_SURVEY_DEG, _SURVEY_SHARE = 5.0, 0.15


def with_survey(found: Estimate, surveyed_m: Point, *, is_flat: bool = False) -> Estimate:
    """`found`, with its `transmitter` check; or with a warning, where no path suits the survey.

    A cable changes the delay and a wrong zero the azimuth, so the direct path is told by what is
    left: the size of its elevation, and its wavefront. Of those that suit, it is the strongest.
    """
    range_m = float(np.linalg.norm(surveyed_m))
    azimuth_deg, elevation_deg = direction_angles_deg(np.array(surveyed_m))
    suited = [n for n, path in enumerate(found.paths) if _suits(path, range_m, elevation_deg)]
    if not suited:
        warning = (
            f"No path comes from {range_m:.2f} m away at an elevation of {elevation_deg:z.1f}°, "
            "as the surveyed transmitter would; the direct path is blocked, or the position is "
            "not in metres in the scan's frame."
        )
        return replace(found, warnings=(*found.warnings, Caveat("no-direct-path", warning)))
    index = max(suited, key=lambda n: found.paths[n].power_db)
    path = found.paths[index]
    cable_ns = path.delay_ns - range_m / METRES_A_NS
    if wrap_ns := found.delay_wrap_ns:  # a cable is not negative, beyond the survey's own error
        slack_ns = min(_SURVEY_SHARE * range_m / METRES_A_NS, wrap_ns / 2)
        cable_ns = (cable_ns + slack_ns) % wrap_ns - slack_ns
    # A flat array gives every path on one side, so that its sign says nothing of the rig.
    seen_deg = np.copysign(path.elevation_deg, elevation_deg) if is_flat else path.elevation_deg
    check = TransmitterCheck(
        surveyed_m=surveyed_m,
        path=index,
        cable_delay_ns=cable_ns,
        azimuth_offset_deg=_turn_deg(path.azimuth_deg - azimuth_deg),
        elevation_offset_deg=float(seen_deg - elevation_deg),
        mirrored_axis=_mirrored_axis(path.azimuth_deg, seen_deg, azimuth_deg, elevation_deg),
    )
    warnings = (Caveat("off-survey", text) for text in _warnings(check))
    return replace(found, transmitter=check, warnings=(*found.warnings, *warnings))


def _suits(path: RadioPath, range_m: float, elevation_deg: float) -> bool:
    off_deg = abs(abs(path.elevation_deg) - abs(elevation_deg))
    if off_deg > _SURVEY_DEG + SIGNIFICANCE * path.elevation_std_deg:
        return False
    if path.distance_m is None or path.distance_std_m is None:
        return True
    allowed_m = _SURVEY_SHARE * range_m + SIGNIFICANCE * path.distance_std_m
    return abs(path.distance_m - range_m) < allowed_m


def _mirrored_axis(
    seen_azimuth_deg: float, seen_elevation_deg: float, azimuth_deg: float, elevation_deg: float
) -> Literal["x", "y", "z"] | None:
    """An axis whose reversal brings the path within the survey's error, from well outside it."""
    off_deg = abs(seen_elevation_deg - elevation_deg)
    if off_deg > max(_SURVEY_DEG, 2 * abs(seen_elevation_deg + elevation_deg)):
        return "z"
    if abs(_turn_deg(seen_azimuth_deg - azimuth_deg)) > 2 * _SURVEY_DEG:
        if abs(_turn_deg(seen_azimuth_deg + azimuth_deg)) < _SURVEY_DEG:
            return "y"
        if abs(_turn_deg(seen_azimuth_deg + azimuth_deg - 180)) < _SURVEY_DEG:
            return "x"
    return None


def _warnings(check: TransmitterCheck) -> list[str]:
    offset = f"the azimuth's zero is off by {check.azimuth_offset_deg:.1f}°"
    second = "A scan with the transmitter at another azimuth tells the two apart."
    if check.mirrored_axis == "z":
        return [
            "The z axis is mirrored: the direct path's elevation has the opposite sign to the "
            "surveyed transmitter's. Reverse the vertical axis."
        ]
    if check.mirrored_axis:
        table = ", as when the table turns the wrong way" * (check.mirrored_axis == "y")
        return [f"The {check.mirrored_axis} axis is mirrored{table}; or else {offset}. {second}"]
    if abs(check.azimuth_offset_deg) > 2 * _SURVEY_DEG:
        return [f"By the surveyed transmitter {offset}, or the azimuth runs backwards. {second}"]
    return []


def _turn_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
