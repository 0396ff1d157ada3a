"""`plan`, `check` and `serve`."""

import subprocess
import tomllib

import numpy as np
import pytest

from scans.plan_file import example_text, parse_plan
from scans.storage.reader import Scan
from support.command import TORICSCAN, refusal, run_json, succeed
from support.lab import POSITIONERS, Lab, small_plan
from toricscan.api.assessment import assess_plan
from toricscan.api.checking import check_instruments

C = 299_792_458.0


def test_the_papers_plan_is_judged():
    found = assess_plan(parse_plan(example_text("paper-60ghz")))
    radii_m = 0.25 + 0.125 * np.sin(2 * np.pi * np.arange(720) / 720)
    sampled = 2 * radii_m * np.sin(np.pi / 720) < C / 61.98e9 / 2
    assert (found.sampling.holds, found.sampling.rings_sampled) == (False, sampled.sum())
    assert 300 <= found.sampling.azimuth_modes <= 2 * (2 * np.pi * 58e9 / C) * 0.125
    assert (found.delay_resolution_ns, found.delay_range_ns) == pytest.approx((0.25, 50))
    assert 829e6 < found.disk_bytes < 900e6
    assert 86_400 < found.duration_by_order_s["fastest"] < found.duration_by_order_s["progressive"]
    assert found.smaller_torus.points == 36
    assert "drift_every_points" in found.warnings[0]


def test_a_weaker_signal_needs_more_points():
    plan = small_plan(torus={"points": 300})
    strong, weak, hopeless = (assess_plan(plan, snr_db=snr_db) for snr_db in (20, 0, -20))
    assert weak.precision.delay_std_ns == pytest.approx(
        10 * strong.precision.delay_std_ns, rel=1e-3
    )
    assert strong.smaller_torus.points < weak.smaller_torus.points
    assert hopeless.smaller_torus is None


def test_coarse_steps_and_wrapping_delays_are_warned_of():
    positioner = {"driver": "velmex-vxm", "azimuth": {"units_per_deg": 4}}
    warnings = assess_plan(small_plan(sweep={"points": 21}, positioner=positioner)).warnings
    assert "azimuth moves the probe by up to 0.16 wavelengths" in warnings[0]
    assert "wrap at 10 ns" in warnings[1]


@pytest.mark.parametrize(
    ("azimuth", "words"),
    [({"channel": "X"}, "no channel 'X'"), ({"channel": 1, "options": {"mode": 1}}, "no option")],
)
def test_what_a_driver_would_refuse_is_a_problem(azimuth, words):
    (problem,) = assess_plan(
        small_plan(positioner={"driver": "zaber", "azimuth": azimuth})
    ).problems
    assert words in problem


def test_the_plan_command_prints_json_and_fails_on_a_point_out_of_travel(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(example_text("turntable"), encoding="utf-8")
    assert run_json("plan", plan, "--snr-db", 5)["snr_db"] == 5
    plan.write_text(example_text("turntable").replace("max_mm = 398", "max_mm = 300"), "utf-8")
    assert "out of travel" in refusal("plan", plan)


@pytest.mark.parametrize("family", POSITIONERS)
def test_check_measures_the_snr_and_moves_nothing(family, tmp_path):
    path = {"azimuth_deg": 0, "elevation_deg": 90, "delay_ns": 12, "power_db": -60}
    tables = {"scene": {"snr_db": 15, "paths": [path]}, "sweep": {"points": 401}}
    with Lab(tmp_path, positioner={"driver": family}, **tables) as lab:
        found = check_instruments(lab.plan)
        assert lab.moves == 0
        assert lab.analyzer.panel.continuous
    assert found.snr_db == pytest.approx(15, abs=0.7)
    assert found.strongest_power_db == pytest.approx(-60, abs=0.3)
    assert found.strongest_delay_ns == pytest.approx(12, abs=0.1)
    assert (len(found.controllers), found.warnings) == (1, [])


def test_check_says_when_there_is_only_noise():
    found = check_instruments(small_plan(scene={"paths": [], "snr_db": 0}), simulate=True)
    assert found.snr_db is None
    assert "No path stands out" in found.warnings[0]


def test_what_serve_prints_is_a_rig_that_can_be_checked_and_scanned(tmp_path):
    example = example_text("turntable").replace("points = 36", "points = 3")
    served, plan = tmp_path / "served.toml", tmp_path / "plan.toml"
    served.write_text(example, encoding="utf-8")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    with subprocess.Popen([*TORICSCAN, "serve", served], **pipes) as server:
        try:
            tables = ""
            while (line := server.stdout.readline()) and not line.startswith("Serving"):
                tables += line
            assert "::127.0.0.1::" in tomllib.loads(tables)["analyzer"]["address"]
            plan.write_text(example[: example.index("[analyzer]")] + tables, encoding="utf-8")
            assert "N5227B" in succeed("check", plan).stdout
            assert "--yes" in refusal("scan", plan, "-o", tmp_path / "scan.h5")
            succeed("scan", plan, "-o", tmp_path / "scan.h5", "--yes")
        finally:
            server.kill()
    assert Scan(tmp_path / "scan.h5").header.source == "measured"
    assert "Cannot reach the analyzer" in refusal("check", plan)
