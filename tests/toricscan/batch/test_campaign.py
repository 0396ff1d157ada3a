import csv
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import toricscan
from scans.storage.creation import create_scan
from support.campaign import HEADER, finds_only, make_scans, statuses, sweeps_for, wave_of
from support.command import refusal, run, run_json
from support.foreign import tear
from toricscan.api.scan_names import find_scans
from toricscan.batch import campaign, job
from toricscan.batch.campaign import estimate_many


@pytest.fixture(autouse=True)
def user_cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(folder))
    return folder


@pytest.fixture
def no_processes(monkeypatch):
    """For the rules of skipping, which need many runs and are the same wherever a job runs."""

    def run_here(jobs, workers):
        yield from enumerate(map(job.run_job, jobs))

    monkeypatch.setattr(campaign, "run_locally", run_here)


def workers():
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            found += [child] * ("toricscan.batch" in child.cmdline())
    return found


def test_the_command_goes_on_past_bad_scans_and_skips_finished_ones(tmp_path):
    make_scans(tmp_path, 2)[1].rename(tmp_path / "=1+1.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "room 0.h5").read_bytes()[:20_000])

    first = run("estimate", "*.h5", "gone.h5", "--json", "--workers", 2, cwd=tmp_path)
    assert first.returncode == 1
    assert "cut.h5 is truncated" in first.stderr
    assert "Traceback" not in first.stderr
    results = {result["scan"]: result for result in json.loads(first.stdout)}
    assert [(scan, result["status"]) for scan, result in results.items()] == [
        ("=1+1.h5", "estimated"),
        ("cut.h5", "failed"),
        ("room 0.h5", "estimated"),
        ("gone.h5", "failed"),
    ]
    assert results["gone.h5"]["error"].startswith("gone.h5 does not exist")
    alone = run_json("estimate", "room 0.h5", cwd=tmp_path)
    assert results["room 0.h5"]["paths"] == [pytest.approx(path) for path in alone["paths"]]

    again = run("estimate", ".", "--csv", "all.csv", "--workers", 1, cwd=tmp_path)
    assert "0 estimated, 2 skipped as finished, 1 failed" in again.stderr
    (row,) = [line.split() for line in again.stdout.splitlines() if "=1+1.h5" in line]
    assert row[1:4] == ["skipped", "144", "1"]
    assert list(map(float, row[4:7])) == pytest.approx(wave_of(1)[:3], abs=0.1)
    with (tmp_path / "all.csv").open(encoding="utf-8", newline="") as file:
        formula, cut, room = csv.DictReader(file)
    assert formula["scan"] == "./=1+1.h5"
    assert (cut["status"], cut["path"], "truncated" in cut["error"]) == ("failed", "", True)
    assert float(room["delay_ns"]) == results["room 0.h5"]["paths"][0]["delay_ns"]
    assert float(room["path_gain_db"]) == pytest.approx(0, abs=0.1)


def test_a_table_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    scans = make_scans(tmp_path, 2)
    assert "never overwritten" in refusal("estimate", tmp_path, "--csv", scans[0])
    assert "does not exist" in refusal("estimate", tmp_path, "--csv", tmp_path / "no" / "a.csv")
    assert sorted(tmp_path.iterdir()) == scans


def test_wrong_settings_are_refused_once_and_not_blamed_on_each_scan(tmp_path):
    make_scans(tmp_path, 2)
    assert refusal("estimate", tmp_path, "--modes", 5).count("belong to") == 1
    with pytest.raises(toricscan.ToricscanError, match="no method 'music'"):
        estimate_many(tmp_path, "music")


def test_a_dying_worker_costs_no_other_scan(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    killed = {}

    def kill_three():
        deadline = time.monotonic() + 120
        while len(killed) < 3 and time.monotonic() < deadline:
            for worker in workers():
                if worker.pid not in killed:
                    killed[worker.pid] = worker.environ()["OMP_NUM_THREADS"]
                    worker.kill()
            time.sleep(0.01)

    killer = threading.Thread(target=kill_three)
    killer.start()
    twice, once, spared = estimate_many(make_scans(tmp_path, 3), workers=1)
    killer.join()
    assert list(killed.values()) == ["3"] * 3
    assert "died 2 times" in twice.error
    assert finds_only(once, 1)
    assert finds_only(spared, 2)
    assert not workers()


STUCK_WORKER = """
import time
from toricscan.batch import job, __main__ as worker

job.run_job = lambda _: print("working", flush=True) or time.sleep(600)
worker.main()
"""


def test_a_worker_ends_in_mid_job_when_its_campaign_dies():
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STUCK_WORKER], text=True, **pipes) as worker:
        try:
            print("{}", file=worker.stdin, flush=True)
            assert worker.stderr.readline() == "working\n"
            worker.stdin.close()  # as the system does for a process that is killed
            assert worker.wait(30) == 0
        finally:
            worker.kill()


