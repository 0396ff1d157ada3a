"""What a reader must know before publishing an estimate, in sentences."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.likelihood.overlap import Overlaps
from processing.likelihood.thresholds import SAME_DIRECTION_RAD
from processing.model.wave import Wave
from processing.results.estimate import RadioPath
from processing.search.path_search import MAX_EMPTY_TRACKS, MAX_PATHS, PathSearch
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, direction_angles_deg

_MAX_NAMED = 6


def ambiguities(observation: Observation) -> Iterator[str]:
    aperture, band = observation.aperture, observation.band
    if aperture.is_flat and aperture.normal[2] > 0.999:
        yield (
            "The array is flat, so it cannot tell above from below: each elevation is given as "
            "above the plane, and its mirror image below fits as well."
        )
    elif aperture.is_flat:
        normal = ", ".join(f"{round(part, 2) + 0:g}" for part in aperture.normal)
        yield (
            "The array is flat, so it cannot tell its two sides apart: each path is given on the "
            f"side that ({normal}) points to, and its mirror image fits as well."
        )
    if band.wrap_s:
        yield (
            f"Delays wrap at {band.wrap_s * 1e9:.4g} ns: a true delay, cables included, may be "
            "longer by any multiple of that."
        )
    else:
        yield (
            "The frequency steps are uneven, so delays do not wrap exactly; they were searched "
            f"up to {band.profile_delays_s(1)[-1] * 1e9:.4g} ns."
        )


def search_warnings(search: PathSearch, fit: MultipathFit, *, has_settled: bool) -> Iterator[str]:
    leaks = [detection.track for detection in search.empty if detection.is_leakage]
    if leaks:
        yield (
            f"A signal at {fit.array.band.wrapped_s(leaks[0].delay_s) * 1e9:.2f} ns is the same at "
            "every point. That is leakage between the ports or a probe that did not move, and is "
            "not given as a path."
        )
    limits = {
        f"{MAX_PATHS} paths": search.most_found >= MAX_PATHS,
        f"{MAX_EMPTY_TRACKS} delay tracks that held no path": len(search.empty) >= MAX_EMPTY_TRACKS,
        "rounds": not has_settled,
    }
    for limit in (limit for limit, is_reached in limits.items() if is_reached):
        yield f"The search stopped at its limit of {limit}, so weaker paths may be missing."


def path_warnings(
    observation: Observation,
    positions_m: FloatArray,
    paths: Sequence[RadioPath],
    waves: Sequence[Wave],
) -> Iterator[str]:
    """Paths are numbered from 1, the strongest."""
    aperture, band = observation.aperture, observation.band
    offset_m = float(np.linalg.norm(aperture.centre_m))
    if paths and offset_m > 2 * aperture.radius_m:
        yield (
            f"Paths are given as seen from the origin, which is {offset_m:.3g} m from the middle "
            "of the points. Centre the positions to see them from the array."
        )
    wrapped = [number for number, path in enumerate(paths, 1) if _outruns_its_delay(path)]
    if wrapped and band.wrap_s:
        yield (
            f"The source is further away than the delay allows for {_named(wrapped)}, so that "
            "delay has probably wrapped. Calibrate, or sweep more frequencies, before trusting "
            "the delay spread."
        )
    if shaded := [number for number, path in enumerate(paths, 1) if path.blocked_fraction > 0]:
        yield (
            f"Part of the array is shaded from {_named(shaded)}. The power given is that at the "
            "points in the clear. If nothing is in the way, the probe is directive; give --probe."
        )
    gaps_rad = Overlaps(waves, positions_m, band).phase_gap_rad
    pairs = combinations(range(len(waves)), 2)
    if echoes := sorted({j + 1 for i, j in pairs if gaps_rad[i, j] < SAME_DIRECTION_RAD / 2}):
        yield (
            f"A stronger path comes from the same place as {_named(echoes)}. An echo in a cable "
            "or an antenna looks like that too; a back-to-back calibration tells them apart."
        )
    for number, wave in enumerate(waves, 1):
        if wave.rival is not None:
            rival = wave.rival.seen_from(-aperture.centre_m, band)
            azimuth_deg, elevation_deg = direction_angles_deg(rival.direction)
            yield (
                f"Path {number} is ambiguous: azimuth {azimuth_deg:.1f}°, elevation "
                f"{elevation_deg:.1f}° at {rival.delay_s * 1e9:.2f} ns fits almost as well. "
                "Measure more points or a wider band."
            )


def _outruns_its_delay(path: RadioPath) -> bool:
    if path.distance_m is None or path.distance_std_m is None:
        return False
    least_m = 0.9 * path.distance_m - 5 * path.distance_std_m
    return least_m > SPEED_OF_LIGHT_M_S * 1e-9 * (path.delay_ns + 5 * path.delay_std_ns)


def _named(numbers: Sequence[int]) -> str:
    more = " and others" if len(numbers) > _MAX_NAMED else ""
    return f"path{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MAX_NAMED]))}{more}"
