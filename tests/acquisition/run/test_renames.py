"""Only `continue` ends a pause, and requests reach a scan whatever it is called by then."""

import shutil
import sys
import threading
import time

import pytest

from scans.errors import ScanFileError
from scans.storage.reader import Scan
from scans.storage.sidecars import send_request
from support.command import refusal, succeed
from support.lab import Lab, assert_shows_the_scene

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it renames no open file")
ATTENDED = {"acquisition": {"rehome_unattended": None}}


def rename_file(path):
    return path.rename(path.with_name("other.h5"))


def rename_folder(path):
    return path.parent.rename(path.parent.with_name("other")) / path.name


def move_to_another_folder(path):
    return path.rename(path.parents[1] / path.name)


def delete_the_pause_file(path):
    path.with_name(f"{path.name}.pause").unlink()
    return path


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scans").mkdir()
    return tmp_path / "scans"


@pytest.mark.parametrize(
    "deed", [rename_folder, rename_file, move_to_another_folder, delete_the_pause_file]
)
def test_a_rig_that_has_lost_its_position_waits_whatever_happens_to_the_files(deed, folder):
    with Lab(folder, **ATTENDED) as lab:
        seen = []

        def visit_the_chamber():
            moves, name = lab.moves, deed(lab.path)
            time.sleep(0.35)  # the scan looks three times in this
            seen.extend([name, lab.moves - moves, lab.said("continued")])
            send_request(name, "run")

        def on_event(event):
            lab.events.append(event)
            if event.kind == "paused":
                visitor.start()

        visitor = threading.Thread(target=visit_the_chamber)
        scan = lab.scan({3: lambda: lab.strike("reboot")}, on_event=on_event)
        visitor.join()
    assert seen == [scan.path, 0, ""]
    assert_shows_the_scene(scan)
    left = sorted(path.name for path in folder.parent.rglob("*.h5*"))
    assert left == [scan.path.name, f"{scan.path.name}.log"]


@pytest.mark.parametrize(
    ("rename", "by_new_name"), [(rename_file, True), (rename_file, False), (rename_folder, False)]
)
def test_stop_now_reaches_a_renamed_scan_by_either_name(rename, by_new_name, folder):
    with Lab(folder, torus={"points": 12}) as lab:
        names = [lab.path]

        def rename_and_stop():
            names.append(rename(lab.path))
            succeed("stop", "--now", names[by_new_name])
            time.sleep(30)  # the halt ends this

        scan = lab.scan({3: rename_and_stop})
        assert (scan.path, scan.points_measured) == (names[1], 3)
        assert "does not exist" in refusal("stop", names[0])
        lab.path = names[1]
        assert_shows_the_scene(lab.resume())


def test_a_renamed_scan_stays_readable_and_admits_no_second_writer(folder):
    with Lab(folder, calibration={"drift_every_points": 4}) as lab:
        watched = []

        def rename():
            watched.append(Scan(lab.path))
            lab.path = rename_file(lab.path)

        def look():
            watched[0].refresh()
            with pytest.raises(ScanFileError, match="already writing"):
                lab.resume()
            watched.append(watched[0].points_measured)

        assert_shows_the_scene(lab.scan({3: rename, 9: look}))
    assert watched[1:] == [9]


def test_a_scan_that_is_moved_to_another_disk_stops_and_resumes_there(folder):
    with Lab(folder) as lab:

        def copy_and_delete():
            shutil.copy(lab.path, folder / "copy.h5")
            lab.path.unlink()

        with pytest.raises(ScanFileError, match="another disk"):
            lab.scan({5: copy_and_delete})
        assert lab.analyzer.sweeper.triggers == 5
        lab.path = folder / "copy.h5"
        assert_shows_the_scene(lab.resume())


def test_a_pause_after_the_last_point_holds_back_the_parking(folder):
    with Lab(folder, positioner={"azimuth": {"park_deg": 33}}) as lab:
        places = []

        def on_event(event):
            if event.kind == "paused":
                places.append(lab.place("azimuth"))
                send_request(lab.path, "run")

        lab.scan({16: lambda: send_request(lab.path, "pause")}, on_event=on_event)
        assert places == [pytest.approx(places[0] // 90 * 90, abs=0.01)]
        assert lab.place("azimuth") == pytest.approx(33, abs=0.01)
