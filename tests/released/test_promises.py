"""What was written for a release, or stored by it, goes on working. Its files are never redone."""

import shutil

import numpy as np
import pytest

import toricscan
from support import surface
from support.lab import assert_shows_the_scene
from support.waves import Wave

UNFINISHED = sorted(surface.RELEASED.glob("*/unfinished.h5"))


def test_the_public_surface_has_only_been_added_to(tmp_path):
    released = surface.recorded("surface.txt")

    assert {"export estimate", "flag estimate --csv = None", "key sweep.points"} <= released
    assert sorted(released - surface.whole_surface(tmp_path)) == []


@pytest.mark.parametrize("stored", UNFINISHED, ids=lambda path: path.parent.name)
def test_an_unfinished_scan_opens_and_resumes(stored, tmp_path):
    with toricscan.Scan(shutil.copy(stored, tmp_path)) as before:
        kept = before.s21[before.measured]
    assert (before.points_measured, before.points_total) == (15, 36)

    after = toricscan.resume_scan(before.path)

    assert_shows_the_scene(after, waves=[Wave(40, 25, 12)], atol=0.02)
    np.testing.assert_array_equal(after.s21[before.measured], kept)
    assert {"resumed", "verified", "finished"} <= {event.kind for event in after.events()}
