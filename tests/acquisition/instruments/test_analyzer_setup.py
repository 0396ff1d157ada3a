"""The analyzer gives what we take it to give, whatever an operator has left on it."""

import copy
import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InstrumentError
from drivers.protocols import AnalyzerSetup
from drivers.registry import create_analyzer
from scans.errors import PlanError, ToricscanError
from scans.storage.reader import Scan
from support.command import TORICSCAN
from support.lab import ANALYZERS, Lab, assert_shows_the_scene, small_plan
from toricscan.api.checking import check_instruments, measure_through
from toricscan.api.summary import scan_facts

every_family = pytest.mark.parametrize("family", ANALYZERS)
RING = {"torus": None, "circle": {"radius_m": 0.2, "points": 4}}


def lab_with(model, folder, **tables):
    return Lab(folder, simulation={"analyzer_model": model}, **RING | tables)


def stored(scan):
    return scan.header.instruments["analyzer"]


@pytest.mark.parametrize("model", ["N5227B", "N5230C", "ZNA67", "C4220", "MS4647B"])
def test_the_operators_trace_is_neither_read_nor_changed(model, tmp_path):
    with lab_with(model, tmp_path) as lab:
        traces = lab.analyzer.traces
        traces.parameters[1], traces.gated, traces.equations = "S21", {1}, {1}
        before = copy.deepcopy(traces)
        assert_shows_the_scene(lab.scan())
        assert (traces, lab.said("warning")) == (before, "")


@pytest.mark.parametrize("model", ["N5227B", "ZNA67", "C4220"])
def test_with_no_room_for_a_trace_the_operators_serves(model, tmp_path):
    with lab_with(model, tmp_path) as lab:
        lab.analyzer.capabilities.most_traces = 1
        with pytest.raises(InstrumentError, match="adds no trace of S21"):
            lab.scan()
        lab.analyzer.traces.parameters[1], lab.analyzer.traces.gated = "S21", {1}
        lab.scan()
        assert lab.analyzer.traces.parameters == {1: "S21"}
    assert "adds no trace" in lab.said("warning")
    assert ("applies gating" in lab.said("warning")) == lab.analyzer.gate_reaches_data


@every_family
def test_processing_of_the_channel_is_told_stored_and_held_to(family, tmp_path):
    with Lab(tmp_path, analyzer={"driver": family}, **RING) as lab:
        lab.analyzer.panel.port_extension_s, lab.analyzer.panel.fixturing = 1e-9, True
        scan = lab.interrupted_scan(after=2)
        lab.analyzer.panel.fixturing = False
        with pytest.raises(ToricscanError, match="processing was"):
            lab.resume()
    assert len(stored(scan)["processing"]) == 2
    assert "port extension" in lab.said("warning")
    assert "port extension" in dict(scan_facts(scan))["Settings"]


def test_a_query_that_the_firmware_lacks_is_owned_up_to(tmp_path):
    with lab_with("C4220", tmp_path) as lab:
        lab.analyzer.refuse("CALCulate<ch>:FSIMulator:STATe?")
        assert (
            "does not say whether it applies fixturing" in check_instruments(lab.plan).warnings[0]
        )


@pytest.mark.parametrize("model", ["N5227B", "ZNB40", "E5071C"])
def test_the_source_steps_unless_that_would_drop_the_calibration(model, tmp_path):
    with lab_with(model, tmp_path) as lab:
        panel = lab.analyzer.panel
        panel.sweep_mode, lab.analyzer.swept_lag_rad = "ANAL", 0.3
        assert_shows_the_scene(scan := lab.scan())
        assert (stored(scan)["stepped"], panel.sweep_mode) == (True, "ANAL")
        lab.analyzer.calibrated_sweep_mode = "ANAL"
        found = check_instruments(lab.plan)
    assert (found.corrected, found.stepped) == (True, False)
    assert "calibrate in stepped mode" in found.warnings[0]