def test_workers_share_the_cores_and_ctrl_c_ends_them(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    threads = []

    def interrupt(done, total):
        if done:
            threads.extend(worker.environ()["OMP_NUM_THREADS"] for worker in workers())
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_many(
            [tmp_path / "gone.h5", *make_scans(tmp_path, 4)], workers=2, progress=interrupt
        )
    assert threads == ["2", "2"]
    assert not workers()


@pytest.mark.usefixtures("no_processes")
class TestSkipping:
    def test_a_skipped_scan_gives_the_whole_estimate(self, tmp_path):
        (scan,) = make_scans(tmp_path, 1)
        direct = toricscan.estimate(scan)
        outcomes = [*estimate_many(scan), *estimate_many(scan), *estimate_many(scan, force=True)]
        assert statuses(outcomes) == ["estimated", "skipped", "estimated"]
        kept = outcomes[1].estimate
        assert kept.to_dict() == direct.to_dict()
        assert kept.paths == direct.paths
        for name in ("direction", "curvature_per_m", "delay_s", "amplitude", "shape"):
            assert np.array_equal(getattr(kept.waves[0], name), getattr(direct.waves[0], name))

    def test_a_scan_that_grew_is_done_again_even_with_the_same_file_time(self, tmp_path):
        scan, used = tmp_path / "growing.h5", []
        with create_scan(scan, HEADER) as writer:
            for points in (range(0, 144, 2), range(1, 144, 2)):
                for point in points:
                    writer.write_sweep(point, sweeps_for(0)[point], [], 0.0)
                os.utime(scan, (1e9, 1e9))
                used += [outcome.estimate.points_used for outcome in estimate_many(scan)]
        assert used == [72, 144]

    def test_a_changed_scan_is_done_again(self, tmp_path):
        scan, other = make_scans(tmp_path, 2)
        for path in (scan, other):
            os.utime(path, (1e9, 1e9))
        assert finds_only(estimate_many(scan)[0], 0)
        other.replace(scan)
        assert finds_only(estimate_many(scan)[0], 1)

        with h5py.File(scan, "r+") as file:
            file["calibration"].attrs["cable_delay_ns"] = 3.0
        os.utime(scan, (1e9, 1e9))
        assert estimate_many(scan)[0].estimate.paths[0].delay_ns == pytest.approx(10, abs=0.02)
        tear(scan, 5)
        assert estimate_many(scan)[0].estimate.points_used == 143
        scan.unlink()
        assert statuses(estimate_many(scan)) == ["failed"]

    def test_each_setting_and_release_has_its_own_result(self, tmp_path, monkeypatch):
        scans = make_scans(tmp_path, 1)
        runs = [estimate_many(scans, max_paths=most)[0] for most in (None, 1, None, 1)]
        assert statuses(runs) == ["estimated", "estimated", "skipped", "skipped"]
        assert statuses(estimate_many(scans, max_paths=2)) == ["estimated"]
        (other_method,) = estimate_many(scans, "phase-mode")
        assert other_method.status == "failed"
        assert "phase-mode method" in other_method.error

        monkeypatch.setattr(job, "_code_digest", lambda: "another commit")
        assert statuses(estimate_many(scans)) == ["estimated"]
        monkeypatch.setattr(job, "software_version", lambda: "99")
        assert "A worker has toricscan 99" in estimate_many(scans)[0].error
        monkeypatch.setattr(campaign, "software_version", lambda: "99")
        assert statuses(estimate_many(scans)) == ["estimated"]

    @pytest.mark.parametrize("damage", ["", "[]", '{"key": "k", "estimate": {"paths": [1]}}'])
    def test_a_damaged_result_is_made_again(self, tmp_path, damage):
        estimate_many(scans := make_scans(tmp_path, 1))
        (saved,) = (tmp_path / ".toricscan").iterdir()
        saved.write_text(damage)
        assert statuses(estimate_many(scans) + estimate_many(scans)) == ["estimated", "skipped"]

    def test_a_folder_that_cannot_be_written_is_no_obstacle(self, tmp_path, user_cache, caplog):
        scans = make_scans(tmp_path, 1)
        (tmp_path / ".toricscan").touch()  # permissions would not stop root
        assert statuses(estimate_many(scans) + estimate_many(scans)) == ["estimated", "skipped"]
        (user_cache / "toricscan").rename(user_cache / "away")
        (user_cache / "toricscan").touch()
        assert finds_only(estimate_many(scans)[0], 0)
        assert "will not skip" in caplog.text


@pytest.mark.parametrize(
    ("given", "found"),
    [
        (["day [1]"], ["p2.h5", "P9.H5", "p10.h5"]),
        (["day*"], ["p2.h5", "P9.H5", "p10.h5"]),
        (["day [1]/p10.h5", "day [1]/p??.h5", "day*/p2*"], ["p10.h5", "p2.h5"]),
        (["**/p[1-2].h5"], ["p2.h5"]),
        (["day [1]/q*.h5"], ["q*.h5"]),
    ],
)
def test_folders_and_patterns_name_each_scan_once(tmp_path, monkeypatch, given, found):
    monkeypatch.chdir(tmp_path)
    Path("day [1]").mkdir()
    for name in ("p10.h5", "p2.h5", "P9.H5", "p10.h5.lock", ".draft.part.h5", "plan.toml"):
        Path("day [1]", name).touch()
    assert find_scans(given) == [Path("day [1]", name) for name in found]


@pytest.mark.parametrize(
    ("scans", "options", "words"),
    [
        ([], {}, "No scan was given"),
        ("a.h5", {"workers": 0}, "1 or more"),
        ("a.h5", {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ("a.h5", {"scheduler": "tcp://127.0.0.1:1"}, "`cluster` extra"),
    ],
)
def test_a_campaign_that_cannot_start_says_why(monkeypatch, scans, options, words):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(toricscan.ToricscanError, match=words):
        toricscan.estimate_many(scans, **options)
