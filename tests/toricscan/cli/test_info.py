import json
import subprocess
import sys

import numpy as np
import pytest

from scans.geometry import Torus
from scans.storage.creation import create_scan, write_scan
from scans.storage.header import ScanHeader
from support.command import refusal, run, run_json, succeed
from support.foreign import tear
from support.waves import BAND_60_GHZ, Wave, sweeps_of, torus
from toricscan.api.exchange import import_scan
from toricscan.api.summary import describe_scan

POSITIONS_M = torus(6)
SWEEPS = sweeps_of([Wave(270, 10, 30)], POSITIONS_M, noise_db=-20)


def header(**fields):
    geometry = Torus(major_radius_m=0.25, minor_radius_m=0.125, points=6)
    return ScanHeader(POSITIONS_M, BAND_60_GHZ, "measured", geometry, **fields)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


def test_a_sound_scan_is_described_with_its_title_as_text(path):
    analyzer = {"identity": "Maker,VNA-1", "power_dbm": -10.0}
    title = "[bold]Room[/bold]\x1b[2J\nData  fine"
    write_scan(path, header(title=title, instruments={"analyzer": analyzer}), [SWEEPS])
    rows = dict(
        line.split(None, 1) for line in succeed("info", path, "--verify").stdout.splitlines()
    )
    assert rows["Title"] == "[bold]Room[/bold] [2J Data  fine"
    assert rows["Points"] == "36 of 36 measured, finished"
    assert rows["Delay"] == "resolution 0.25 ns, wraps at 50 ns"
    assert (rows["Analyzer"], rows["Settings"]) == ("Maker,VNA-1", "-10 dBm")
    assert rows["Checksums"] == "all 36 stored sweeps are intact"
    assert rows["Data"].startswith("look sound")


def test_it_works_while_a_scan_runs_and_passes_an_unfinished_one(path):
    with create_scan(path, header()) as writer:
        empty = describe_scan(path, verify=True)
        assert (empty.points_measured, empty.sound) == (0, True)
        for point in (30, 4, 17):
            writer.write_sweep(point, SWEEPS[point], [], 1.7e9)
        running = run_json("info", path, "--verify")
    assert (running["points_total"], running["points_measured"]) == (36, 3)
    assert (running["state"], running["torn_points"], running["sound"]) == ("running", [], True)
    assert describe_scan(path).state == "unfinished"


def test_verify_fails_on_a_torn_sweep(path):
    write_scan(path, header(), [SWEEPS])
    tear(path, 21)
    assert describe_scan(path).torn_points is None
    result = run("info", path, "--verify", "--json")
    assert result.returncode == 1
    assert json.loads(result.stdout)["torn_points"] == [21]
    assert "(at point 21); `toricscan resume`" in result.stderr


def test_faults_are_named_by_their_rows_in_the_file(path):
    s21 = sweeps_of([Wave(270, 10, 49.5)], POSITIONS_M, noise_db=-20)
    s21[8], s21[20], s21[31] = 0, np.nan, s21[30]
    with create_scan(path, header()) as writer:
        for point in range(5, 36):
            writer.write_sweep(point, s21[point], [], 1.7e9)
    summary = describe_scan(path).to_dict()
    assert (summary["dead_points"], summary["repeated_points"]) == ([8, 20], [31])
    assert summary["wrap_energy_fraction"] > 0.99
    assert not summary["sound"]
    text = succeed("info", path).stdout
    assert "look sound" not in text
    for words in ("Dead sweeps: 2 of 31", "Repeated sweeps: 1 of 31", "near the delay wrap: 100%"):
        assert words in text


def test_the_wrap_is_judged_after_the_cable_is_taken_out(path):
    write_scan(path, header(cable_delay_ns=30), [SWEEPS])
    assert describe_scan(path).wrap_energy_fraction > 0.99


def test_the_smallest_scan_is_described(path):
    write_scan(path, ScanHeader(POSITIONS_M[:1], BAND_60_GHZ[:1], "imported"), [SWEEPS[:1, :1]])
    summary = describe_scan(path, verify=True).to_dict()
    assert (summary["geometry"], summary["delay_wrap_ns"], summary["sound"]) == (None, None, True)


def test_outside_scans_have_no_faulty_sweeps(outside_data, tmp_path):
    room, horn = (
        describe_scan(import_scan(outside_data / f"{name}.npz", tmp_path / f"{name}.h5").path)
        for name in ("room-60ghz", "lens-horn-ka")
    )
    assert room.sound
    assert room.geometry["points"] == (36, 36)
    assert horn.dead_points == horn.repeated_points == ()
    assert horn.delay_wrap_ns == pytest.approx(2.22, abs=0.01)


def test_a_file_that_is_no_scan_gets_one_sentence(path):
    path.write_text("frequency,s21")
    assert "is not a toricscan scan" in refusal("info", path)


def test_info_loads_neither_qt_nor_numba(path):
    write_scan(path, header(), [SWEEPS])
    command = [sys.executable, "-X", "importtime", "-m", "toricscan", "info", path]
    imports = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    assert "processing.data.soundness" in imports
    assert not [name for name in ("numba", "PySide6", "pyqtgraph") if name in imports]