def test_complex_values_are_averaged(tmp_path):
    scene = {"snr_db": 20, "paths": [{"azimuth_deg": 0, "elevation_deg": 0, "delay_ns": 9}]}
    with lab_with("ZNB40", tmp_path, sweep={"averages": 400}, scene=scene) as lab:
        scan = lab.scan()
        assert lab.analyzer.panel.averaging_style == "AUTO"
    assert abs(scan.s21[:]).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", ["N5227B", "N5230C", "ZVA67"])
def test_an_interpolated_correction_is_told_and_stored(model, tmp_path):
    with lab_with(model, tmp_path) as lab:
        lab.analyzer.calibration_is_interpolated = True
        assert stored(lab.scan())["correction"] == "interpolated"
    assert "correction is interpolated" in lab.said("warning")


@pytest.mark.parametrize(
    ("model", "power"),
    [
        ("N5227B", {}),
        ("ZVA67", {"power_dbm": -20}),
        ("E5071C", {}),
        ("MS4647B", {"power_dbm": -20}),
    ],
)
def test_extenders_with_a_ratio_of_receivers(model, power, tmp_path):
    analyzer = {"extenders": True, "parameter": "b2/a1"}
    with lab_with(model, tmp_path, analyzer=analyzer, sweep=power) as lab:
        assert_shows_the_scene(scan := lab.scan())
        assert list(lab.analyzer.traces.parameters) == [1]
    assert (scan.header.parameter, stored(scan)["power_dbm"]) == ("b2/a1", -5)
    assert ("refused -20 dBm" in lab.said("warning")) == bool(power)


def test_a_ratio_has_a_through_and_the_makers_spellings(tmp_path):
    with Lab(tmp_path, analyzer={"parameter": "B/R1,1"}, **RING) as lab:
        lab.chamber.back_to_back = True
        measure_through(lab.plan, tmp_path / "through.s2p")
        lab.change_plan("calibration", through_file=tmp_path / "through.s2p")
        np.testing.assert_allclose(lab.scan().header.through, 1, atol=1e-5)
    assert small_plan(analyzer={"parameter": "B2D1/A1D1SAM"}).analyzer.parameter == "b2/a1"
    for wrong in ("b1/a1", "B/R1,2", "b2"):
        with pytest.raises(PlanError, match="such as b2/a1"):
            small_plan(analyzer={"parameter": wrong})


def test_a_refused_power_stops_a_scan_only_if_there_would_be_more(tmp_path):
    with lab_with("ZNA67", tmp_path, sweep={"power_dbm": -20}) as lab:
        lab.analyzer.capabilities.extenders = True
        with pytest.raises(InstrumentError, match=r"is at -5 dBm.*analyzer.extenders"):
            lab.scan()
        lab.change_plan("sweep", power_dbm=0)
        assert stored(lab.scan())["power_dbm"] == -5


def test_a_pna_names_its_extenders(tmp_path):
    with lab_with("N5227B", tmp_path) as lab:
        lab.analyzer.capabilities.extenders = True
        assert stored(lab.scan())["extenders"] == "WR10"


@pytest.mark.parametrize("start", [Lab.scan, lambda lab: check_instruments(lab.plan)])
def test_a_band_beyond_the_analyzer_is_refused(start, tmp_path):
    with lab_with("C4220", tmp_path) as lab:
        lab.analyzer.capabilities.band_hz = 1e6, 20e9
        with pytest.raises(InstrumentError, match=r"from 20 to 20 GHz.*extenders"):
            start(lab)
        assert lab.moves == 0


@pytest.mark.parametrize(
    ("model", "command"),
    [
        ("N5227B", "OUTPut<port>[:STATe]"),
        ("N5227B", "SENSe<ch>:SWEep:GROups:COUNt"),
        ("ZNA67", "SENSe<ch>:AVERage:CLEar"),
        ("ZNA67", "SENSe<ch>:AVERage:MODE"),
        ("C4220", "TRIGger[:SEQuence]:AVERage"),
        ("MS4647B", "SENSe<ch>:AVERage[:STATe]"),
    ],
)
def test_a_refused_convenience_ends_no_scan(model, command, tmp_path):
    with lab_with(model, tmp_path) as lab:
        lab.analyzer.refuse(command)
        assert_shows_the_scene(lab.scan())


