"""When a scan of the example turntable stops by itself, and whether it then has every path.

    python benchmarks/convergence.py                  20 seeded scenes, and noise alone
    python benchmarks/convergence.py --scene FILE     the "paths" of a JSON file

Minutes count each waypoint as its slowest axis's travel at the plan's speed, plus half a second.
"""

import argparse
import json
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import toricscan
from acquisition.run.session import checked_trajectory
from scans.conventions import unit_direction
from scans.plan_file import validate_plan

PATH_KEYS = ("azimuth_deg", "elevation_deg", "delay_ns", "power_db")
FLAWS = {
    "misalignment_mm": 1.0,
    "cable_flex_deg": 25,
    "probe_ripple_db": 1.5,
    "antenna_ripple_db": 1.0,
}
# With so loose a precision, only the dynamic range keeps a scan from stopping too soon.
LOOSE = {"converged_precision_deg": 0.5, "converged_precision_ns": 0.05}
SAME_DEG, SAME_NS = 1.0, 0.1


def turntable(scene: dict[str, Any], **tables: dict[str, Any]) -> toricscan.Plan:
    plan = tomllib.loads(toricscan.example_text("turntable")) | {"scene": scene}
    plan["acquisition"]["stop_when_converged"] = True
    return validate_plan(plan | {name: plan.get(name, {}) | new for name, new in tables.items()})


def seeded(seed: int) -> tuple[str, toricscan.Plan]:
    """Every scene has a path half a decibel inside the dynamic range, and one beyond it."""
    random = np.random.default_rng(seed)
    kind = ("ideal", "flawed", "noisy", "flawed, diffuse")[seed % 4]
    range_db = 20 if "diffuse" in kind else 30
    inside_db = random.uniform(0, range_db, random.integers(1, 13))
    paths = [
        {
            "azimuth_deg": random.uniform(0, 360),
            "elevation_deg": random.uniform(-60, 60),
            "delay_ns": random.uniform(10, 45),
            "power_db": -70 - down_db,
            "phase_deg": random.uniform(0, 360),
        }
        for down_db in (0, *inside_db, range_db - 0.5, range_db + 8)
    ]
    scene = {
        "paths": paths,
        "seed": seed,
        "snr_db": random.uniform(4, 10) if kind == "noisy" else 20,
    }
    if "diffuse" in kind:
        scene["diffuse"] = {"power_db": -74, "onset_ns": 10, "decay_ns": 10}
    is_flawed = "flawed" in kind
    return kind, turntable(
        scene,
        acquisition={"converged_dynamic_range_db": range_db} | (LOOSE if is_flawed else {}),
        simulation={"rig_seed": seed, "drift_deg": 20} | (FLAWS if is_flawed else {}),
    )


def minutes(plan: toricscan.Plan, points: int) -> float:
    whole = checked_trajectory(plan)
    moves = replace(whole, points=whole.points[:points]).moves()
    speeds = [axis.speed for axis in whole.rig.axes]
    return sum(((abs(b - a) / speeds).max(axis=1) + 0.5).sum() for a, b in moves) / 60


def gaps(true: Any, found: Any) -> tuple[float, float]:
    first, second = (unit_direction(p.azimuth_deg, p.elevation_deg) for p in (true, found))
    return float(np.degrees(np.linalg.norm(first - second))), abs(true.delay_ns - found.delay_ns)


def measure(name: str, plan: toricscan.Plan) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        toricscan.run_scan(plan, Path(folder, "scan.h5"), simulate=True) as scan,
    ):
        points, has_converged = scan.points_measured, bool(scan.convergence)
        found = toricscan.estimate(scan).paths
    truth = plan.scene.paths if plan.scene else ()
    least_db = max((path.power_db for path in truth), default=0)
    least_db -= plan.acquisition.converged_dynamic_range_db
    errors = np.array([[gaps(t, f) for f in found] for t in truth]).reshape(
        len(truth), len(found), 2
    )
    same = (errors <= [SAME_DEG, SAME_NS]).all(axis=2)
    wanted = np.array([path.power_db >= least_db for path in truth], bool)
    worst_deg, worst_ns = errors[same & wanted[:, None]].max(axis=0, initial=0)
    print(
        f"{name:22} {'converged' if has_converged else 'ran to the end':14} {points:5} points "
        f"(forecast {toricscan.assess_plan(plan).converges_after_points}), "
        f"{minutes(plan, points):4.1f} min; {same[wanted].any(axis=1).sum()} of {wanted.sum()} "
        f"paths, {(~same.any(axis=0)).sum()} ghosts, worst {worst_deg:.3f}° {worst_ns:.4f} ns",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(20))
    options = parser.parse_args()
    if options.scene:
        listed = json.loads(options.scene.read_text(encoding="utf-8"))["paths"]
        paths = [{key: path[key] for key in PATH_KEYS} for path in listed]
        measure(options.scene.name, turntable({"paths": paths, "snr_db": 20}))
        return
    for seed in options.seeds:
        kind, plan = seeded(seed)
        measure(f"{seed} {kind}", plan)
    measure("noise alone", turntable({"snr_db": 20}))


if __name__ == "__main__":
    main()
