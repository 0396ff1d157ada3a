"""Path loss against distance, over the scans of a campaign."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from processing.results.estimate import Estimate
from processing.results.path_loss import PathLoss, PathLossPoint, path_loss_of
from scans.errors import ArgumentError
from scans.text import some
from toricscan.batch.campaign import ScanOutcome
from toricscan.batch.distance_table import distances_for, read_distance_table

Distances = Mapping[str, float] | Mapping[Path, float] | Sequence[float] | Path | str


def fit_path_loss(
    outcomes: Iterable[ScanOutcome],
    distances_m: Distances | None = None,
    *,
    antenna_gain_db: float = 0.0,
) -> PathLoss:
    """The close-in and floating-intercept fits, to what `estimate_many` returned.

    `distances_m` lists one for each scan, maps scans' names to them, or is a CSV file that does.
    Without it, each scan's own direct path gives its distance. `antenna_gain_db` is the gain that
    is still in the paths' powers, and is added to each loss.
    """
    outcomes = list(outcomes)
    if not math.isfinite(antenna_gain_db):
        raise ArgumentError("The antennas' gain must be a finite number of decibels.")
    scans = [outcome.scan for outcome in outcomes]
    given = None if distances_m is None else given_distances(scans, distances_m)
    source: Literal["given", "direct path"] = "given" if given else "direct path"
    points, left_out = [], dict[str, list[Path]]()
    for index, outcome in enumerate(outcomes):
        found = outcome.estimate
        distance_m = given[index] if given else found and _own_distance_m(found)
        if found is None:
            reason = "could not be estimated"
        elif not (found.band_hz and (gain := _total_gain(found))):
            reason = "hold no path, which biases the fits towards less loss"
        elif not distance_m:
            reason = "have no distance" if given else "show no direct path to give their distance"
        else:
            loss_db = antenna_gain_db - 10 * math.log10(gain)
            ghz = sum(found.band_hz) / 2e9
            points.append(PathLossPoint(str(outcome.scan), distance_m, source, ghz, loss_db))
            continue
        left_out.setdefault(reason, []).append(outcome.scan)
    warnings = [f"Left out, as they {why}: {some(scans)}." for why, scans in left_out.items()]
    return path_loss_of(points, warnings)


def given_distances(scans: Sequence[Path], given: Distances) -> list[float | None]:
    """One for each scan, or None for a scan that is not named."""
    if isinstance(given, Path | str):
        distances_m = distances_for(scans, read_distance_table(Path(given)))
    elif isinstance(given, Mapping):
        distances_m = distances_for(scans, [(str(name), float(d)) for name, d in given.items()])
    else:
        distances_m = [float(distance_m) for distance_m in given]
    if len(distances_m) != len(scans):
        raise ArgumentError(f"There are {len(scans)} scans, but {len(distances_m)} distances.")
    for scan, distance_m in zip(scans, distances_m, strict=True):
        if distance_m is not None and not 0 < distance_m < math.inf:
            raise ArgumentError(f"The distance of {scan} is {distance_m:g} m; it must be above 0.")
    return distances_m


def _own_distance_m(found: Estimate) -> float | None:
    place_m = found.room and found.room.transmitter_m
    return float(np.linalg.norm(place_m)) if place_m else None


def _total_gain(found: Estimate) -> float:
    if found.whole_channel:
        return 10 ** (found.whole_channel.path_gain_db / 10)
    # A result that an earlier release saved has only its paths and its tail.
    diffuse = 10 ** (found.diffuse.power_db / 10) if found.diffuse else 0.0
    return diffuse + sum(10 ** (path.power_db / 10) for path in found.shown_paths)
