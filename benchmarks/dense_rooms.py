"""How well the default estimator does in rooms of hundreds of rays.

    python benchmarks/dense_rooms.py {usual,bent,small} [RAYS.npz | SEED]...

A file is a list of rays, and a seed draws a room of 12 clusters of 20 rays. The usual scan has 36²
points and 400 frequencies 10 MHz apart, and noise 25 dB under the channel. A bent one is on a 1 mm
rig with cable flex and antenna ripple, and a small one has 12² points and 100 frequencies.
"""

import sys
import time
from pathlib import Path

import toricscan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import flawed, rays
from support.waves import torus

BENT = flawed.Flaws(set_up_mm=1, cable_deg=25, antenna_db=1)
K_FACTORS_DB = (None, None, 3, 8)


def main(kind: str, *names: str) -> None:
    for number, name in enumerate(names):
        if name.isdigit():
            room = rays.clustered_room(int(name), k_db=K_FACTORS_DB[int(name) % 4])
        else:
            room = rays.Room.load(name)
        rig = flawed.BentRig(BENT, number, torus(36), room.band_hz()) if kind == "bent" else None
        arrays = room.scan(12, 100) if kind == "small" else room.scan(rig=rig)
        start = time.perf_counter()
        found = toricscan.estimate_arrays(*arrays)
        share, ghosts = room.found_and_ghosts(found.paths)
        print(
            f"{Path(name).stem}: {len(found.paths)} of {len(room.rays)} rays in "
            f"{time.perf_counter() - start:.0f} s; found {share:.1%}, ghosts {ghosts:.2%}; "
            f"rig {found.rig and found.rig.kind}; warnings {list(found.warning_codes)}"
        )
        truths, errors = room.figures(), rays.figure_errors(found.whole_channel, room)
        for figure, (error, std) in errors.items():
            print(
                f"  {figure}: true {truths[figure]:.2f}, off by {error:+.2f} ± {std:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
