"""The probe and the rig calibration that a plan names, and the scan's copies of them."""

import json

import h5py
import numpy as np
import pytest

from scans.errors import PlanError, ScanFileError
from scans.plan_file import example_text, load_plan
from scans.probe import Probe
from scans.storage.reader import Scan
from toricscan import resume_scan, run_scan, simulate_scan

RIG = {"format": "toricscan-rig", "covariance": [0.1] * 50_000}
TABLES = '[probe]\npattern = "horn.csv"\nfacing = "Table"\n[calibration]\nrig_file = "rig.json"'


def write_plan(folder, tables=TABLES):
    rows = [f"{a},{e},{a / -20},{f}" for a in (0, 120, 240) for e in (-90, 90) for f in (58, 62)]
    rows.insert(0, "azimuth_deg,elevation_deg,gain_db,frequency_ghz")
    (folder / "horn.csv").write_text("\n".join(rows), "utf-8")
    (folder / "rig.json").write_text(json.dumps(RIG), "utf-16")
    small = example_text("quick").replace("points = 36", "points = 3")
    (folder / "plan.toml").write_text(f"{small}\n{tables}", "utf-8")
    return folder / "plan.toml"


def test_a_scan_opens_and_resumes_after_the_files_have_gone(tmp_path):
    def interrupt(done, _):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scan(write_plan(tmp_path), tmp_path / "scan.h5", simulate=True, progress=interrupt)
    for name in ("horn.csv", "rig.json"):
        (tmp_path / name).unlink()
    scan = resume_scan(tmp_path / "scan.h5")
    probe = scan.header.probe
    assert scan.measured.all()
    assert scan.header.rig_calibration == RIG
    assert (probe.facing, probe.pattern.name) == ("table", "horn.csv")
    assert probe.pattern.frequencies_hz.tolist() == [58e9, 62e9]
    np.testing.assert_allclose(probe.pattern.gain[1, 0], 10 ** (np.array([0, -6, -12]) / 20))


@pytest.mark.parametrize(
    ("tables", "probe"), [("", None), ('[probe]\npattern = "Dipole"', Probe("dipole"))]
)
def test_a_scan_remembers_a_named_probe_or_none(tables, probe, tmp_path):
    header = simulate_scan(write_plan(tmp_path, tables), tmp_path / "scan.h5").header
    assert (header.probe, header.rig_calibration) == (probe, None)


def test_a_stored_pattern_that_does_not_fit_its_grid_is_damage(tmp_path):
    path = simulate_scan(write_plan(tmp_path), tmp_path / "scan.h5").path
    with h5py.File(path, "r+") as file:
        del file["probe/frequencies_hz"]
    with pytest.raises(ScanFileError, match="does not match its grid"):
        Scan(path)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("horn.csv", None, "probe.pattern: .* neither a file nor a known name"),
        ("horn.csv", "x", "probe.pattern: .* no column"),
        ("rig.json", None, "calibration.rig_file: .* does not exist"),
        ("rig.json", "", "is empty"),
        ("rig.json", '{"format": "toricscan-rig", ', "cut short"),
        ("rig.json", '{"paths": []}', "not a rig calibration"),
        pytest.param("rig.json", "[" * 100_000, "not a rig calibration", id="nested"),
    ],
)
def test_a_bad_file_fails_when_the_plan_is_loaded(name, text, said, tmp_path):
    plan = write_plan(tmp_path)
    (tmp_path / name).unlink()
    if text is not None:
        (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(PlanError, match=said):
        load_plan(plan)
    assert load_plan(plan, check_files=False).calibration.rig_file == tmp_path / "rig.json"
