"""How well two scans give each path's cross-polarization ratio, on seeded scenes.

    python benchmarks/polarization.py [FIRST_SEED]

20 × 20 points, 20 dB SNR. Five paths have ratios from -4 to 18 dB, and a sixth is in the second
scan alone. Last, one path of the second scan sinks through the noise, to test the bounds.
"""

import sys
from pathlib import Path

import numpy as np

import toricscan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.flawed import BentRig, Flaws
from support.polarized import power_db, two_polarizations
from support.waves import BAND_60_GHZ, match, torus

POSITIONS_M = torus(20)
RIGS = {
    "Ideal rig": (Flaws(), 20),
    "Bent rig": (Flaws(set_up_mm=1, cable_deg=25, probe_db=1.5, antenna_db=1), 8),
}
FAINT_SCENES = 30


def paths_of(flaws: Flaws, seed: int, first: list, second: list) -> tuple[list, list]:
    rig = BentRig(flaws, seed, POSITIONS_M)
    one, other = rig.scan(first, 2 * seed), rig.scan(second, 2 * seed + 1)
    found = toricscan.estimate_arrays(POSITIONS_M, BAND_60_GHZ, one, cross_s21=other)
    return match(found.paths, second)


def ratios(name: str, flaws: Flaws, seeds: range) -> None:
    errors_db, missed, ghosts, marked = [], 0, 0, 0
    for seed in seeds:
        first, second = two_polarizations(seed)
        paths, extra = paths_of(flaws, seed, first, second)
        missed, ghosts = missed + paths.count(None), ghosts + len(extra)
        if all(paths):
            marked += [path.xpr_bound for path in paths] == [*5 * [None], "upper"]
            one = [path.power_db for path in paths[:5]] - power_db(first)
            other = [path.cross_power_db for path in paths] - power_db(second)
            errors_db += [*one, *other, *one - other[:5]]
    print(
        f"{name}, {len(seeds)} scenes: {missed} missed, {ghosts} ghosts, bounds right in {marked}; "
        f"powers and ratios within {np.abs(errors_db).max():.2f} dB"
    )


def bounds(seeds: range) -> None:
    broken, deviations = [], []
    for seed, level_db in zip(seeds, np.linspace(-72, -54, len(seeds)), strict=True):
        first, second = two_polarizations(seed)
        second[0] = second[0]._replace(amplitude=10 ** (level_db / 20))
        path = paths_of(Flaws(), seed, first, second)[0][0]
        if path.xpr_bound:
            broken.append(path.cross_power_db < level_db)
        else:
            deviations.append((path.cross_power_db - level_db) / path.cross_power_std_db)
    print(
        f"A faint path: {sum(broken)} of {len(broken)} bounds broken; the other {len(deviations)} "
        f"have {np.sqrt(np.mean(np.square(deviations))):.2f} × their claimed error"
    )


if __name__ == "__main__":
    start = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    for rig_name, (rig_flaws, count) in RIGS.items():
        ratios(rig_name, rig_flaws, range(start, start + count))
    bounds(range(start, start + FAINT_SCENES))
