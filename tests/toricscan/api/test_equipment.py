"""The probe, the rig and a second scan, from a flag or a plan to each place that shows them."""

import csv
import html
import json
import shutil

import numpy as np
import pytest

import toricscan
from scans.plan_file import validate_plan
from support.command import run_json, succeed
from support.flawed import ten_paths
from support.waves import Wave, match, separation_deg

ROOM, LONE = ten_paths(3, 6), [Wave(130, 25, 15)]
BENT = {"rig_seed": 7, "misalignment_mm": 1, "cable_flex_deg": 25, "antenna_ripple_db": 1}


def simulated(path, waves, **tables):
    paths = [
        {"power_db": 20 * np.log10(abs(wave.amplitude))}
        | {key: value for key, value in wave._asdict().items() if key != "amplitude"}
        for wave in waves
    ]
    plan = {
        "torus": {"major_radius_m": 0.25, "minor_radius_m": 0.125, "points": 14},
        "sweep": {"start_ghz": 58, "stop_ghz": 59.6, "points": 81},
        "scene": {"paths": paths, "snr_db": 30},
    }
    path.parent.mkdir(exist_ok=True)
    toricscan.simulate_scan(validate_plan(plan | tables), path).close()
    return path


def error_deg(found):
    (path,) = found.paths
    return separation_deg(path, LONE[0])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bent")
    simulated(folder / "room.h5", ROOM, simulation=BENT)
    simulated(folder / "lone.h5", LONE, simulation=BENT)
    return folder


@pytest.fixture(scope="module")
def learnt(folder):
    return toricscan.calibrate(folder / "room.h5", folder / "rig.json")


def test_a_stored_calibration_gives_a_lone_path_its_accuracy(folder, learnt, tmp_path):
    planned = simulated(
        tmp_path / "s.h5", LONE, simulation=BENT, calibration={"rig_file": str(learnt.path)}
    )

    given, own = (
        toricscan.estimate(folder / "lone.h5", rig=learnt.path),
        toricscan.estimate(planned),
    )
    without = toricscan.estimate(planned, rig="none")

    assert max(error_deg(given), error_deg(own)) < 0.02 < error_deg(without)
    assert [f.settings["rig"] for f in (given, own, without)] == [
        "rig.json",
        "the scan's own",
        None,
    ]
    assert [f.rig.from_calibration for f in (given, own, without)] == [True, True, False]


def test_the_command_calibrates_and_each_scan_adds_to_the_last(folder, learnt, tmp_path):
    other = simulated(tmp_path / "other.h5", ten_paths(4, 6), simulation=BENT)
    copy = shutil.copy(other, tmp_path / "copy.h5")

    told = run_json("calibrate", folder / "room.h5", other, copy, "-o", tmp_path / "rig.json")

    assert [scan["paths"] for scan in told["scans"]] == [6, 6]
    assert ["used once" in warning for warning in told["warnings"]] == [True]
    assert told["rig"]["cable_flex_deg"] == pytest.approx(25, abs=1)
    assert told["rig"]["antenna_ripple_db"] == pytest.approx(1, abs=0.1)
    for both, one in zip(told["rig"]["terms"], learnt.rig.terms, strict=True):
        assert both["std"] < one.std


def test_calibrate_needs_many_paths_and_replaces_only_its_own_kind(folder, tmp_path):
    lone = simulated(folder / "ideal.h5", LONE)
    (tmp_path / "notes.json").write_text("{}")

    with pytest.raises(toricscan.EstimationError, match="only 1 direction"):
        toricscan.calibrate(lone, tmp_path / "rig.json")
    with pytest.raises(toricscan.OutputError, match="not a rig calibration"):
        toricscan.calibrate(folder / "room.h5", tmp_path / "notes.json")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.json"]


def test_without_self_calibration_a_stored_rig_is_held_fixed(folder, learnt):
    found = toricscan.estimate(folder / "lone.h5", rig=learnt.path, self_calibration=False)

    assert error_deg(found) < 0.02
    assert found.rig.terms[0].value == learnt.rig.terms[0].value


def test_as_measured_half_of_a_bent_rigs_points_predict_the_others(folder):
    with toricscan.Scan(folder / "room.h5") as scan:
        positions_m, band_hz, s21 = scan.positions_m, scan.frequencies_hz, np.array(scan.s21)
    fitted, others = np.split(np.random.default_rng(1).permutation(len(s21)), 2)
    found = toricscan.estimate_arrays(positions_m[fitted], band_hz, s21[fitted])

    measured, ideal = (
        toricscan.predict(found, positions_m[others], band_hz[5::3], as_measured=as_measured)
        for as_measured in (True, False)
    )

    def left_db(predicted):
        return 10 * np.log10(np.mean(np.abs(predicted - s21[others, 5::3]) ** 2))

    assert left_db(measured) == pytest.approx(-30, abs=0.5)
    assert left_db(ideal) > -15
    with pytest.raises(toricscan.ArgumentError, match="only over the band"):
        toricscan.predict(found, positions_m, [61e9], as_measured=True)


def test_the_report_names_what_to_mend(folder, learnt, tmp_path, monkeypatch):
    monkeypatch.setattr("toricscan.report.contents._diagrams", lambda *_: ())  # they are slow
    found = learnt.estimates[folder / "room.h5"]

    toricscan.write_report(folder / "room.h5", tmp_path / "report.html", estimate=found)

    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"{found.rig.cable_flex_deg:.1f}° RMS" in page
    assert [t.label for t in found.rig.terms if t.is_shown != (t.label[1:] + "<" in page)] == []


