import threading

import pytest

import toricscan
from scans.storage.sidecars import request_halt
from support.lab import Lab, assert_shows_the_scene

SLOW_TABLE = {"azimuth": {"speed_deg_s": 2}}


def test_a_halt_stops_the_rig_in_mid_move_and_the_scan_resumes(tmp_path):
    with Lab(tmp_path, positioner=SLOW_TABLE, acquisition={"order": "fastest"}) as lab:
        table = lab.rig.drives["azimuth"]
        turn = table.motor.move_to

        def halt_the_next_turn():
            table.motor.real_time = True
            table.motor.move_to = lambda *move: turn(*move) or request_halt(lab.path)

        scan = lab.scan({2: halt_the_next_turn})

        assert not table.motor.moving
        assert 0 < table.coordinate(table.motor.place) < 89
        assert scan.points_measured in (3, 4)  # the move overlaps the fourth sweep's transfer
        assert lab.kinds()[-1] == "interrupted"
        table.motor.real_time, table.motor.move_to = False, turn
        assert_shows_the_scene(lab.resume())


def test_a_scan_in_another_thread_halts_at_its_next_point(tmp_path):
    with Lab(tmp_path, simulation={"sweep_time_s": 0.05}, torus={"points": 12}) as lab:
        thread = threading.Thread(target=lab.scan, args=[{2: lambda: request_halt(lab.path)}])
        thread.start()
        thread.join()
    assert lab.kinds()[-1] == "stopped"


@pytest.mark.parametrize("spelling", ["127.0.0.1", "LOCALHOST"])
def test_no_second_program_reaches_a_rig_that_is_scanning(spelling, tmp_path):
    with Lab(tmp_path) as lab:
        address = lab.plan.positioner.address.replace("127.0.0.1", spelling)
        positioner = lab.plan.positioner.model_copy(update={"address": address})
        plan, refusals = lab.plan.model_copy(update={"positioner": positioner}), []

        def intrude():
            with pytest.raises(toricscan.InstrumentError) as refusal:
                toricscan.run_scan(plan, tmp_path / "second.h5", confirm=True)
            refusals.append(str(refusal.value))

        assert_shows_the_scene(lab.scan({3: intrude}))
        assert "fault" not in lab.kinds()
        assert toricscan.check_instruments(lab.plan).strongest_power_db is not None
    assert "another toricscan is driving it" in refusals[0]
    assert not (tmp_path / "second.h5").exists()
