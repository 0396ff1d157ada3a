import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.planning.order import visiting_order
from acquisition.planning.preflight import duration_s
from acquisition.planning.rig import Rig
from acquisition.planning.trajectory import Trajectory
from acquisition.run import session
from scans.plan_file import example_text, validate_plan
from sim_instruments.stand_ins import with_typical_axes
from support.lab import Lab, small_plan


def rig_of(points, **positioner):
    return Rig(with_typical_axes(small_plan(torus={"points": points}, positioner=positioner)))


@given(
    steps=st.integers(1, 100),
    rings=st.integers(1, 100),
    order=st.sampled_from(["progressive", "fastest"]),
    rig=st.sampled_from(["turntable", "rotary-arm", "gantry"]),
)
def test_every_point_is_visited_once(steps, rings, order, rig):
    visited = visiting_order(rig_of([steps, rings], rig=rig), order)
    np.testing.assert_array_equal(np.sort(visited), np.arange(steps * rings))


@pytest.mark.parametrize("speed_deg_s", [0.1, 1000])
def test_the_fastest_order_takes_single_steps_and_never_crosses_the_end_of_the_turn(speed_deg_s):
    azimuth = {"min_deg": -100, "max_deg": 260, "speed_deg_s": speed_deg_s}
    rig = rig_of(12, rig="rotary-arm", azimuth=azimuth)
    steps = abs(np.diff(rig.poses(visiting_order(rig, "fastest")), axis=0))
    np.testing.assert_allclose(steps.sum(axis=1), 30)
    assert np.count_nonzero(steps[:, 0]) == (11 if speed_deg_s < 1 else 132)


def example(name, order="progressive", **calibration):
    tables = tomllib.loads(example_text(name))
    tables["acquisition"] = {"order": order}
    tables["calibration"] = tables.get("calibration", {}) | calibration
    plan = with_typical_axes(validate_plan(tables))
    rig = Rig(plan)
    return Trajectory.of(plan, rig, visiting_order(rig, order))


def plain_s(trajectory):
    """Each waypoint as its slowest axis's travel at full speed, and half a second."""
    speeds = [axis.speed for axis in trajectory.rig.axes]
    return sum(((abs(b - a) / speeds).max(axis=1) + 0.5).sum() for a, b in trajectory.moves())


@pytest.mark.parametrize("name", ["turntable", "rotary-arm", "gantry"])
@pytest.mark.parametrize("every", [None, 100, 300])
def test_the_progressive_order_takes_at_most_a_fifth_longer(name, every):
    progressive, fastest = (
        plain_s(example(name, order, drift_every_points=every))
        for order in ("progressive", "fastest")
    )
    assert progressive <= 1.2 * fastest


@pytest.mark.parametrize("drift_point", [None, 18 * 36 + 9, 1295])
def test_references_take_no_long_trips(drift_point):
    trajectory = example("turntable", drift_point=drift_point)
    trips_s = plain_s(trajectory) - plain_s(example("turntable", drift_every_points=None))
    assert trajectory.reference_point == (drift_point or 0)
    assert trips_s / trajectory.reference_count < 10  # half a turn and back takes 24 s


@pytest.mark.parametrize("name", ["turntable", "rotary-arm", "gantry", "paper-60ghz"])
def test_the_first_144_points_span_the_torus_as_all_of_them_do(name):
    trajectory = example(name)
    positions_m = trajectory.rig.geometry.positions_m()
    first_m = positions_m[trajectory.points[:144]]
    np.testing.assert_allclose(np.cov(first_m.T), np.cov(positions_m.T), atol=0.003)


def test_a_circle_is_spanned_by_its_first_quarter():
    rig = Rig(with_typical_axes(small_plan(torus=None, circle={"radius_m": 0.2, "points": 40})))
    assert visiting_order(rig, "progressive")[:10].tolist() == list(range(0, 40, 4))


@pytest.mark.parametrize("points", [12, 24, 36, 37, 50, 72, 100])
def test_the_first_fifth_covers_every_ninth_of_the_torus(points):
    first = visiting_order(rig_of(points), "progressive")[: points**2 // 5]
    counts, _, _ = np.histogram2d(*np.divmod(first, points), 3, [[0, points]] * 2)
    assert counts.min() >= counts.mean() / 2


@given(every=st.integers(1, 20_000), points=st.sampled_from([1, 7, 128]), early=st.booleans())
def test_references_open_close_and_divide_a_run(every, points, early):
    rig = rig_of(points)
    trajectory = Trajectory(rig, np.arange(points**2), 0, every, early and every > points)
    is_reference = np.concatenate([flags for _, flags in trajectory.blocks()])
    places = np.flatnonzero(is_reference)
    assert (places[0], places[-1]) == (0, len(is_reference) - 1)
    assert np.diff(places).max() <= every + 1
    assert len(places) == trajectory.reference_count


def test_the_duration_is_that_of_a_closed_form():
    plan = small_plan(
        torus=None,
        circle={"radius_m": 0.2, "points": 10},
        positioner={"settle_s": 0.5, "azimuth": {"speed_deg_s": 18}},
    )
    trajectory = Trajectory(Rig(with_typical_axes(plan)), np.arange(10))
    homing_s = 180 / 18 + 0.1  # from the middle of its travel
    assert duration_s(trajectory, 0.25) == pytest.approx(homing_s + 9 * 2.1 + 10 * 0.765)


def test_a_scan_follows_its_order(tmp_path):
    with Lab(tmp_path, torus={"points": 12}) as lab:
        scan = lab.interrupted_scan(after=36)
    assert (scan.measured.reshape(12, 12).sum(axis=1) == 3).all()
    assert (scan.measured.reshape(12, 12).sum(axis=0) == 3).all()


def test_a_resumed_scan_keeps_the_reference_point_that_it_began_with(tmp_path, monkeypatch):
    with Lab(tmp_path, calibration={"drift_every_points": 4}) as lab:
        with monkeypatch.context() as earlier_release:
            earlier_release.setattr(session, "visiting_order", lambda *_: np.arange(16)[::-1])
            lab.interrupted_scan(after=6)
        assert set(lab.resume().references().point) == {15}
