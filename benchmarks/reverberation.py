"""How often reverberation alone gives a path, on tori denser than half a wavelength.

python benchmarks/reverberation.py [FIRST_SEED] [SCANS]
"""

import sys

from flawed_rigs import reverberant, tally


def main(first_seed: int = 0, scans: int = 300) -> None:
    seeds = range(first_seed, first_seed + scans)
    tally(f"Reverberation alone, {scans} scans", (reverberant(seed, 0) for seed in seeds))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