def test_what_cannot_be_put_back_is_told(tmp_path):
    with lab_with("N5227B", tmp_path) as lab:
        lab.analyzer.capabilities.most_points = 101
        lab.scan()
    assert "refused SENS1:SWE:POIN +201" in lab.said("warning")


def scan_as_if_killed(lab):
    """Leave the file, the notes and the analyzer as they were in mid-scan."""
    notes, left = Path(os.environ["TORICSCAN_STATE_DIR"]), {}

    def look():
        left["files"] = {path: path.read_bytes() for path in (lab.path, *notes.glob("*"))}
        left["analyzer"] = copy.deepcopy((lab.analyzer.panel, lab.analyzer.traces))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lab.scan({2: look})
    for path, content in left["files"].items():
        path.write_bytes(content)
    lab.analyzer.panel, lab.analyzer.traces = left["analyzer"]
    return notes


@pytest.mark.parametrize(
    ("family", "then"), list(zip(ANALYZERS, ["check", "resume elsewhere"] * 2, strict=True))
)
def test_the_front_panel_comes_back_after_a_kill(family, then, tmp_path):
    with Lab(tmp_path, analyzer={"driver": family}, **RING) as lab:
        lab.analyzer.leave_as_an_operator_might()
        panel, parameters = copy.deepcopy((lab.analyzer.panel, lab.analyzer.traces.parameters))
        notes = scan_as_if_killed(lab)
        assert lab.analyzer.panel != panel
        panel.if_bandwidth_hz = lab.analyzer.panel.if_bandwidth_hz = 300.0  # by hand, since
        if then == "check":
            check_instruments(lab.plan)
        else:
            shutil.rmtree(notes)
            assert_shows_the_scene(lab.resume())
        assert (lab.analyzer.panel, lab.analyzer.traces.parameters) == (panel, parameters)


def test_the_front_panel_comes_back_after_a_real_kill(tmp_path):
    with Lab(tmp_path, **RING) as lab:
        before = copy.deepcopy(lab.analyzer.panel)
        command = [*TORICSCAN, "scan", lab.plan_file(), "-o", lab.path, "--yes"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scanner:
            lab.analyzer.sweeper.on_sweep = lambda: (
                Scan(lab.path).points_measured and scanner.kill()
            )
        lab.analyzer.sweeper.on_sweep = lambda: None
        assert not lab.analyzer.panel.display
        assert_shows_the_scene(lab.resume())
        assert lab.analyzer.panel == before


@pytest.mark.parametrize("model", ["E5071C", "C4220"])
def test_a_point_trigger_is_switched_off_and_put_back(model, tmp_path):
    with lab_with(model, tmp_path, acquisition={"retries": 0}) as lab:
        lab.analyzer.panel.point_trigger = True
        assert_shows_the_scene(lab.scan())
        assert lab.analyzer.panel.point_trigger


def test_a_loss_that_varies_with_frequency_is_told(tmp_path):
    with lab_with("ZNA67", tmp_path) as lab:
        lab.analyzer.panel.loss_offset_db = 3.0
        assert "varies with frequency at port 1" in check_instruments(lab.plan).warnings[0]


def test_a_slow_analyzer_is_asked_no_more_than_a_quick_one(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.scpi._BRIEF_S", 0.1)
    with lab_with("N5227B", tmp_path) as lab:
        lab.analyzer.reply_delay_s, heard, answer = 0.15, [], lab.analyzer.answer
        lab.analyzer.answer = lambda message, link: heard.append(message) or answer(message, link)
        driver = create_analyzer("keysight-pna", AnalyzerSetup(lab.plan.analyzer.address))
        with closing(driver):
            driver.connect()
            assert driver.scpi.optional("SENS1:SWE:POIN?") is not None
    assert heard.count(b"SENS1:SWE:POIN?") == 1
