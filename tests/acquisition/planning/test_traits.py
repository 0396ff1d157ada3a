"""Planning goes by what a driver declares, whoever wrote it."""

import numpy as np
import pytest

from acquisition.planning.preflight import missing_for_real_scan
from acquisition.planning.rig import CLEAR, Rig
from support.lab import small_plan

OWN_DRIVER = """
from drivers.grbl import Grbl
from toricscan import PositionerTraits

class Ours(Grbl):
    traits = {}
"""


def gantry(folder, traits, **positioner):
    (folder / "ours.py").write_text(OWN_DRIVER.format(traits))
    limits = {"min_mm": -500, "max_mm": 500, "speed_mm_s": 10}
    axes = {name: {"channel": name.upper(), **limits} for name in "xyz"}
    own = {"rig": "gantry", "driver": "Ours", "driver_file": folder / "ours.py", "address": "COM3"}
    return small_plan(positioner=own | axes | positioner)


@pytest.mark.parametrize(
    ("traits", "seconds"), [("None", 2.1), ("PositionerTraits(moves_axes_in_turn=True)", 3.2)]
)
def test_axes_that_move_in_turn_take_longer(traits, seconds, tmp_path):
    rig = Rig(gantry(tmp_path, traits), load_own_drivers=True)

    assert rig.travel_s(np.zeros((1, 3)), np.array([[10.0, 20, 0]])) == pytest.approx([seconds])


def test_a_controller_that_counts_in_steps_needs_a_scale(tmp_path):
    plan = gantry(tmp_path, "PositionerTraits(counts_in_steps=True)")
    unasked = missing_for_real_scan(plan)

    asked = missing_for_real_scan(plan, load_own_drivers=True)

    assert set(asked) - set(unasked) == {f"positioner.{name}.units_per_mm" for name in "xyz"}


@pytest.mark.parametrize(
    ("traits", "clear"), [("None", False), ("PositionerTraits(homes_together=())", True)]
)
def test_axes_that_home_together_may_cut_the_corner(traits, clear, tmp_path):
    mast = {"radius_m": 0.01, "center_m": [0.1, 0.1]}
    rig = Rig(gantry(tmp_path, traits, keep_out=[mast]), load_own_drivers=True)

    assert (rig.homing_obstacles(np.array([[200.0, 200, 0]]))[0] == CLEAR) == clear
