import csv

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from scans.errors import ToricscanError
from scans.storage.creation import create_scan, write_scan
from scans.storage.header import ScanHeader
from support.command import refusal, succeed
from support.foreign import (
    FREQUENCIES_HZ,
    position_table,
    random_sweeps,
    stored,
    tear,
    touchstone_folder,
)
from support.waves import torus
from toricscan.api.exchange import export_scan, import_scan

POSITIONS_M, SWEEPS = torus(4), random_sweeps(16, 7)


@pytest.fixture
def scan(tmp_path):
    header = ScanHeader(POSITIONS_M, FREQUENCIES_HZ, "measured", cable_delay_ns=3)
    write_scan(tmp_path / "scan.h5", header, [SWEEPS])
    return tmp_path / "scan.h5"


@st.composite
def scans(draw):
    points, count = draw(st.integers(1, 5)), draw(st.integers(1, 5))
    frequencies_hz = draw(arrays(float, count, elements=st.floats(1e6, 1e12), unique=True))
    parts = draw(arrays(np.float32, (points, count, 2), elements=st.floats(width=32)))
    # A sweep with no phase at all is refused, as magnitudes.
    parts[:, 0, 1] = draw(st.floats(0.5, 2, width=32))
    positions_m = draw(arrays(float, (points, 3), elements=st.floats(-9, 9)))
    return positions_m, np.sort(frequencies_hz), parts.view(np.complex64)[..., 0]


@pytest.mark.parametrize("name", ["out.npz", "out.mat", "large.mat", "folder"])
@settings(max_examples=20)
@given(scans())
@example((POSITIONS_M[:3], FREQUENCIES_HZ[:3], SWEEPS[:3, :3]))
@example((POSITIONS_M[:1], FREQUENCIES_HZ[:1], SWEEPS[:1, :1]))
@example((POSITIONS_M, FREQUENCIES_HZ, np.where(abs(SWEEPS) > 2, np.nan, SWEEPS)))
def test_export_then_import_gives_the_same_scan(tmp_path_factory, name, original):
    folder = tmp_path_factory.mktemp("round")
    write_scan(folder / "a.h5", ScanHeader(*original[:2], "measured"), [original[2]])
    with pytest.MonkeyPatch.context() as patch:
        if name == "large.mat":
            patch.setattr("scans.exchange.matlab.MAX_V5_BYTES", 0)
        export_scan(folder / "a.h5", folder / name)
    import_scan(folder / name, folder / "b.h5")
    positions_m, frequencies_hz, s21 = stored(folder / "b.h5")
    assert np.array_equal(positions_m, original[0])
    assert np.array_equal(frequencies_hz, original[1])
    assert np.array_equal(s21.view(np.float32), original[2].view(np.float32), equal_nan=True)


def test_other_programs_read_each_export(scan, tmp_path, monkeypatch):
    for name in ("out.npz", "out.mat", "band_58.1GHz"):
        export_scan(scan, tmp_path / name, raw=True)
    with np.load(tmp_path / "out.npz") as npz:
        assert set(npz) == {"positions_m", "frequencies_hz", "s21"}
        for saved in (npz, loadmat(tmp_path / "out.mat", squeeze_me=True)):
            assert np.array_equal(saved["positions_m"], POSITIONS_M)
            assert np.array_equal(saved["frequencies_hz"], FREQUENCIES_HZ)
            assert np.array_equal(saved["s21"], SWEEPS)
    with (tmp_path / "band_58.1GHz" / "positions.csv").open() as table:
        last = list(csv.DictReader(table))[-1]
    assert [float(last[f"{axis}_m"]) for axis in "xyz"] == POSITIONS_M[-1].tolist()
    rows = np.loadtxt(tmp_path / "band_58.1GHz" / last["file"], comments=["!", "#"])
    assert np.allclose(rows[:, 3] + 1j * rows[:, 4], SWEEPS[-1])

    monkeypatch.setattr("scans.exchange.matlab.MAX_V5_BYTES", 0)
    export_scan(scan, tmp_path / "large.mat", raw=True)
    assert matfile_version(tmp_path / "large.mat") == (2, 0)
    with h5py.File(tmp_path / "large.mat") as file:
        assert np.array_equal(file["s21"]["imag"], SWEEPS.imag.T)


