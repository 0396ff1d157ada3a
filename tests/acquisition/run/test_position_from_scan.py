import numpy as np
import pytest

from acquisition.planning.order import visiting_order
from acquisition.run import session
from acquisition.run.position_from_scan import position_from_scan
from support.lab import Lab


@pytest.mark.parametrize("after", range(10, 19))
def test_an_early_reference_is_foreseen(after, tmp_path):
    with Lab(tmp_path, torus={"points": [6, 4]}, calibration={"drift_every_points": 17}) as lab:
        scan = lab.interrupted_scan(after=after)
        rest = session.checked_trajectory(lab.plan, scan.measured)
        seen = position_from_scan(scan, rest, visiting_order(rest.rig, "progressive"))
        for n, drive in enumerate(lab.rig.drives.values()):
            assert seen[n].holds(drive.coordinate(drive.motor.place), 0.01)


def test_a_scan_in_the_order_of_an_earlier_release_is_placed_rightly(tmp_path, monkeypatch):
    with Lab(tmp_path, torus={"points": [8, 4]}) as lab:
        with monkeypatch.context() as earlier_release:
            earlier_release.setattr(session, "visiting_order", lambda *_: np.arange(32)[::-1])
            scan = lab.interrupted_scan(after=12)
        rest = session.checked_trajectory(lab.plan, scan.measured)
        seen = position_from_scan(scan, rest, visiting_order(rest.rig, "progressive"))
    assert (seen[0].low, seen[0].high) == (180, 270)
