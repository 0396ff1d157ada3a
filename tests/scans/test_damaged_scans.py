import struct
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from scans.plan_file import parse_plan
from scans.storage.creation import write_scan
from scans.storage.header import ScanHeader
from support.command import refusal, run, succeed
from support.damage import damaged, holds_only_true_sweeps
from support.foreign import random_sweeps
from toricscan import ExchangeError, Scan, ScanFileError, import_scan, salvage_scan

PLAN = parse_plan(
    "torus = {major_radius_m = 0.2, minor_radius_m = 0.1, points = 6}\n"
    "sweep = {start_ghz = 3, stop_ghz = 4, points = 40}"
)
VERSION_1 = Path(__file__).with_name("format-1.h5")


@pytest.fixture
def whole(tmp_path):
    header = ScanHeader.from_plan(PLAN, "synthesized", through=np.full(40, 0.5j), title="Hall")
    write_scan(tmp_path / "whole.h5", header, [random_sweeps(36, 40)])
    return Scan(tmp_path / "whole.h5")


def spoilt(scan, at, junk):
    raw = bytearray(scan.path.read_bytes())
    raw[at : at + len(junk)] = junk
    path = scan.path.with_name("spoilt.h5")
    path.write_bytes(raw)
    return path


def offset_of(scan, name):
    with h5py.File(scan.path) as file:
        return file[name].id.get_offset()


def with_broken_texts(scan):
    """HDF5 itself never returns from this."""
    return spoilt(scan, scan.path.read_bytes().index(b"GCOL") + 16, bytes(512))


@pytest.mark.parametrize("is_old", [False, True])
def test_random_damage_never_gives_a_wrong_sweep(whole, tmp_path, is_old):
    original, random, saved = Scan(VERSION_1) if is_old else whole, np.random.default_rng(5), 0
    for trial in range(20):
        path = tmp_path / f"{trial}.h5"
        path.write_bytes(damaged(original.path.read_bytes(), random, 12_000))
        with suppress(ScanFileError):
            assert holds_only_true_sweeps(Scan(path), original)
        with suppress(ScanFileError):
            salvaged = salvage_scan(path, tmp_path / f"{trial} saved.h5")
            assert holds_only_true_sweeps(Scan(salvaged.path), original)
            saved += 1
    assert saved > 10


@pytest.mark.parametrize("command", ["info", "import -o out.h5"])
def test_commands_call_a_scan_damaged_where_hdf5_would_hang(whole, tmp_path, command):
    result = run(*command.split(), with_broken_texts(whole), cwd=tmp_path, timeout=300)

    assert (result.returncode, "damaged" in result.stderr) == (1, True)
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.parametrize("command", ["init", "import lab.mat", "salvage whole.h5"])
def test_a_full_disk_leaves_nothing_behind(whole, tmp_path, command):
    resource = pytest.importorskip("resource")
    arrays = {"pos_m": whole.positions_m, "f": whole.frequencies_hz}
    savemat(tmp_path / "lab.mat", arrays | {"re": whole.s21.real, "im": whole.s21.imag})

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    told = refusal(*command.split(), "-o", "out", cwd=tmp_path, preexec_fn=fill_disk)

    assert "free space" in told
    assert {path.name for path in tmp_path.iterdir()} == {"lab.mat", "whole.h5"}


def test_a_text_that_announces_gigabytes_is_not_believed(whole):
    raw = whole.path.read_bytes()
    reference = raw.index(struct.pack("<IQ", len("Hall"), raw.index(b"GCOL")))

    with pytest.raises(ScanFileError, match="not as long as it announces"):
        Scan(spoilt(whole, reference + 3, b"\x7f"))


def test_a_struct_that_announces_too_much_is_refused(tmp_path):
    savemat(tmp_path / "lab.mat", {"meas": {"s21": 1j}})
    raw = (tmp_path / "lab.mat").read_bytes()
    vast = raw.replace(struct.pack("<4i", 5, 8, 1, 1), struct.pack("<4i", 5, 8, 40_000, 40_000), 1)
    (tmp_path / "lab.mat").write_bytes(vast)

    with pytest.raises(ExchangeError, match="limit"):
        import_scan(tmp_path / "lab.mat", tmp_path / "out.h5")


def test_salvage_needs_no_texts(whole, tmp_path):
    result = succeed("salvage", with_broken_texts(whole), "-o", tmp_path / "saved.h5")

    saved = Scan(tmp_path / "saved.h5")
    assert ("36 of 36" in result.stdout, "Lost from the header" in result.stderr) == (True, True)
    assert holds_only_true_sweeps(saved, whole)
    assert saved.geometry == whole.geometry
    assert np.array_equal(saved.header.through, whole.header.through)


def test_a_half_copied_scan_is_named_and_its_first_half_saved(whole, tmp_path):
    path = spoilt(whole, offset_of(whole, "s21") + 20 * 320 + 9, bytes(16 * 320 - 9))

    with pytest.raises(ScanFileError, match="incomplete or damaged"):
        Scan(path)
    saved = Scan(salvage_scan(path, tmp_path / "saved.h5").path)
    assert np.flatnonzero(saved.measured).tolist() == list(range(20))
    assert saved.header.plan == PLAN


@pytest.mark.parametrize("name", ["positions_m", "frequencies_hz"])
def test_one_wrong_number_in_the_header_is_caught_and_the_plan_restores_it(whole, tmp_path, name):
    path = spoilt(whole, offset_of(whole, name) + 12, b"\x55")

    with pytest.raises(ScanFileError, match=f"damaged .{name}"):
        Scan(path)
    assert holds_only_true_sweeps(Scan(salvage_scan(path, tmp_path / "saved.h5").path), whole)


def test_sweeps_whose_checksums_are_lost_are_kept_only_on_request(whole, tmp_path):
    path = spoilt(whole, offset_of(whole, "checksum"), bytes(4 * 10))

    careful = salvage_scan(path, tmp_path / "a.h5")
    trusting = salvage_scan(path, tmp_path / "b.h5", unverified=True)

    assert (careful.points_saved, trusting.points_saved) == (26, 36)
    assert "--unverified" in " ".join(careful.warnings)


def test_an_old_scan_opens_though_its_analyzer_moved_the_grid(whole, tmp_path):
    moved_hz, path = np.linspace(3e9, 3.9e9, 40), spoilt(whole, 0, b"")
    with h5py.File(path, "r+") as file:
        file["frequencies_hz"][:] = moved_hz
        del file["frequencies_hz"].attrs["crc32"], file["positions_m"].attrs["crc32"]

    for scan in (path, salvage_scan(path, tmp_path / "saved.h5").path):
        assert np.array_equal(Scan(scan).frequencies_hz, moved_hz)
