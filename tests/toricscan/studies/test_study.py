"""Each study on a user's small plan, as the files that it leaves."""

import csv

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import toricscan
from processing.studies import accuracy
from support.command import refusal, succeed
from support.surface import column_surface, recorded
from support.waves import C

TORUS = "[torus]\nmajor_radius_m = 0.25\nminor_radius_m = 0.1\npoints = [120, 48]\n"
ELLIPSE = "[ellipse]\nsemi_major_m = 0.3\neccentricity = 0.5\npoints = 140\n"
SWEEP = "[sweep]\nstart_ghz = 8\nstop_ghz = 10.35\npoints = 48\n"
SCENE = """[scene]
paths = [
  { azimuth_deg = 225, elevation_deg = -20, delay_ns = 8, power_db = -76 },
  { azimuth_deg = 72, elevation_deg = 0, delay_ns = 15, power_db = -70 },
]
"""
AZIMUTH_MODES = 2 * int(2 * np.pi * 8e9 / C * 0.15)


@pytest.fixture
def write_plan(tmp_path):
    def write(text=TORUS + SWEEP + SCENE):
        (tmp_path / "plan.toml").write_text(text)
        return tmp_path / "plan.toml"

    return write


@pytest.fixture
def study(tmp_path, write_plan):
    """Runs one, and gives a function that picks a column of its CSV."""

    def run(name, *text):
        reports = []
        result = toricscan.run_study(
            name, tmp_path / "a" / "b", write_plan(*text), progress=lambda *at: reports.append(at)
        )
        assert sorted(result.picture.parent.glob(f"{name}*")) == [result.table, result.picture]
        assert imread(result.picture).std() > 0.05
        assert (reports[0][0], reports[-1][0]) == (0, reports[-1][1])
        rows = list(csv.DictReader(result.table.read_text("utf-8").splitlines()))
        assert len(rows) == len(result.rows)
        if not text:  # the plan that the releases' columns were recorded with
            released = {line for line in recorded("studies.txt") if f" {name}: " in line}
            assert released
            assert released <= set(column_surface(name, result.table))

        def column(name, **where):
            cells = [row[name] for row in rows if all(row[k] == str(v) for k, v in where.items())]
            assert cells
            return np.array([{"True": 1, "False": 0, "": "nan"}.get(c, c) for c in cells], float)

        return column

    return run


def test_samples_levels_off_once_the_rings_are_sampled(study):
    column = study("samples")
    points, delta_db = (column(c, wavefront="plane", theta_deg=90) for c in ("points", "delta_db"))
    assert 120 in points
    assert np.ptp(delta_db[points >= 120]) < 1
    assert delta_db[-1] > delta_db[0] + 10


def test_modes_runs_through_the_breakdown_of_each_diagram(study):
    column = study("modes")
    for diagram, radius_m in (("azimuth", 0.15), ("elevation", 0.1)):
        modes, delta_db, is_at_path = (
            column(name, wavefront="plane", theta_deg=90, diagram=diagram)
            for name in ("modes", "delta_db", "is_at_path")
        )
        is_stable = (modes > 20) & (modes < 2 * (2 * np.pi * 8e9 / C) * radius_m)
        assert is_at_path[is_stable].all()
        assert delta_db[is_stable].min() > 6
        assert not is_at_path[-2:].any()


def test_gain_peaks_at_each_wave_with_the_width_of_a_sinc(study):
    column = study("gain")
    for domain, wave, cell in (("azimuth_deg", 40, 360 / AZIMUTH_MODES), ("delay_ns", 6, 20 / 48)):
        at, gain_db = (column(name, domain=domain, wave_at=wave) for name in ("at", "gain_db"))
        assert at[gain_db.argmax()] == pytest.approx(wave, abs=cell / 8)
        assert np.count_nonzero(gain_db > -3) * at[1] == pytest.approx(0.886 * cell, rel=0.2)
    at, gain_db = (column(name, domain="theta_deg", wave_at=170) for name in ("at", "gain_db"))
    assert at[gain_db.argmax()] == pytest.approx(170, abs=1.5)


def test_geometries_puts_the_torus_first_on_the_horizon(study):
    torus_db, *flat_db = study("geometries")("delta_db", wavefront="plane", theta_deg=90)
    assert len(flat_db) == 3
    assert torus_db > max(flat_db) > min(flat_db) > 3


def test_single_path_shows_each_path_of_the_scene(study):
    column = study("single-path")
    assert column("azimuth_peak_deg") == pytest.approx([225, 72], abs=360 / AZIMUTH_MODES)
    assert column("diagram_theta_deg") == pytest.approx([70, 90], abs=11)
    assert column("diagram_delay_ns") == pytest.approx([8, 15], abs=0.42)


