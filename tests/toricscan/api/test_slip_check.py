import re
import shlex

import numpy as np
import pytest

from scans.exchange.misreadings import MISREADINGS, grid_shape
from support.command import succeed
from support.foreign import stored, tear
from support.stored import lattice, store
from support.waves import Wave, sweeps_of, torus
from toricscan import ToricscanError, estimate, import_scan, mend_scan

BAND_HZ = np.linspace(27e9, 29e9, 32)
WAVE = Wave(130, -25, 3, 0.01)
TORUS_M = torus(6, 0.03, 0.015)
SWEEPS = sweeps_of([WAVE], TORUS_M, BAND_HZ, noise_db=-65)


def imported(folder, positions_m=TORUS_M, s21=SWEEPS):
    np.savez(folder / "lab.npz", positions_m=positions_m, frequencies_hz=BAND_HZ, s21=s21)
    return import_scan(folder / "lab.npz", folder / "run 7.h5", position_unit="m").path


def advice(scan):
    try:
        told = " ".join(estimate(scan, max_paths=2, self_calibration=False).warnings)
    except ToricscanError as error:
        told = str(error)
    return [shlex.split(command) for command in re.findall("`toricscan (mend .*?)`", told)]


def angular(shape, misread):
    """Positions from two angles, each multiplied by `misread`."""
    around, other = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 24), [20, 50, 80, 35.5]))
    around, other = (np.radians(angle) * misread for angle in (around, other))
    radius_m, height_m = {
        "cylinder": (0.1 + 0 * other, np.repeat([0, 0.01, 0.02, 0.03], 15)),
        "torus": (0.1 + 0.05 * np.sin(other), -0.05 * np.cos(other)),
        "elevation": (0.1 * np.cos(other), 0.1 * np.sin(other)),
        "polar": (0.1 * np.sin(other), 0.1 * np.cos(other)),
    }[shape]
    return np.c_[radius_m * np.cos(around), radius_m * np.sin(around), height_m]


@pytest.mark.parametrize(
    ("slip", "change"),
    [
        ("transposed", {"s21": SWEEPS.reshape(6, 6, -1).swapaxes(0, 1).reshape(36, -1)}),
        ("conjugated", {"s21": SWEEPS.conj()}),
        ("m-as-mm", {"positions_m": TORUS_M / 1000}),
        ("mm-as-m", {"positions_m": TORUS_M * 1000}),
        ("phase-rad-as-deg", {"s21": abs(SWEEPS) * np.exp(1j * np.radians(np.angle(SWEEPS)))}),
    ],
)
def test_the_slip_is_named_and_its_command_mends_it(tmp_path, slip, change):
    ((_, scan, named, _, output),) = advice(imported(tmp_path, **change))

    found = estimate(mend_scan(scan, named, output).path, max_paths=1, self_calibration=False)

    assert named == slip
    (path,) = found.paths
    assert (path.azimuth_deg, path.elevation_deg, path.delay_ns) == pytest.approx(WAVE[:3], abs=0.2)


def test_no_slip_is_named_in_a_sound_scan_or_a_hopeless_one(tmp_path):
    shuffled_m = np.random.default_rng(0).permutation(TORUS_M)
    (tmp_path / "other").mkdir()

    assert advice(imported(tmp_path)) == advice(imported(tmp_path / "other", shuffled_m)) == []


@pytest.mark.parametrize(
    ("shape", "slip"),
    [
        *((shape, "rad-as-deg") for shape in ("cylinder", "torus", "elevation", "polar")),
        *((shape, "deg-as-rad") for shape in ("cylinder", "torus")),
    ],
)
def test_angles_in_the_wrong_unit_are_mended(shape, slip):
    misread_m = angular(shape, np.pi / 180 if slip == "rad-as-deg" else 180 / np.pi)

    mended_m = MISREADINGS[slip].mended_positions(misread_m)

    np.testing.assert_allclose(mended_m, angular(shape, 1), atol=1e-6)


def test_the_loops_of_a_grid_are_found_in_either_order():
    tube_first_m = TORUS_M.reshape(6, 6, 3)[:5].swapaxes(0, 1).reshape(-1, 3)
    grids = (lattice(7, 3, 1), lattice(2, 3, 4), TORUS_M[:30], tube_first_m)

    assert list(map(grid_shape, grids)) == [(7, 3), (2, 3, 4), (5, 6), (6, 5)]


def test_mending_keeps_the_original_and_leaves_out_torn_sweeps(tmp_path):
    scan = imported(tmp_path)
    tear(scan, 3)
    before = scan.read_bytes()

    result = succeed("mend", scan, "conjugated", "-o", tmp_path / "new.h5")

    assert ("35 points" in result.stdout, scan.read_bytes()) == (True, before)
    assert np.array_equal(stored(tmp_path / "new.h5")[2][4:], SWEEPS[4:].conj())


@pytest.mark.parametrize(
    ("slip", "words"), [("upside-down", "choose from"), ("rad-as-deg", "cannot")]
)
def test_a_slip_that_cannot_be_is_refused(tmp_path, slip, words):
    with pytest.raises(ToricscanError, match=words):
        mend_scan(store(tmp_path / "scan.h5", TORUS_M), slip, tmp_path / "new.h5")
