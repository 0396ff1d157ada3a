"""Whole-process time of `toricscan estimate` on the paper's Fig. 9, against only reading it.

    python benchmarks/estimate_speed.py [--tenfold]

The scan takes 0.9 GB of temporary space. `--tenfold` adds one of ten times the points (9 GB),
estimated under a 4 GB limit on data memory, which needs POSIX. Each time is the best of three.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import toricscan

READ_AND_SUM = "import sys, h5py; h5py.File(sys.argv[1])['s21'][:].sum()"
DATA_LIMIT_BYTES = 4 * 10**9
TRUTH = [(225, -30, 20), (270, 0, 30), (315, 30, 40)]


def limit_data() -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (DATA_LIMIT_BYTES, DATA_LIMIT_BYTES))


def best_time_s(arguments: list[str], folder: Path, *, limited: bool = False) -> tuple[float, str]:
    # An installed package has its bytecode, even where this environment would write none.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    times_s = []
    for _ in range(3):
        start = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, *arguments],
            env=environment,
            text=True,
            preexec_fn=limit_data if limited else None,
        )
        times_s.append(time.perf_counter() - start)
    return min(times_s), output


def estimate_time_s(scan: Path, method: str, *, limited: bool = False) -> float:
    command = ["-m", "toricscan", "estimate", str(scan), "--method", method, "--json"]
    seconds, output = best_time_s(command, scan.parent, limited=limited)
    keys = ("azimuth_deg", "elevation_deg", "delay_ns")
    found = sorted([path[key] for key in keys] for path in json.loads(output)["paths"])
    errors = [
        [abs(value - true) for value, true in zip(*pair, strict=True)]
        for pair in zip(found, TRUTH, strict=True)
    ]
    worst_deg, worst_ns = max(max(row[:2]) for row in errors), max(row[2] for row in errors)
    print(f"  {method}: {seconds:.1f} s; 3 paths, within {worst_deg:.0e}° and {worst_ns:.0e} ns")
    return seconds


def simulated(folder: Path, side: int) -> Path:
    plan, scan = folder / f"{side}.toml", folder / f"{side}.h5"
    text = toricscan.example_text("paper-60ghz").replace("points = 720", f"points = {side}")
    plan.write_text(text, encoding="utf-8")
    toricscan.simulate_scan(plan, scan)
    print(f"{side}² points, {scan.stat().st_size / 1e6:,.0f} MB")
    return scan


def main(folder: Path) -> None:
    scan = simulated(folder, 720)
    read_s, _ = best_time_s(["-c", READ_AND_SUM, str(scan)], folder)
    print(f"  reading and summing s21: {read_s:.2f} s")
    times_s = {}
    for method in ("sage", "phase-mode"):
        times_s[method] = estimate_time_s(scan, method)
        print(f"    {times_s[method] / read_s:.1f} × reading")
    if "--tenfold" in sys.argv:
        scan = simulated(folder, 2277)
        for method, seconds in times_s.items():
            ratio = estimate_time_s(scan, method, limited=True) / seconds
            print(f"    {ratio:.1f} × the time, for 10 × the data")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
