"""Scan after scan on one rig, each killed at random moments, on every family of positioner.

The simulated rig moves in real time, and its controller restarts after half of the kills. Its
true position must keep the cable within its turn, and the probe out of the keep-out volumes.
Where a kill leaves the way home in doubt, the scan refuses, and the rig is moved clear by hand.
"""

import argparse
import math
import multiprocessing
import os
import random
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from drivers.errors import MotionError
from scans.plan import Plan
from scans.plan_file import example_text, validate_plan
from scans.storage.reader import Scan
from scans.through import calibrated_response
from sim_instruments.lab import SimulatedLab
from toricscan.api.measuring import resume_scan, run_scan

FAMILIES = ("grbl", "grblhal", "newport-esp", "velmex-vxm", "zaber")
CABLE_DEG = (-1.0, 365.0)  # the limits, and the home switch just beyond them
BY_HAND_STATUS = 3
SAMPLE_S = 0.002
# Clear of every point, but in the way of a table that turns while the probe is out at its home.
POST = {"name": "post", "x_m": [-0.45, -0.395], "y_m": [-0.03, 0.03], "z_m": [-1.0, 0.1]}


def rig_plan(family: str) -> Plan:
    """The turntable example, made small and quick."""
    tables = tomllib.loads(example_text("turntable"))
    tables["torus"]["points"] = [5, 2]
    tables["sweep"] |= {"start_ghz": 3, "stop_ghz": 4, "points": 64, "if_bandwidth_hz": 1e5}
    tables["simulation"] = {"real_time": True}
    positioner = tables["positioner"]
    positioner |= {"driver": family.removesuffix("hal"), "settle_s": 0}
    positioner["keep_out"].append(POST)
    if family.startswith("grbl"):
        tables["simulation"]["grbl_firmware"] = family
    for name, unit in (("azimuth", "deg"), ("radial", "mm"), ("vertical", "mm")):
        axis = positioner[name]
        axis[f"speed_{unit}_s"] = 1000
        if family.startswith("grbl"):
            axis[f"units_per_{unit}"] = 0.1  # its simulator homes at 50 units a second
        else:
            axis["reversed"] = True
            del axis["channel"]
        if family == "velmex-vxm":
            axis["options"] = {"home_backoff_steps": 12}
    return validate_plan(tables)


def measure(plan: Plan, path: Path, moved_by_hand: bool) -> None:
    try:
        if path.exists():
            resume_scan(path, confirm=True, moved_by_hand=moved_by_hand)
        else:
            run_scan(plan, path, confirm=True, moved_by_hand=moved_by_hand)
    except MotionError as error:
        if "--moved-by-hand" in str(error):
            raise SystemExit(BY_HAND_STATUS) from None
        raise


def run(
    lab: SimulatedLab, path: Path, moves: float, chance: random.Random, *, by_hand: bool = False
) -> list[str]:
    """Scan, and kill the scan soon after that many moves. Returns what happened."""
    motors = [drive.motor for drive in lab.rig.drives.values()]
    last_move = sum(motor.moves for motor in motors) + moves
    scanner = PROCESSES.Process(target=measure, args=(lab.plan, path, by_hand))
    scanner.start()
    while scanner.is_alive() and sum(motor.moves for motor in motors) < last_move:
        time.sleep(0.002)
    scanner.join(chance.uniform(0, 0.2))
    if scanner.exitcode == BY_HAND_STATUS and not by_hand:
        move_clear(lab)
        return ["by hand", *run(lab, path, moves, chance, by_hand=True)]
    if scanner.exitcode:
        raise SystemExit("A scan failed.")
    was_killed = scanner.is_alive()
    scanner.kill()
    scanner.join()
    return ["kill"] * was_killed


def move_clear(lab: SimulatedLab) -> None:
    lab.rig.controllers[0].reboot()
    for name, coordinate in (("vertical", 140), ("radial", 250), ("azimuth", 300)):
        drive = lab.rig.drives[name]
        distance = (coordinate - drive.coordinate(drive.motor.place)) / drive.per_count
        drive.motor.move_to(drive.motor.count + distance, math.inf)
    lab.rig.controllers[0].reboot()


def intrusions(lab: SimulatedLab, from_s: float) -> int:
    """At how many moments the probe was inside a keep-out volume."""
    moments = np.arange(from_s, time.monotonic(), SAMPLE_S).tolist()
    x, y, z = np.transpose([lab.rig.probe_at(moment) for moment in moments])
    count = 0
    for volume in lab.plan.positioner.keep_out:
        inside = np.hypot(x, y) < (volume.radius_m or math.inf)
        for values, span in ((x, volume.x_m), (y, volume.y_m), (z, volume.z_m)):
            if span is not None:
                inside &= (span[0] < values) & (values < span[1])
        count += int(inside.sum())
    return count


def scan_after_scan(folder: Path, family: str, scans: int, kills: int, seed: int) -> bool:
    plan, chance, events = rig_plan(family), random.Random(f"{family} {seed}"), []
    with SimulatedLab(plan, calibrated_response(plan)) as lab:
        began_s = time.monotonic()
        for drive in lab.rig.drives.values():
            drive.motor.keep_history()
        for n in range(scans):
            path = folder / f"{family}-{n}.h5"
            for moves in [*(chance.randrange(1, 14) for _ in range(kills)), math.inf]:
                events += run(lab, path, moves, chance)
                if chance.random() < 0.5:
                    lab.rig.controllers[0].reboot()
            with Scan(path) as scan:
                if not scan.measured.all():
                    raise SystemExit(f"{path.name} is unfinished.")
        table = lab.rig.drives["azimuth"]
        low, high = sorted(map(table.coordinate, (table.motor.lowest, table.motor.highest)))
        inside = intrusions(lab, began_s)
    print(
        f"{family:12} {scans} scans, {events.count('kill')} kills, {events.count('by hand')} times "
        f"moved by hand; the table was between {low:.1f}° and {high:.1f}°, and the probe in "
        f"a keep-out volume at {inside} moments",
        flush=True,
    )
    return not inside and CABLE_DEG[0] <= low and high <= CABLE_DEG[1]


PROCESSES = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--scans", type=int, default=10)
    parser.add_argument("--kills", type=int, default=3, help="in each scan")
    parser.add_argument("--seed", type=int, default=0)
    arguments = vars(parser.parse_args())
    PROCESSES.set_forkserver_preload(["toricscan.api.measuring", "wakepy"])
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"TORICSCAN_STATE_DIR": scratch, "WAKEPY_FAKE_SUCCESS": "yes"}
        families = arguments.pop("families")
        verdicts = [scan_after_scan(Path(scratch), family, **arguments) for family in families]
    raise SystemExit(not all(verdicts))