def test_a_scan_remembers_its_probe_and_a_flag_can_state_it(tmp_path):
    own = simulated(tmp_path / "own.h5", ROOM[:2], probe={"pattern": "cardioid", "facing": "table"})
    toricscan.export_scan(own, tmp_path / "plain.npz")
    toricscan.import_scan(tmp_path / "plain.npz", tmp_path / "plain.h5")
    rows = [
        f"{azimuth},{elevation},{20 * np.log10(np.sqrt(3) * (1 + ahead) / 2 + 1e-9)},0"
        for azimuth in range(0, 360, 10)
        for elevation in range(-90, 91, 10)
        for ahead in [np.prod(np.cos(np.radians([azimuth, elevation])))]
    ]
    table = tmp_path / "cardioid.csv"
    table.write_text("\n".join(["azimuth_deg,elevation_deg,gain_db,phase_deg", *rows]))

    remembered = toricscan.estimate(own).to_dict()
    stated = run_json(
        "estimate",
        tmp_path / "plain.h5",
        *("--probe", table, "--probe-facing", "table", "--no-self-calibration"),
    )

    for result, name in ((remembered, "cardioid"), (stated, "cardioid.csv")):
        assert [path["power_db"] for path in result["paths"]] == pytest.approx([0, -5], abs=0.05)
        assert result["settings"]["probe"] == name
    assert stated["settings"]["self_calibration"] is False


def test_a_campaign_keeps_the_findings_and_notices_another_calibration(folder, learnt, tmp_path):
    scan, rig = (shutil.copy(path, tmp_path) for path in (folder / "lone.h5", learnt.path))

    def outcome():
        return toricscan.estimate_many([scan], rig=rig, self_calibration=False, workers=1)[0]

    first, again = outcome(), outcome()
    (tmp_path / "rig.json").write_text(json.dumps(json.loads(learnt.path.read_text()), indent=1))

    assert [one.status for one in (first, again, outcome())] == [
        "estimated",
        "skipped",
        "estimated",
    ]
    assert again.estimate.to_dict() == first.estimate.to_dict()
    assert again.estimate.rig.cable_flex_deg == pytest.approx(25, abs=1)
    assert error_deg(again.estimate) < 0.02


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """The second has other points. Each scan shows one path that the other does not."""
    folder, (one, both, other) = tmp_path_factory.mktemp("pair"), ROOM[:3]
    smaller = {"major_radius_m": 0.2, "minor_radius_m": 0.1, "points": [15, 9]}
    seen = [both._replace(amplitude=both.amplitude / 2), other]
    return (
        simulated(folder / "v" / "a.h5", [one, both]),
        simulated(folder / "h" / "a.h5", seen, torus=smaller),
    )


def test_the_table_and_the_csv_mark_the_bounds(pair, tmp_path):
    told = succeed("estimate", pair[0], "--cross", pair[1], "--csv", tmp_path / "paths.csv")

    rows = list(csv.DictReader((tmp_path / "paths.csv").read_text().splitlines()))
    assert [row["xpr_bound"] for row in rows] == ["lower", "", "upper"]
    assert float(rows[1]["xpr_db"]) == pytest.approx(6.02, abs=0.05)
    lines = [line for line in told.stdout.splitlines() if line.count("±") > 1]
    assert [(line.count("<"), line.count(">")) for line in lines] == [(1, 1), (0, 0), (3, 0)]


def test_a_campaign_finds_each_second_scan_by_its_name(pair, tmp_path):
    lonely = shutil.copy(pair[0], tmp_path / "b.h5")

    done, failed = toricscan.estimate_many([pair[0], lonely], cross=pair[1].parent, workers=1)

    assert match(done.estimate.paths, ROOM[:3]) == (list(done.estimate.paths), [])
    assert done.estimate.cross.points_used == 135
    assert str(pair[1].with_name("b.h5")) in failed.error


def test_what_is_no_second_polarization_is_refused(pair, tmp_path):
    sweep = {"start_ghz": 28, "stop_ghz": 30, "points": 101}
    other_band = simulated(tmp_path / "other.h5", LONE, sweep=sweep)

    for keywords, words in [
        ({"cross": pair[0]}, "given twice"),
        ({"cross": other_band}, "need the same sweep"),
        ({"cross": pair[1], "method": "phase-mode"}, "only by --method sage"),
    ]:
        with pytest.raises(toricscan.EstimationError, match=words):
            toricscan.estimate(pair[0], **keywords)
    with pytest.raises(toricscan.ToricscanError, match="--cross is a folder"):
        toricscan.estimate_many([pair[0], other_band], cross=pair[1])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"probe": "cardiod"}, "did you mean cardioid"),
        ({"probe_facing": "up"}, "cannot face 'up'"),
        ({"rig": "absent.json"}, "does not exist"),
        ({"rig": {"format": "toricscan-rig", "version": 1}}, "damaged"),
        ({"transmitter_m": (1, 2)}, "three numbers"),
    ],
)
def test_wrong_equipment_is_named(pair, keywords, words):
    with pytest.raises(toricscan.ToricscanError, match=words):
        toricscan.estimate(pair[0], **keywords)
