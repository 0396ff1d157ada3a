"""How well a room is mapped, on seeded boxes of many sizes that are turned against the scan's axes.

    python benchmarks/rooms.py [FIRST_SEED]

The first cases go from sweeps through the estimator: 24 × 24 points, 58–61.98 GHz, 20 dB SNR, with
delays that wrap at 50 ns. The others start from lists of paths with errors of 0.02°.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import toricscan
from processing.room.mapping import with_room

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.flawed import BentRig, Flaws
from support.rooms import Echo, box_room, result_of
from support.waves import BAND_60_GHZ, match, torus

POSITIONS_M = torus(24)
BENT = Flaws(set_up_mm=1, cable_deg=25, probe_db=1.5, antenna_db=1)

Mapper = Callable[[list[Echo], int], toricscan.Estimate]


def scanned(flaws: Flaws) -> Mapper:
    def mapped(echoes: list[Echo], seed: int) -> toricscan.Estimate:
        waves = [echo.wave() for echo in echoes]
        noise_db = 20 * np.log10(max(abs(wave.amplitude) for wave in waves)) - 20
        s21 = BentRig(flaws, seed, POSITIONS_M).scan(waves, seed, noise_db)
        return toricscan.estimate_arrays(POSITIONS_M, BAND_60_GHZ, s21)

    return mapped


def listed(echoes: list[Echo], seed: int) -> toricscan.Estimate:
    waves = [echo.wave() for echo in echoes]
    return with_room(result_of(waves, error_deg=0.02, wrap_ns=50, seed=seed))


def boxes(name: str, mapped: Mapper, most_bounces: int, seeds: range) -> None:
    shares, wrong, errors_m = [], 0, []
    for seed in seeds:
        echoes = box_room(seed, most_bounces, tilted=seed % 2 == 1)
        waves = [echo.wave() for echo in echoes]
        wrapped = [wave._replace(delay_ns=wave.delay_ns % 50) for wave in waves]
        paths = match(mapped(echoes, seed).paths, wrapped, 0.5, 0.05)[0]
        pairs = [(p, e) for p, e in zip(paths, echoes, strict=True) if p and p.bounces is not None]
        right = sum(path.bounces == echo.bounces for path, echo in pairs)
        shares.append(right / len(echoes))
        wrong += len(pairs) - right
        errors_m += [
            np.linalg.norm(p.bounce_m - e.bounce_m) for p, e in pairs if p.bounces == 1 == e.bounces
        ]
    print(
        f"{name}, up to {most_bounces} bounces, {len(seeds)} rooms: {np.mean(shares):.1%} of "
        f"counts right ({min(shares):.0%} at worst), {wrong} wrong; single bounces within "
        f"{1e3 * max(errors_m):.1f} mm",
        flush=True,
    )


def no_room(name: str, mapped: Mapper, seeds: range) -> None:
    with_walls = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        sources_m = random.uniform(-8, 8, (random.integers(4, 16), 3)) * [1, 1, 0.4]
        with_walls += bool(mapped([*map(Echo, sources_m)], seed).room.planes)
    print(f"{name}, random sources: walls in {with_walls} of {len(seeds)} scenes", flush=True)


if __name__ == "__main__":
    start = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    for case, mapper, count in (
        ("Ideal rig", scanned(Flaws()), 6),
        ("Bent rig", scanned(BENT), 4),
        ("Listed paths", listed, 200),
    ):
        for bounces in (1, 2):
            boxes(case, mapper, bounces, range(start, start + count))
        no_room(case, mapper, range(start, start + count))
