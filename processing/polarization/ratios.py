"""A fit to two scans as one estimate, with each path's cross-polarization ratio."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from processing.likelihood.overlap import Overlaps
from processing.likelihood.whole_scan import WholeFit
from processing.model.wave import Wave
from processing.polarization.amplitudes import Amplitude, amplitudes_of
from processing.polarization.joint_fit import SAME_COHERENCE, Pair, shared_paths, solved
from processing.polarization.scan_fit import ScanFit
from processing.reporting.paths import DB_PER_NEPER, paths_of, seen_from_origin
from processing.results.estimate import Estimate, RadioPath
from processing.results.findings import CrossScan
from scans.conventions import FloatArray

_GEOMETRY_ERRORS = ("azimuth_std_deg", "elevation_std_deg", "delay_std_ns")


def estimate_of_pair(pair: Pair, alone: Sequence[Estimate], max_paths: int | None) -> Estimate:
    """`alone` are the scans' own estimates. The first's paths keep the numbers that they had."""
    (first, second), amplitudes = _paths_of_each(pair, alone), amplitudes_of(pair)
    for seen, own_amplitudes in zip((first, second), amplitudes, strict=True):
        # A path that this scan does not show may yet hide in its neighbour's power.
        for number, path in seen.items():
            std_db = DB_PER_NEPER * own_amplitudes[number].std / abs(path.amplitude)
            seen[number] = replace(path, power_std_db=max(path.power_std_db, float(std_db)))
    paths = {
        number: _with_ratio(
            first.get(number) or _as_bound(second[number], amplitudes[0][number], alone[0]),
            second.get(number) or _as_bound(first[number], amplitudes[1][number], alone[1]),
        )
        for number in first | second
    }
    own = len(alone[0].paths)
    order = sorted(paths, key=lambda n: (min(n, own), n not in first, -(first | second)[n].snr_db))
    strongest = sorted(order, key=lambda n: -sum(_power(seen.get(n)) for seen in (first, second)))
    kept = [number for number in order if number in strongest[:max_paths]]
    unexplained = [
        min(found.unexplained_fraction + _omitted_share(scan, kept), 1.0)
        for scan, found in zip(pair, alone, strict=True)
    ]
    waves = {
        number: seen_from_origin(scan.observation, wave)
        for scan in pair[::-1]
        for number, wave in zip(scan.paths, scan.fit.waves, strict=True)
    }
    cross = alone[1]
    return replace(
        alone[0],
        paths=tuple(paths[number] for number in kept),
        waves=tuple(waves[n] if n in first else replace(waves[n], amplitude=0j) for n in kept),
        unexplained_fraction=unexplained[0],
        settings=alone[0].settings | {"max_paths": max_paths},
        warnings=(*_warnings(pair, alone), *_merged(pair, alone, {n: waves[n] for n in kept})),
        cross=CrossScan(
            cross.points_used, cross.noise_db, unexplained[1], cross.diffuse, cross.rig
        ),
    )


def _paths_of_each(pair: Pair, alone: Sequence[Estimate]) -> list[dict[int, RadioPath]]:
    def paths(scan: ScanFit, covariance: FloatArray, found: Estimate) -> dict[int, RadioPath]:
        if not scan.paths:
            return {}
        whole, noise = WholeFit(scan.fit, 0.0, scan.equations), 10 ** (found.noise_db / 10)
        return dict(
            zip(scan.paths, (p for p, _ in paths_of(whole, covariance, noise)), strict=True)
        )

    joint = list(map(paths, pair, solved(pair, shared_paths(pair))[1], alone))
    if shared_paths(pair) and all(scan.fit.rig.flaws for scan in pair):
        # What one scan cannot learn of a rig, a second on the same rig does not average away.
        apart = list(map(paths, pair, (scan.covariance for scan in pair), alone))
        for number in shared_paths(pair):
            path = joint[0][number]
            errors = {
                name: max(getattr(path, name), min(getattr(own[number], name) for own in apart))
                for name in _GEOMETRY_ERRORS
            }
            joint[0][number] = replace(path, **errors)
    return joint


def _as_bound(seen: RadioPath, amplitude: Amplitude, found: Estimate) -> RadioPath:
    """A path of the other scan, in one that does not show it: the most that it could have."""
    power_db = float(DB_PER_NEPER * np.log(amplitude.ceiling))
    return replace(
        seen,
        power_db=power_db,
        power_std_db=float(DB_PER_NEPER * amplitude.std / amplitude.ceiling),
        snr_db=power_db - found.noise_db,
        midband_phase_deg=0.0,
        amplitude=0j,
    )


def _with_ratio(first: RadioPath, second: RadioPath) -> RadioPath:
    return replace(
        first,
        cross_power_db=second.power_db,
        cross_power_std_db=second.power_std_db,
        xpr_db=first.power_db - second.power_db,
        xpr_bound="upper" if not first.amplitude else None if second.amplitude else "lower",
    )


def _power(path: RadioPath | None) -> float:
    return 10 ** (path.power_db / 10) if path else 0.0


def _omitted_share(scan: ScanFit, kept: Sequence[int]) -> float:
    omitted = [index for index, number in enumerate(scan.paths) if number not in kept]
    total = np.sum(np.abs(scan.fit.sweeps) ** 2, dtype=np.float64)
    return float((scan.fit.without(omitted).energy - scan.fit.energy) / total)


def _warnings(pair: Pair, alone: Sequence[Estimate]) -> Iterator[str]:
    first, second = (found.warnings for found in alone)
    if not alone[0].paths and alone[1].paths:
        yield from (f"The first scan, taken alone: {warning}" for warning in first)
    else:
        yield from first
    yield from (f"The second scan, taken alone: {one}" for one in second if one not in first)
    if all(found.paths for found in alone) and not shared_paths(pair):
        yield (
            "No path shows in both scans. Check that they are of one scene, with one origin and "
            "the same corrections."
        )


def _merged(pair: Pair, alone: Sequence[Estimate], waves: Mapping[int, Wave]) -> Iterator[str]:
    """`waves` are in the result's order."""
    numbers, array = list(waves), pair[0].fit.array
    coherence = Overlaps(list(waves.values()), array.points.positions_m, array.band).coherence
    for name, scan, found in zip(("first", "second"), pair, alone, strict=True):
        own = scan.paths[: len(found.paths)]
        for shown, hidden in np.argwhere(coherence > SAME_COHERENCE):
            if numbers[shown] in own and numbers[hidden] not in own:
                yield (
                    f"The {name} scan alone does not tell path {hidden + 1} from path {shown + 1}, "
                    "so how they share their power there is uncertain."
                )
