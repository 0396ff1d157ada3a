"""Whole-process time of `toricscan estimate`, against another installation's.

    python benchmarks/release_speed.py OTHER_PYTHON ARRAYS.npz...

The other one imports each file, so that both can open the scan. They take turns, and each time is
the best of five.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(python: str, folder: str, *arguments: str) -> float:
    # An installed package has its bytecode, even where this environment would write none.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
    command, start = [python, "-m", "toricscan", *arguments], time.perf_counter()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main(other: str, *arrays: str) -> None:
    pythons = (sys.executable, str(Path(other).absolute()))
    with tempfile.TemporaryDirectory() as folder:
        for path in map(Path, arrays):
            scan = f"{path.stem}.h5"
            seconds(pythons[1], folder, "import", str(path.resolve()), "-o", scan)
            turns = [[seconds(p, folder, "estimate", scan) for p in pythons] for _ in range(5)]
            ours_s, theirs_s = map(min, zip(*turns, strict=True))
            print(f"{path.name}: {ours_s:.1f} s, {ours_s / theirs_s:.2f} × the other's")


if __name__ == "__main__":
    main(*sys.argv[1:])
