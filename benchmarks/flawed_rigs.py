"""How well the default estimator finds paths on bent rigs, and in reverberation.

    python benchmarks/flawed_rigs.py [FIRST_SEED] [SCANS]

Each scan has a new rig and a new scene: 36² points, ten paths over 25 dB. A path is right within
0.1° and 0.02 ns. The sweeps come from the tests' own formulas, not from the product's.
"""

import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import toricscan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import flawed
from support import waves as formulas

BAND_HZ, TORUS = formulas.BAND_60_GHZ, formulas.torus(36)
Trial = tuple[toricscan.Estimate, list[formulas.Wave]]


def tally(name: str, trials: Iterable[Trial], *within: float) -> None:
    total, ghosts, tails = 0, 0, []
    errors_deg, errors_db, over_claimed = [], [0.0], []
    for found, waves in trials:
        paths, extra = formulas.match(found.paths, waves, *within)
        total, ghosts = total + len(waves), ghosts + len(extra)
        tails += [found.diffuse] if found.diffuse else []
        for path, wave in (pair for pair in zip(paths, waves, strict=True) if pair[0]):
            errors_deg.append(formulas.separation_deg(path, wave))
            errors_db.append(abs(path.power_db - 20 * np.log10(abs(wave.amplitude))))
            over_claimed += list(np.divide(*formulas.errors_of(path, wave)))
    print(f"{name}: {len(errors_deg)} of {total} right, {ghosts} ghosts", flush=True)
    if errors_deg:
        print(
            f"  at worst {max(errors_deg):.3f}° and {max(errors_db):.2f} dB; errors over those "
            f"claimed {np.sqrt(np.mean(np.square(over_claimed))):.2f} RMS, "
            f"{np.abs(over_claimed).max():.1f} at worst"
        )
    if tails:
        sizes = np.array([(tail.power_db, tail.onset_ns, tail.decay_ns) for tail in tails])
        print(
            f"  {len(tails)} tails (dB, ns, ns): {sizes.min(0).round(1)}, {sizes.max(0).round(1)}"
        )


def on_rig(
    flaws: flawed.Flaws, options: dict | None = None, **scene: object
) -> Callable[..., Trial]:
    def trial(seed: int) -> Trial:
        waves = flawed.ten_paths(seed)
        s21 = flawed.BentRig(flaws, seed, TORUS).scan(waves, seed, **scene)
        return toricscan.estimate_arrays(TORUS, BAND_HZ, s21, **(options or {})), waves

    return trial


def alone(seed: int, *, calibrated: bool = False) -> Trial:
    flaws, stored = replace(flawed.EVERYDAY, diffuse_db=None), None
    if calibrated:
        stored = on_rig(flaws)(seed)[0].rig_calibration
    waves = flawed.ten_paths(seed + 1000, 1)
    s21 = flawed.BentRig(flaws, seed, TORUS).scan(waves, seed + 1000)
    return toricscan.estimate_arrays(TORUS, BAND_HZ, s21, rig=stored), waves


def reverberant(seed: int, count: int) -> Trial:
    """The points are a tenth to a half of a wavelength apart."""
    random = np.random.default_rng(seed)
    major_m = random.uniform(0.003, 0.009)
    positions_m = formulas.torus(36, major_m, major_m / 2)
    waves = [wave._replace(amplitude=10**-0.5) for wave in flawed.ten_paths(seed, 1)[:count]]
    s21 = formulas.sweeps_of(waves, positions_m, BAND_HZ, -20, seed)
    s21 += flawed.reverberation(positions_m, BAND_HZ, 0, seed)
    return toricscan.estimate_arrays(positions_m, BAND_HZ, s21), waves


def main(first_seed: int = 0, scans: int = 12) -> None:
    seeds = range(first_seed, first_seed + scans)
    with tempfile.TemporaryDirectory() as folder:
        probe = {"probe": flawed.write_waveguide(Path(folder)), "probe_facing": "table"}
        trials = {
            "Everyday": on_rig(flawed.EVERYDAY),
            "Antenna ripple": on_rig(flawed.Flaws(antenna_db=1)),
            "Gantry, 2 mm/m": on_rig(flawed.Flaws(gantry_mm_m=2)),
            "Turntable, 3 mm": on_rig(flawed.Flaws(set_up_mm=3, cable_deg=25)),
            "Waveguide": on_rig(flawed.Flaws(set_up_mm=1), probe, pattern=flawed.waveguide),
            "Three blocked": on_rig(flawed.Flaws(), blocked=3),
        }
        for name, trial in trials.items():
            tally(name, map(trial, seeds))
    tally("One path, within 1°", map(alone, seeds), 1, 0.02)
    tally("One path, calibrated", (alone(seed, calibrated=True) for seed in seeds))
    tally("10 dB under reverberation, within 5°", (reverberant(s, 1) for s in seeds), 5, 0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