def test_multipath_gives_the_paths_in_the_order_taken(study):
    column = study("multipath")
    for name, truth in {
        "azimuth_deg": [72, 225],
        "theta_deg": [90, 70],
        "delay_ns": [15, 8],
    }.items():
        assert column(f"true_{name}").tolist() == truth
        assert column(f"refined_{name}") == pytest.approx(truth, abs=0.001)


def test_accuracy_finds_both_methods_at_the_bound(study, write_plan, monkeypatch):
    monkeypatch.setattr(accuracy, "_TRIALS_UP_TO_FREQUENCIES", {48: 2})
    column = study("accuracy")
    bound_deg = column("direction_error_deg", varied="elevation_deg", method="Cramér–Rao bound")
    ratios = {
        method: column("direction_error_deg", varied="elevation_deg", method=method) / bound_deg
        for method in ("sage", "phase-mode", "phase-mode, peaks alone")
    }
    assert 0.5 < np.sqrt(np.mean(ratios["sage"] ** 2)) < 1.6
    assert ratios["phase-mode"][:2] == pytest.approx(ratios["sage"][:2], rel=0.2)
    assert ratios["phase-mode, peaks alone"].min() > 10
    seconds = column("chamber_hours", points=120 * 48)[0] * 3600
    assert seconds == pytest.approx(toricscan.assess_plan(write_plan()).duration_s)


def test_villarceau_sees_a_wave_that_the_horizontal_rings_lose(study):
    column = study("villarceau")
    oblique, level = (
        column("delta_db", wavefront="plane", ring=ring, elevation_deg=60)[0]
        for ring in ("Villarceau", "one horizontal ring")
    )
    assert oblique > level + 3
    assert column("is_at_path", wavefront="plane", ring="Villarceau")[:10].all()


@pytest.mark.parametrize("name", ["samples", "modes", "gain", "single-path", "multipath"])
def test_a_flat_array_with_no_scene_is_studied_on_the_papers_paths(study, name):
    column = study(name, ELLIPSE + SWEEP)
    if name in ("samples", "modes"):
        assert 180 in column("peak_angle_deg")
    elif name == "gain":
        assert len(set(column("wave_at", domain="azimuth_deg"))) == 18
    else:
        assert column("azimuth_peak_deg")[0] == pytest.approx(
            column("true_azimuth_deg")[0], abs=4.2
        )
        assert np.isnan(column("elevation_delta_db")).all()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("fig3", TORUS + SWEEP, "no study 'fig3'; choose one of samples, modes"),
        ("villarceau", ELLIPSE + SWEEP, r"needs a torus, and the plan has \[ellipse\]"),
        ("gain", TORUS + SWEEP.replace("48", "2"), "takes 4 to"),
        ("gain", TORUS.replace("0.1\n", "0.001\n") + SWEEP, "too few phase modes"),
        ("gain", TORUS.replace("[120, 48]", "4000") + SWEEP.replace("48", "999"), "past the limit"),
        ("samples", TORUS.replace("0.25", "20") + SWEEP, "past the limits"),
        ("accuracy", TORUS + SWEEP.replace("48", "4001"), "up to 2,001 frequencies"),
        (
            "multipath",
            TORUS + SWEEP + SCENE.replace("},", "}," + 6 * SCENE.split("\n")[2]),
            "up to 12",
        ),
    ],
)
def test_what_cannot_be_studied_is_refused_by_name(tmp_path, write_plan, name, text, cause):
    with pytest.raises(toricscan.ToricscanError, match=cause):
        toricscan.run_study(name, tmp_path, write_plan(text))
    assert [path.name for path in tmp_path.iterdir()] == ["plan.toml"]


def test_a_scan_is_never_overwritten(tmp_path):
    h5py.File(tmp_path / "gain.png", "w").close()
    with pytest.raises(toricscan.ToricscanError, match="holds a scan"):
        toricscan.run_study("gain", tmp_path)


def test_the_command_prints_its_files_and_names_a_sparse_array(tmp_path, write_plan):
    plan = write_plan(TORUS.replace("[120, 48]", "8") + SWEEP + SCENE)
    result = succeed("study", "multipath", "--out", tmp_path, "--plan", plan)
    assert result.stdout.splitlines() == [
        str(tmp_path / f"multipath.{end}") for end in ("png", "csv")
    ]
    assert "sparse for the phase-mode method" in result.stderr
    assert "3/3" in result.stderr
    assert "Cannot make the folder" in refusal("study", "gain", "--out", plan)
