import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.planning.order import visiting_order
from acquisition.planning.preflight import duration_s
from acquisition.planning.rig import Rig
from acquisition.planning.trajectory import Trajectory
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


@pytest.mark.parametrize(("points", "coarse"), [(36, 9), (36, 18), (48, 12), (720, 45), (720, 360)])
def test_a_progressive_scan_passes_through_whole_smaller_tori(points, coarse):
    first = visiting_order(rig_of(points), "progressive")[: coarse**2]
    assert not (np.array(np.divmod(first, points)) % (points // coarse)).any()


@pytest.mark.parametrize("points", [12, 24, 36, 37, 50, 72, 100])
def test_the_first_fifth_covers_every_ninth_of_the_torus(points):
    first = visiting_order(rig_of(points), "progressive")[: points**2 // 5]
    counts, _, _ = np.histogram2d(*np.divmod(first, points), 3, [[0, points]] * 2)
    assert counts.min() >= counts.mean() / 2


@given(every=st.integers(1, 20_000), points=st.sampled_from([1, 7, 128]))
def test_references_open_close_and_divide_a_run(every, points):
    rig = rig_of(points)
    trajectory = Trajectory(rig, np.arange(points**2), 0, every)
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
    assert duration_s(trajectory, 0.25) == pytest.approx(9 * (2 + 0.1) + 10 * 0.75)


def test_a_scan_follows_its_order(tmp_path):
    with Lab(tmp_path, torus={"points": 12}) as lab:
        scan = lab.interrupted_scan(after=36)
    assert scan.measured.reshape(12, 12)[::2, ::2].all()
