import io
import itertools
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from scans.errors import ToricscanError
from scans.storage.reader import Scan
from support.foreign import FREQUENCIES_HZ, random_sweeps, save_v73, stored, torus_plan
from support.waves import torus
from toricscan.api.exchange import import_scan

POSITIONS_M, SWEEPS = torus(4), random_sweeps(16, 7)
CLEAN = {"positions_m": POSITIONS_M, "frequencies_hz": FREQUENCIES_HZ, "s21": SWEEPS}


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"run 1/{name}"] = values


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "fortran.npz": lambda path, arrays: np.savez_compressed(
        path, **{name: np.asfortranarray(values) for name, values in arrays.items()}
    ),
    "v5.mat": savemat,
    "struct.MAT": lambda path, arrays: savemat(path, {"data": arrays}, False, do_compression=True),
    "v73.mat": save_v73,
    "foreign.h5": save_hdf5,
}
every_format = pytest.mark.parametrize("name", SAVERS)


@pytest.fixture
def take(tmp_path):
    """Save arrays, import them, and return positions, frequencies, sweeps and warnings."""

    def take(arrays, name="plain.npz", **options):
        source, output = tmp_path / name, tmp_path / "scan.h5"
        output.unlink(missing_ok=True)
        if arrays is not None:
            SAVERS[name](source, arrays)
        before = set(tmp_path.iterdir())
        try:
            warnings = import_scan(source, output, **options).warnings
        except ToricscanError:
            assert set(tmp_path.iterdir()) == before
            raise
        return *stored(output), " ".join(warnings)

    return take


def assert_clean(result, warning=""):
    positions_m, frequencies_hz, s21, warnings = result
    np.testing.assert_allclose(positions_m, POSITIONS_M, atol=1e-15)
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)
    assert np.array_equal(s21, SWEEPS)
    assert warning in warnings if warning else not warnings


def refused(words):
    return pytest.raises(ToricscanError, match=words)


@every_format
def test_names_units_and_transposes_are_inferred(take, name):
    assert_clean(take(CLEAN, name))
    turned = {"pos_mm": POSITIONS_M.T * 1e3, "freqGHz": FREQUENCIES_HZ[:, None] / 1e9}
    assert_clean(take(turned | {"S21": SWEEPS.T.astype(complex), "S11": SWEEPS.T * 0}, name))


@every_format
def test_flags_give_other_names_units_and_convention(take, name):
    x, y, z = POSITIONS_M.T * 100
    arrays = {"a": x, "b": y, "c": z, "band": FREQUENCIES_HZ / 1e6, "I": SWEEPS.real}
    names = {"s21_name": "I,Q", "positions_name": "a,b,c", "frequencies_name": "band"}
    units = {"position_unit": "cm", "frequency_unit": "MHz"}
    assert_clean(take(arrays | {"Q": -SWEEPS.imag}, name, **names, **units, conjugate=True))
    with refused(r"no numeric array named s21; .*--s21-name.*I \(16 × 7\)"):
        take(None, name)
    with refused("frequencies, up to 58120, have no unit"):
        take(None, name, **names)
    with refused("positions have no unit"):
        take(None, name, **names, frequency_unit="MHz")


@every_format
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_cube_in_any_order_works_with_a_plan(take, tmp_path, name, order):
    cube = {"s21": SWEEPS.reshape(4, 4, 7).transpose(order), "f": FREQUENCIES_HZ}
    plan = torus_plan(tmp_path / "plan.toml", 4)
    axes = ",".join(("azimuth", "tube", "frequency")[axis] for axis in order)
    assert_clean(take(cube, name, plan=plan, axes=axes))
    if order.index(0) < order.index(1):
        assert_clean(take(None, name, plan=plan), warning=f"`--axes {axes}` or")


def test_a_plan_alone_places_a_cube_whose_sides_differ(take, tmp_path):
    cube = random_sweeps(3, 5, 7)
    plan = torus_plan(tmp_path / "plan.toml", [3, 5])
    _, frequencies_hz, s21, warnings = take({"s21": cube.transpose(1, 2, 0)}, plan=plan)
    assert np.array_equal(s21, cube.reshape(15, 7))
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)
    assert "the plan's were taken" in warnings
    with refused("does not match 4 × 4 positions and 7 frequencies"):
        take(None, plan=torus_plan(tmp_path / "plan.toml", 4))


