"""Starting, steering and resuming a scan."""

import shutil
import threading
import time
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from acquisition.run.loop import ChangedError
from drivers.errors import InstrumentError, LinkError
from scans.errors import PlanError, ScanFileError, ToricscanError
from scans.storage.reader import Scan
from scans.storage.sidecars import is_being_written, send_request
from sim_instruments.scene import Scene
from support.lab import PATHS, Lab, assert_shows_the_scene, interrupt, small_plan
from toricscan.api.assessment import assess_plan
from toricscan.api.checking import check_instruments
from toricscan.api.measuring import resume_scan, run_scan, simulate_scan


def assert_untouched(lab):
    assert (lab.moves, lab.analyzer.sweeper.triggers, lab.path.exists()) == (0, 0, False)


def test_a_real_rig_waits_for_a_yes(tmp_path):
    with Lab(tmp_path) as lab:
        with pytest.raises(ToricscanError, match="--yes"):
            lab.scan(confirm=False)
        asked = []
        with pytest.raises(ToricscanError, match="nothing was moved"):
            lab.scan(confirm=asked.append)
        assert_untouched(lab)
    assert "home vertical, then radial, then azimuth" in asked[0]


def test_a_real_scan_names_every_key_that_it_lacks(tmp_path):
    plan = small_plan(positioner={"driver": "zaber", "radial": {"min_mm": 0}})
    with pytest.raises(PlanError, match=r"power_dbm.*analyzer.address.*radial.units_per_mm"):
        run_scan(plan, tmp_path / "scan.h5", confirm=True)


def test_a_small_disk_is_refused_before_any_motion(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10_000))
    with Lab(tmp_path) as lab:
        with pytest.raises(ScanFileError, match="MB of disk"):
            lab.scan()
        assert_untouched(lab)


@pytest.mark.parametrize("start", [Lab.scan, lambda lab: check_instruments(lab.plan)])
def test_without_the_positioner_the_analyzer_is_left_alone(start, tmp_path):
    with Lab(tmp_path) as lab:
        lab.rig.controllers[0].unplugged = True
        with pytest.raises(LinkError, match="positioner at socket"):
            start(lab)
        assert_untouched(lab)
        assert list(lab.analyzer.traces.parameters.values()) == ["S11"]


def test_a_second_writer_is_refused_and_disturbs_nothing(tmp_path):
    with Lab(tmp_path) as lab:

        def intrude():
            before = lab.path.read_bytes()
            with pytest.raises(ScanFileError, match="already exists"):
                lab.scan()
            with pytest.raises(ScanFileError, match="in use"):
                lab.resume()
            assert lab.path.read_bytes() == before
            assert is_being_written(lab.path)

        assert_shows_the_scene(lab.scan({5: intrude}))
    assert lab.kinds() == ["started", "homed", "finished"]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["scan.h5", "scan.h5.log"]


def test_the_next_move_overlaps_the_transfer_and_never_the_sweep(tmp_path):
    with Lab(tmp_path, simulation={"sweep_time_s": 0.005}) as lab:
        trace, moves = lab.analyzer.trace, []
        lab.analyzer.sweeper.on_sweep = lambda: moves.append([lab.moves])
        lab.analyzer.trace = lambda number: moves[-1].append(lab.moves) or trace(number)
        assert_shows_the_scene(lab.scan())
    assert [at_transfer > at_sweep for at_sweep, at_transfer in moves] == [True] * 15 + [False]


def test_a_paused_scan_holds_still_and_then_overrides_the_front_panel(tmp_path):
    with Lab(tmp_path) as lab:
        held = []

        def visit_the_chamber():
            while not lab.said("paused"):
                time.sleep(0.01)
            before = lab.moves, lab.analyzer.sweeper.triggers
            lab.analyzer.panel.start_hz = 20e9
            time.sleep(0.25)
            held.append(before == (lab.moves, lab.analyzer.sweeper.triggers))
            send_request(lab.path, "run")

        threading.Thread(target=visit_the_chamber, daemon=True).start()
        assert_shows_the_scene(lab.scan({5: lambda: send_request(lab.path, "pause")}))
    assert held == [True]
    assert lab.kinds()[2:] == ["paused", "continued", "verified", "finished"]


def test_a_stopped_scan_resumes_and_keeps_its_first_sweeps(tmp_path):
    with Lab(tmp_path, scene={"snr_db": 60}) as lab:
        first = lab.scan({6: lambda: send_request(lab.path, "stop")})
        kept = first.s21[first.measured].copy()
        whole = lab.resume()
    assert first.points_measured == 6
    np.testing.assert_array_equal(whole.s21[first.measured], kept)
    assert_shows_the_scene(whole)
    assert lab.kinds()[2:] == ["stopped", "resumed", "homed", "verified", "finished"]


def test_a_finished_scan_is_left_alone(tmp_path):
    with Lab(tmp_path) as lab:
        lab.scan()
    before = lab.path.read_bytes()
    assert resume_scan(lab.path).measured.all()
    assert lab.path.read_bytes() == before


def tear(path, point):
    with h5py.File(path, "r") as file:
        offset = file["s21"].id.get_offset() + point * file["s21"][0].nbytes
    with path.open("r+b") as file:
        file.seek(offset + 100)
        file.write(bytes(200))


