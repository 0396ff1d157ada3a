"""The duration that `plan` predicts, beside that of a simulated scan with waiting.

    python benchmarks/duration.py            small scans on each family, in five minutes or so
    python benchmarks/duration.py --whole    the example turntable itself, in half an hour

The scans run side by side, since they spend their time waiting.
"""

import argparse
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import toricscan
from scans.plan_file import validate_plan

FAMILIES = ("grbl", "newport-esp", "velmex-vxm", "zaber")
FACTORY_GRBL = {"speed_{}_s": 500 / 60, "acceleration_{}_s2": 10}


def turntable(points: int, family: str = "grbl", **axis_keys: float) -> dict[str, Any]:
    plan = tomllib.loads(toricscan.example_text("turntable"))
    plan["torus"]["points"], plan["simulation"] = points, {"real_time": True}
    positioner = plan["positioner"]
    positioner["driver"] = family
    for name, unit in (("azimuth", "deg"), ("radial", "mm"), ("vertical", "mm")):
        axis = positioner[name]
        axis |= {key.format(unit): value for key, value in axis_keys.items()}
        if family != "grbl":  # the others count up from their home switches
            axis[f"offset_{unit}"] = axis[f"min_{unit}"]
            del axis["channel"]
        if family == "velmex-vxm":
            axis[f"units_per_{unit}"] = 100
    return plan


def measure(name: str, tables: dict[str, Any]) -> str:
    plan = validate_plan(tables)
    predicted_s, began_s = toricscan.assess_plan(plan).duration_s, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        toricscan.run_scan(plan, Path(folder, "scan.h5"), simulate=True).close()
    taken_s = time.monotonic() - began_s
    return (
        f"{name:32} predicted {predicted_s:6.1f} s, took {taken_s:6.1f} s: "
        f"{predicted_s / taken_s - 1:+.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--whole", action="store_true")
    cases = {f"{family}, 6²": turntable(6, family) for family in FAMILIES}
    cases["grbl at factory settings, 4²"] = turntable(4, **FACTORY_GRBL)
    if parser.parse_args().whole:
        cases = {"grbl, 36²": turntable(36)}
    with ProcessPoolExecutor(len(cases)) as pool:
        for line in pool.map(measure, cases, cases.values()):
            print(line, flush=True)


if __name__ == "__main__":
    main()