@every_format
def test_coordinate_grids_go_with_a_cube(take, name):
    x, y, z = POSITIONS_M.T.reshape(3, 2, 8)
    arrays = {"X_m": x, "Y_m": y, "Z_m": z, "f": FREQUENCIES_HZ, "s21": SWEEPS.T.reshape(7, 2, 8)}
    assert_clean(take(arrays, name))


def test_shapes_that_do_not_settle_the_axes_are_asked_about(take, tmp_path):
    square = CLEAN | {"positions_m": POSITIONS_M[:7], "s21": SWEEPS[:7]}
    assert np.array_equal(take(square)[2], SWEEPS[:7])
    with refused("ambiguous.*`--axes point,frequency` or `--axes frequency,point`"):
        take(square, "v5.mat")
    assert np.array_equal(take(None, "v5.mat", axes="frequency,point")[2], SWEEPS[:7].T)
    with refused("ambiguous"):
        take({"s21": random_sweeps(7, 7, 7)}, plan=torus_plan(tmp_path / "plan.toml", 7))
    with refused("ambiguous"):
        take(CLEAN | {"s21": SWEEPS.reshape(4, 4, 7)})
    with refused("in the order frequency,point"):
        take(CLEAN, axes="frequency,point")
    with refused("--axes takes point,frequency"):
        take(CLEAN, axes="rows,columns")


def test_a_table_and_unit_attributes_serve_arrays_too(take, tmp_path):
    np.savetxt(tmp_path / "t.csv", POSITIONS_M, delimiter=",", header="x_m,y_m,z_m")
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["s21"] = SWEEPS.view([("re", "<f4"), ("im", "<f4")])
        file["frequency"] = FREQUENCIES_HZ / 1e9
        file["frequency"].attrs["Units"] = np.bytes_("GHz")
    assert_clean(take(None, "foreign.h5", positions=tmp_path / "t.csv"))


def test_point_order_is_kept_and_the_torus_recognised(take, tmp_path):
    order = np.random.default_rng(1).permutation(16)
    positions_m, _, s21, _ = take(CLEAN | {"positions_m": POSITIONS_M[order], "s21": SWEEPS[order]})
    assert np.array_equal(positions_m, POSITIONS_M[order])
    assert np.array_equal(s21, SWEEPS[order])
    assert Scan(tmp_path / "scan.h5").geometry.shape == (4, 4)


def test_falling_frequencies_are_put_in_order(take):
    assert_clean(take(CLEAN | {"frequencies_hz": FREQUENCIES_HZ[::-1], "s21": SWEEPS[:, ::-1]}))


def test_doubtful_positions_are_named(take):
    assert "under half a wavelength" in take(CLEAN | {"positions_m": POSITIONS_M / 1e3})[3]
    shifted = CLEAN | {"positions_m": POSITIONS_M + np.array([1, 0, 1.5])}
    assert "lies about (1, 0, 1.5) m" in take(shifted)[3]
    assert_clean(take(shifted, centre=True))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequencies_hz": FREQUENCIES_HZ / 1e9}, "look like GHz"),
        ({"frequencies_hz": FREQUENCIES_HZ / 1e6}, "look like MHz"),
        ({"frequencies_hz": FREQUENCIES_HZ * np.nan}, "not a number"),
        ({"frequencies_hz": np.full(7, 6e10)}, "repeats one frequency"),
        ({"frequencies_hz": FREQUENCIES_HZ[:6]}, "does not match 16 positions and 6 frequencies"),
        ({"positions_m": POSITIONS_M * 1e3}, "look like millimetres"),
        ({"positions_m": POSITIONS_M * np.nan}, "position 1 is not a number"),
        ({"positions_m": POSITIONS_M[:, :2]}, r"\(N, 3\)"),
        ({"positions_m": POSITIONS_M[:0], "s21": SWEEPS[:0]}, "is empty"),
        ({"positions_mm": POSITIONS_M}, "could each be meant"),
        ({"s21": abs(SWEEPS)}, "magnitudes only"),
        ({"s21": abs(SWEEPS) + 0j}, "magnitudes only"),
    ],
)
def test_wrong_arrays_are_refused(take, change, words):
    with refused(f"plain.npz.*{words}"):
        take(CLEAN | change)


