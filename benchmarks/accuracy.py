"""How well the default estimator finds paths, on seeded scenes written from formulas.

    python benchmarks/accuracy.py [FIRST_SEED]

R = 0.25 m, ρ = 0.125 m, 58–61.98 GHz, K = 200. A path is found within 0.1° and 0.02 ns. The sweeps
and the Cramér–Rao bound come from the tests' own formulas, which share no code with the product.
"""

import sys
from pathlib import Path

import numpy as np

import toricscan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import waves as formulas

BAND_HZ = formulas.BAND_60_GHZ
SCENES, NOISE_SCANS = 20, 100


def tally(
    name: str,
    scenes: list[list[formulas.Wave]],
    side: int,
    noise_db: float,
    first_seed: int,
    position_error_m: float = 0.0,
) -> list[tuple[toricscan.RadioPath, formulas.Wave]]:
    nominal_m, pairs, ghosts = formulas.torus(side), [], 0
    for seed, waves in enumerate(scenes, first_seed):
        errors_m = np.random.default_rng([seed, 1]).normal(0, position_error_m, nominal_m.shape)
        s21 = formulas.sweeps_of(waves, nominal_m + errors_m, BAND_HZ, noise_db, seed)
        found = toricscan.estimate_arrays(nominal_m, BAND_HZ, s21)
        paths, extra = formulas.match(found.paths, waves)
        pairs += [pair for pair in zip(paths, waves, strict=True) if pair[0]]
        ghosts += len(extra)
    total = sum(map(len, scenes))
    print(f"{name}, {len(scenes)} scans: {len(pairs)} of {total} paths found, {ghosts} ghosts")
    return pairs


def print_error_ratios(pairs: list[tuple[toricscan.RadioPath, formulas.Wave]]) -> None:
    over_bound, over_reported = [], []
    for path, wave in pairs:
        errors, reported = formulas.errors_of(path, wave)
        over_bound += list(errors / formulas.cramer_rao(wave, formulas.torus(36), BAND_HZ, -20))
        # Exactly at a pole there is no azimuth to be wrong about.
        first = 1 if abs(wave.elevation_deg) == 90 else 0
        over_reported += list(errors[first:] / reported[first:])
    for name, ratios in (("the bound", over_bound), ("the standard errors", over_reported)):
        print(f"  RMS of the errors over {name}: {np.sqrt(np.mean(np.square(ratios))):.2f}")


def main(first_seed: int) -> None:
    seeds = range(first_seed, first_seed + SCENES)
    scenes = [formulas.random_scene(seed) for seed in seeds]
    print_error_ratios(tally("10 paths over 30 dB, 36² points", scenes, 36, -20, first_seed))
    tally("The same, 48² points, 50 µm of error on each axis", scenes, 48, -20, first_seed, 50e-6)
    tally("One path at -25 dB, 72² points", [scene[:1] for scene in scenes], 72, 25, first_seed)
    tally("Noise alone, 36² points", [[]] * NOISE_SCANS, 36, 0, first_seed)

    turns = [scene[1].amplitude / abs(scene[1].amplitude) for scene in scenes]
    firsts = [scene[0]._replace(elevation_deg=0.98 * scene[0].elevation_deg) for scene in scenes]
    for name, (up_deg, later_ns) in {"1°": (1, 0), "0.25 ns": (0, 0.25)}.items():
        pairs = [
            [
                wave,
                wave._replace(
                    elevation_deg=wave.elevation_deg + up_deg,
                    delay_ns=wave.delay_ns + later_ns,
                    amplitude=turn,
                ),
            ]
            for wave, turn in zip(firsts, turns, strict=True)
        ]
        tally(f"Two equal paths {name} apart, 36² points", pairs, 36, -20, first_seed)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