def test_export_applies_corrections_and_says_so_unless_raw(scan, tmp_path):
    assert "3 ns of cable delay removed" in succeed("export", scan, "-o", tmp_path / "a.npz").stderr
    assert "cable" not in succeed("export", scan, "-o", tmp_path / "b.npz", "--raw").stderr
    with np.load(tmp_path / "a.npz") as corrected, np.load(tmp_path / "b.npz") as raw:
        assert np.allclose(corrected["s21"], SWEEPS * np.exp(2j * np.pi * FREQUENCIES_HZ * 3e-9))
        assert np.array_equal(raw["s21"], SWEEPS)


def test_only_measured_and_intact_points_are_exported(tmp_path):
    path = tmp_path / "scan.h5"
    with create_scan(path, ScanHeader(POSITIONS_M, FREQUENCIES_HZ, "measured")) as writer:
        with pytest.raises(ToricscanError, match="no intact sweep"):
            export_scan(path, tmp_path / "out.npz")
        for point in (9, 2, 5):
            writer.write_sweep(point, SWEEPS[point], [], 1.0)
    tear(path, 5)
    pending, torn = export_scan(path, tmp_path / "out.npz").warnings
    assert "13 of 16 points are not measured" in pending
    assert "torn sweeps that fail their checksum: points 5." in torn
    with np.load(tmp_path / "out.npz") as saved:
        assert np.array_equal(saved["s21"], SWEEPS[[2, 9]])
        assert np.array_equal(saved["positions_m"], POSITIONS_M[[2, 9]])


@pytest.mark.parametrize("name", ["out.npz", "out.mat", "folder"])
def test_nothing_is_overwritten_or_left_half_made(scan, tmp_path, name):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export_scan(scan, tmp_path / name, progress=interrupt)
    assert list(tmp_path.iterdir()) == [scan]
    export_scan(scan, tmp_path / name)
    with pytest.raises(KeyboardInterrupt):
        import_scan(tmp_path / name, tmp_path / "new.h5", progress=interrupt)
    assert set(tmp_path.iterdir()) == {scan, tmp_path / name}

    before = scan.read_bytes()
    with pytest.raises(ToricscanError, match="never overwritten"):
        export_scan(scan, tmp_path / name)
    with pytest.raises(ToricscanError, match="never overwritten"):
        import_scan(tmp_path / name, scan)
    assert scan.read_bytes() == before


def test_a_wrong_kind_of_file_is_named(scan, tmp_path):
    for name in ("a.s2p", "a.xlsx"):
        (tmp_path / name).touch()
    for name, words in (
        ("scan.h5", "toricscan scan already"),
        ("a.s2p", "import the folder"),
        ("a.xlsx", "names no format"),
        ("absent.npz", "does not exist"),
    ):
        with pytest.raises(ToricscanError, match=words):
            import_scan(tmp_path / name, tmp_path / "new.h5")
    with pytest.raises(ToricscanError, match=r"use \.npz, \.mat"):
        export_scan(scan, tmp_path / "out.csv")


def test_the_command_imports_a_folder_with_a_progress_bar(tmp_path):
    names = touchstone_folder(tmp_path / "lab", SWEEPS)
    table = position_table(tmp_path / "t.csv", names, POSITIONS_M * 1e3)
    command = ("import", tmp_path / "lab", "--positions", table, "-o", tmp_path / "scan.h5")
    assert "look like millimetres" in refusal(*command)
    result = succeed(*command, "--position-unit", "mm", "--parameter", "S12", "--conjugate")
    assert "16/16" in result.stderr
    assert "torus, R = 0.25 m, ρ = 0.125 m, 4 × 4" in result.stdout
    assert np.array_equal(stored(tmp_path / "scan.h5")[2], 2 * SWEEPS.conj())