@every_format
def test_a_truncated_file_is_named(take, tmp_path, name):
    SAVERS[name](tmp_path / name, CLEAN)
    whole = (tmp_path / name).read_bytes()
    for length in (0, 100, len(whole) // 2, len(whole) - 9):
        (tmp_path / name).write_bytes(whole[:length])
        with refused(f"{name} is truncated"):
            take(None, name)


def test_a_flipped_bit_in_an_npz_is_caught(take, tmp_path):
    sweeps = random_sweeps(16, 700)
    np.savez(
        tmp_path / "plain.npz", **CLEAN | {"s21": sweeps, "frequencies_hz": 1e9 + np.arange(700)}
    )
    raw = bytearray((tmp_path / "plain.npz").read_bytes())
    raw[raw.index(sweeps[-1].tobytes())] ^= 1
    (tmp_path / "plain.npz").write_bytes(raw)
    with refused("damaged"):
        take(None)


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(take, tmp_path):
    pickled = np.array([Tripwire(tmp_path / "ran")])
    assert_clean(take(CLEAN | {"notes": pickled}))
    with refused("no numeric array named s21"):
        take(CLEAN | {"s21": pickled})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_data_in_other_files_are_never_followed(take, tmp_path, kind):
    save_hdf5(tmp_path / "other.h5", CLEAN)
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["positions_m"], file["frequencies_hz"] = POSITIONS_M, FREQUENCIES_HZ
        if kind == "link":
            file["s21"] = h5py.ExternalLink("other.h5", "run 1/s21")
        elif kind == "storage":
            file.create_dataset("s21", (16, 7), "c8", external=str(tmp_path / "other.h5"))
        else:
            layout = h5py.VirtualLayout((16, 7), "c8")
            layout[:] = h5py.VirtualSource("other.h5", "run 1/s21", (16, 7))
            file.create_virtual_dataset("s21", layout)
    with refused("external file"):
        take(None, "foreign.h5")


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def test_announced_sizes_are_checked_before_memory_is_taken(take, tmp_path, peak_bytes):
    header = io.BytesIO()
    huge = {"descr": "<c8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, huge)
    with zipfile.ZipFile(tmp_path / "plain.npz", "w") as archive:
        archive.writestr("s21.npy", header.getvalue())
    with refused("does not hold the"):
        take(None)

    inner = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(64))
    variable = struct.pack("<II", 15, len(inner)) + inner
    (tmp_path / "v5.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + variable)
    with refused("limit of 2 GiB"):
        take(None, "v5.mat")

    for points, count, words in (
        (10**9, 7, "limit of 20,000,000 points"),
        (16, 10**9, "limit of 1 to 200,001"),
        (10**7, 7, "never written"),
    ):
        with h5py.File(tmp_path / "foreign.h5", "w") as file:
            file.create_dataset("s21", (points, count), "c8", chunks=True)
            file.create_dataset("positions_m", (points, 3), "f8", chunks=True)
            file.create_dataset("f_hz", (count,), "f8", chunks=True)[:7] = FREQUENCIES_HZ
        with refused(words):
            take(None, "foreign.h5")
    assert peak_bytes() < 50e6


def test_sweeps_past_the_limit_are_refused(take, tmp_path):
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file.create_dataset("s21", (300, 300, 200_000), "c8", chunks=True)
        file["f_hz"] = 1e9 + 1e3 * np.arange(200_000)
    with refused("144 GB of sweeps, past the limit of 100 GB"):
        take(None, "foreign.h5", plan=torus_plan(tmp_path / "plan.toml", 300))


@every_format
@pytest.mark.parametrize("turned", [False, True])
def test_sweeps_cross_block_boundaries_intact(take, monkeypatch, name, turned):
    for module in ("source", "arrays", "npz", "hdf5"):
        monkeypatch.setattr(f"scans.exchange.{module}.BLOCK_BYTES", 360)
    monkeypatch.setattr("scans.exchange.hdf5._MAX_SLAB_BYTES", 120)
    assert_clean(take(CLEAN | {"s21": SWEEPS.T if turned else SWEEPS}, name))
