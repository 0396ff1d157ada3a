import json
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

import toricscan
from scans.plan_file import validate_plan
from scans.storage.sidecars import declare_converged
from support.command import run_json, succeed
from support.lab import PATHS, WAVES, Lab, assert_shows_the_scene, small_plan
from support.waves import Wave, match
from toricscan.api.convergence import confirmation, reach_db

WATCHED = {"torus": {"points": 14}, "acquisition": {"stop_when_converged": True}}


def scanned(folder, **tables):
    return toricscan.run_scan(small_plan(**WATCHED | tables), folder / "scan.h5", simulate=True)


def test_a_converged_scan_succeeds_says_why_and_resumes_to_its_end(tmp_path):
    plan, path = tmp_path / "plan.toml", tmp_path / "scan.h5"
    text = toricscan.example_text("turntable").replace("points = 36 ", "points = 12 ")
    plan.write_text(text.replace("# stop_when_converged", "stop_when_converged"), encoding="utf-8")

    said = succeed("scan", plan, "-o", path, "--simulate").stdout

    assert "has converged: 86 of 144" in said
    assert "confirmed one path to 0.1° and 0.02 ns, and any other within 30 dB" in said
    assert run_json("info", path)["state"] == "converged"
    assert toricscan.assess_plan(plan).converges_after_points == 86
    with toricscan.Scan(path) as scan:  # no sweep is left without a drift reference after it
        assert scan.references().time_s[-1] > scan.time_s.max()
    whole = toricscan.resume_scan(path)
    assert (whole.points_measured, whole.convergence) == (144, None)


def test_the_room_converges_with_all_its_paths(outside_data, tmp_path):
    listed = json.loads((outside_data / "room-60ghz.json").read_text(encoding="utf-8"))["paths"]
    paths = [{key: path[key] for key in PATHS[1]} for path in listed]
    (tmp_path / "plan.toml").write_text(toricscan.example_text("turntable"), encoding="utf-8")
    tables = toricscan.load_plan(tmp_path / "plan.toml").model_dump(exclude_unset=True)
    tables |= {"scene": {"snr_db": 20, "paths": paths}, "acquisition": WATCHED["acquisition"]}

    scan = toricscan.run_scan(validate_plan(tables), tmp_path / "scan.h5", simulate=True)

    assert scan.points_measured < 250
    waves = [Wave(p["azimuth_deg"], p["elevation_deg"], p["delay_ns"]) for p in paths]
    found, ghosts = match(toricscan.estimate(scan).paths, waves, 0.1)
    assert all(found)
    assert not ghosts


def test_noise_alone_never_converges(tmp_path):
    scan = scanned(tmp_path, scene={"paths": [], "snr_db": 20})
    assert (scan.points_measured, scan.convergence) == (196, None)


def test_agreeing_estimates_are_not_enough_where_a_weak_path_could_hide(tmp_path):
    hidden = PATHS[1] | {"power_db": -29}
    scene = {"paths": [PATHS[0], hidden], "snr_db": 0}

    scan = scanned(tmp_path, scene=scene)

    assert scan.measured.all()
    assert toricscan.assess_plan(scan.header.plan).converges_after_s is None
    lenient = WATCHED["acquisition"] | {"converged_dynamic_range_db": 10}
    (tmp_path / "lenient").mkdir()
    assert scanned(tmp_path / "lenient", scene=scene, acquisition=lenient).convergence


def test_an_order_that_leaves_one_side_for_last_is_not_judged_before_then(tmp_path):
    scan = scanned(tmp_path, acquisition=WATCHED["acquisition"] | {"order": "fastest"})
    assert scan.points_measured > 196 * 2 / 3


def test_each_doubt_alone_withholds_the_verdict(tmp_path):
    plan = small_plan(torus={"points": 10}, scene={"snr_db": 20})
    now = toricscan.estimate(toricscan.simulate_scan(plan, tmp_path / "scan.h5"))
    strong, weak = now.paths

    def judged(before=now, now=now):
        return confirmation(before, now, plan.acquisition)

    def with_weak(**changes):
        return replace(now, paths=(strong, replace(weak, **changes)))

    assert "confirmed 2 paths" in judged()
    assert judged(before=with_weak(delay_ns=weak.delay_ns + now.delay_wrap_ns))
    assert judged(before=replace(now, paths=(strong,)), now=with_weak(power_db=-31))
    assert not judged(before=replace(now, paths=(strong,)))
    assert not judged(now=replace(now, paths=(strong,)))
    assert not judged(before=with_weak(azimuth_deg=weak.azimuth_deg + 0.2))
    assert not judged(before=with_weak(delay_ns=weak.delay_ns + 0.03))
    assert not judged(now=with_weak(elevation_std_deg=0.04))


def test_the_reach_is_set_by_what_the_paths_leave(tmp_path):
    plan = small_plan(torus={"points": 10}, scene={"snr_db": 20})
    scan = toricscan.simulate_scan(plan, tmp_path / "scan.h5")
    over_noise_db = 20 + 10 * np.log10(100 * 64)

    assert reach_db(scan, toricscan.estimate(scan)) == pytest.approx(over_noise_db - 22 - 1, abs=1)
    assert reach_db(scan, toricscan.estimate(scan, max_paths=1)) < 10


def test_a_real_rig_is_watched_from_another_process_and_parks(tmp_path):
    with Lab(tmp_path, positioner={"azimuth": {"park_deg": 20}}, **WATCHED) as lab:
        scan = lab.scan(dict.fromkeys([64, 90, 125, 170], let_the_watcher_catch_up))
        drive = lab.rig.drives["azimuth"]
        assert drive.coordinate(drive.motor.place) == pytest.approx(20, abs=0.01)
    assert "confirmed 2 paths" in scan.convergence
    assert_shows_the_scene(scan, whole=False, waves=WAVES)
    assert not watchers()


def test_a_watcher_that_dies_is_a_warning_and_holds_nothing_up(tmp_path):
    def kill():
        (watcher,) = watchers()
        watcher.kill()

    with Lab(tmp_path, **WATCHED) as lab:
        assert lab.scan({1: kill}).measured.all()
    assert "watch for convergence ended" in lab.said("warning")


def test_a_verdict_left_by_an_earlier_run_ends_nothing(tmp_path):
    with Lab(tmp_path, acquisition=WATCHED["acquisition"]) as lab:
        lab.interrupted_scan(after=5)
        declare_converged(lab.path, "Stale.")
        assert np.all(lab.resume().measured)


def watchers():
    children = [child for child in psutil.Process().children() if child.status() != "zombie"]
    return [child for child in children if "toricscan.api.watcher" in child.cmdline()]


def let_the_watcher_catch_up():
    """As the seconds that a real rig takes for each point do."""
    with suppress(psutil.NoSuchProcess):
        for watcher in watchers():
            watcher.cpu_percent()
            time.sleep(0.7)
            while watcher.cpu_percent(0.7) > 3 or watcher.status() == "running":
                pass
