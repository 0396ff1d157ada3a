"""The paper's comparison arrays, from a plan to paths by phase modes."""

import pytest

import toricscan
from support.command import run_json, succeed

ARRAYS = {
    "circle": "[circle]\nradius_m = 0.3",
    "concentric circles": "[concentric_circles]\nradii_m = [0.2, 0.3]",
    "ellipse": "[ellipse]\nsemi_major_m = 0.3\neccentricity = 0.7",
    "rotated ellipse": "[ellipse]\nsemi_major_m = 0.3\neccentricity = 0.7\nrotation_deg = 45",
}
REST = """
points = 140
[sweep]
start_ghz = 8
stop_ghz = 10.35
points = 48
[scene]
snr_db = 40
paths = [
  { azimuth_deg = 70, elevation_deg = 0, delay_ns = 12, power_db = -60 },
  { azimuth_deg = 200, elevation_deg = -20, delay_ns = 16, power_db = -66 },
]
"""


def plan_of(folder, name):
    (folder / "plan.toml").write_text(ARRAYS[name] + REST)
    return folder / "plan.toml"


def check(found):
    level, low = found["paths"]
    assert [level["azimuth_deg"], low["azimuth_deg"]] == pytest.approx([70, 200], abs=0.1)
    assert [level["delay_ns"], low["delay_ns"]] == pytest.approx([12, 16], abs=0.02)
    assert level["elevation_deg"] < 1
    assert low["elevation_deg"] == pytest.approx(20, abs=0.1)
    assert "cannot tell above from below" in found["ambiguities"][0]
    assert (found["settings"]["elevation_modes"], found["warnings"]) == (None, [])


@pytest.mark.parametrize("name", ARRAYS)
def test_each_is_planned_simulated_scanned_and_processed(tmp_path, name):
    plan = plan_of(tmp_path, name)
    assert toricscan.assess_plan(plan).sampling.suits_phase_modes
    toricscan.simulate_scan(plan, tmp_path / "simulated.h5")
    toricscan.run_scan(plan, tmp_path / "scanned.h5", simulate=True)
    for scan in ("simulated.h5", "scanned.h5"):
        check(toricscan.estimate(tmp_path / scan, "phase-mode").to_dict())


def test_a_rotated_ellipse_from_the_command_line(tmp_path):
    succeed("simulate", plan_of(tmp_path, "rotated ellipse"), "-o", tmp_path / "scan.h5")
    check(run_json("estimate", tmp_path / "scan.h5", "--method", "phase-mode"))