@pytest.mark.parametrize("finished", [False, True])
def test_a_torn_sweep_is_measured_again(finished, tmp_path):
    with Lab(tmp_path) as lab:
        lab.scan() if finished else lab.interrupted_scan(after=6)
        tear(lab.path, 0)
        assert_shows_the_scene(lab.resume())
    assert "torn" in lab.kinds()


def test_a_synthesized_scan_cannot_be_resumed(tmp_path):
    simulate_scan(small_plan(), tmp_path / "scan.h5")
    tear(tmp_path / "scan.h5", 3)
    with pytest.raises(ScanFileError, match="cannot be resumed"):
        resume_scan(tmp_path / "scan.h5")


def move_a_reflector(lab):
    lab.chamber.scene = Scene(small_plan(scene={"paths": PATHS[:1], "snr_db": 15}).scene)


def shift_the_rig(lab):
    lab.chamber.probe_at = lambda moment: tuple(np.add(lab.rig.probe_at(moment), 0.002))


def swap_the_analyzer(lab):
    lab.analyzer.identity = lab.analyzer.identity.replace("SIMULATED", "ANOTHER")


@pytest.mark.parametrize("change", [move_a_reflector, shift_the_rig, swap_the_analyzer])
@pytest.mark.parametrize("calibration", [{}, {"drift_every_points": 4}])
def test_a_change_stops_a_resume_unless_it_is_accepted(change, calibration, tmp_path):
    with Lab(tmp_path, scene={"snr_db": 15}, calibration=calibration) as lab:
        lab.interrupted_scan(after=9)
        change(lab)
        with pytest.raises(ChangedError, match="--accept-change"):
            lab.resume()
        assert Scan(lab.path).points_measured == 9
        assert lab.resume(accept_change=True).measured.all()
    assert "warning" in lab.kinds()


@pytest.mark.parametrize("snr_db", [-25, -5, 0, 10, 40])
@pytest.mark.parametrize("frequencies", [3, 200])
def test_noise_alone_is_never_taken_for_a_change(snr_db, frequencies, tmp_path):
    with Lab(tmp_path, scene={"snr_db": snr_db}, sweep={"points": frequencies}) as lab:
        lab.interrupted_scan(after=9)
        assert lab.resume().measured.all()
    if snr_db == -25:
        assert "too weak to prove" in lab.said("warning")
    if snr_db >= 10:
        assert "verified" in lab.kinds()


def test_tracked_drift_is_not_taken_for_a_change(tmp_path):
    tables = {"simulation": {"drift_deg": 150}, "calibration": {"drift_every_points": 2}}
    with Lab(tmp_path, torus={"points": 6}, **tables) as lab:
        lab.interrupted_scan(after=20)
        lab.resume()
    assert "verified" in lab.kinds()


def test_a_simulated_scan_resumes_from_the_file_alone(tmp_path):
    plan = small_plan(simulation={"faults": [{"kind": "limit-switch", "after_sweeps": 5}]})
    with pytest.raises(InstrumentError, match="limit switch"):
        run_scan(plan, tmp_path / "scan.h5", simulate=True)
    (tmp_path / "scan.h5").rename(tmp_path / "moved.h5")
    assert_shows_the_scene(resume_scan(tmp_path / "moved.h5"))


def test_instruments_may_have_new_addresses(tmp_path):
    positioner = {"radial": {"controller": {"driver": "zaber"}}}
    with (
        Lab(tmp_path, positioner=positioner) as before,
        Lab(tmp_path, positioner=positioner) as now,
    ):
        before.interrupted_scan(after=6)
        moves = before.moves
        assert_shows_the_scene(now.resume(addresses_from=now.plan))
        assert before.moves == moves


def test_a_visa_library_that_a_scan_names_is_loaded_only_with_consent(tmp_path):
    with Lab(tmp_path) as lab:
        lab.interrupted_scan(after=3)
    asked, elsewhere = [], small_plan(analyzer={"visa_library": str(tmp_path / "visa.dll")})
    with pytest.raises(ToricscanError, match="Not confirmed"):
        lab.resume(confirm=asked.append, addresses_from=elsewhere)
    assert "visa.dll" in asked[0]


OWN_DRIVER = """
from pathlib import Path
from drivers.keysight_pna import KeysightPna

Path(__file__).with_name("imported").touch()

class Ours(KeysightPna):
    pass
"""


def test_a_labs_driver_runs_only_with_consent(tmp_path):
    (tmp_path / "ours.py").write_text(OWN_DRIVER)
    own, mark = {"driver": "Ours", "driver_file": tmp_path / "ours.py"}, tmp_path / "imported"
    assess_plan(small_plan(analyzer=own))
    run_scan(small_plan(analyzer=own), tmp_path / "rehearsal.h5", simulate=True)
    assert not mark.exists()
    with Lab(tmp_path) as lab:
        lab.plan = lab.plan.model_copy(
            update={"analyzer": lab.plan.analyzer.model_copy(update=own)}
        )
        with pytest.raises(KeyboardInterrupt):
            lab.scan({6: interrupt})
        mark.unlink()
        assert Scan(lab.path).header.plan.analyzer.driver == "Ours"
        for refusal, words in ((False, "nobody to ask"), (lambda _: False, "Not confirmed")):
            with pytest.raises(ToricscanError, match=words):
                lab.resume(confirm=refusal)
        assert not mark.exists()
        assert_shows_the_scene(lab.resume())
    assert mark.exists()
