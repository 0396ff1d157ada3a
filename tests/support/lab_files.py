"""One scan in each form that labs save, written without the product.

A writer takes an empty folder, a `LabScan` and a random generator, which picks the names, units
and orders. It returns the source, and the keywords that `import_scan` needs for it.
"""

from typing import NamedTuple

import h5py
import numpy as np
from scipy.io import savemat

from support.foreign import random_sweeps, save_v73, touchstone_folder

LENGTHS = {"m": 1, "cm": 100, "mm": 1000}
HERTZ = {"Hz": 1, "MHz": 1e6, "GHz": 1e9}
WRITERS = {}


class LabScan(NamedTuple):
    """A planar grid above the origin, with x slowest."""

    x_m: np.ndarray
    y_m: np.ndarray
    z_m: float
    frequencies_hz: np.ndarray
    s21: np.ndarray

    @property
    def positions_m(self):
        return np.array([(x, y, self.z_m) for x in self.x_m for y in self.y_m])


def lab_scan(random):
    across, along = random.choice([3, 4, 5], 2, replace=False)
    step_m, count = random.choice([0.0025, 0.004, 0.011]), random.integers(21, 40)
    sweeps = 0.003 * random_sweeps(across * along, count, seed=random.integers(1 << 30))
    return LabScan(
        step_m * (np.arange(across) - 1),
        step_m * (np.arange(along) - 2),
        random.choice([0.002, -0.003]),
        random.choice([3e9, 27.5e9, 140e9]) + 12.5e6 * np.arange(count),
        sweeps.astype(complex),
    )


def writer(function):
    WRITERS[function.__name__] = function
    return function


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def write_rows(path, rows, separator=",", above=(), below=()):
    """A table of semicolons has decimal commas."""

    def cell(value):
        if isinstance(value, str):
            return value
        return f"{value:.12e}".replace(".", "," if separator == ";" else ".")

    lines = [separator.join(map(cell, row)) for row in rows]
    path.write_text("\n".join([*above, *lines, *below, ""]), encoding="utf-8")
    return path


def header(random, name, unit):
    text = pick(random, "{}_{}", "{} ({})", "{} [{}]", "{}/{}", "{} in {}").format(name, unit)
    return pick(random, str, str.upper, str.title)(text)


def polar_parts(random, s21):
    """The names of two parts, and their values."""
    level, phase = pick(random, "dB", "mag"), pick(random, "deg", "rad", "phase")
    size = 20 * np.log10(abs(s21)) if level == "dB" else abs(s21)
    in_degrees = phase == "deg" or (phase == "phase" and random.random() < 0.5)
    return (f"S21_{level}", f"S21_{phase}"), (size, np.angle(s21, deg=in_degrees))


def _placed_by_table(folder, scan, random, lengths, angles=()):
    """Each coordinate is a name, and its values in metres or radians."""
    length, angle = pick(random, *LENGTHS), pick(random, "deg", "°", "rad")
    columns = [(header(random, name, length), v * LENGTHS[length]) for name, v in lengths]
    columns += [
        (header(random, n, angle), v if angle == "rad" else np.degrees(v)) for n, v in angles
    ]
    names = touchstone_folder(folder / "run", scan.s21, None, scan.frequencies_hz)
    columns.append(("File", names))
    columns = [columns[at] for at in random.permutation(len(columns))]
    rows = random.permutation(len(names))
    table = zip(*([name, *(values[row] for row in rows)] for name, values in columns), strict=True)
    write_rows(folder / "run" / "positions.csv", table, pick(random, ",", ";", "\t"))
    return folder / "run", {}


@writer
def cylindrical_table(folder, scan, random):
    x, y, z = scan.positions_m.T
    lengths = [(pick(random, "radius", "r"), np.hypot(x, y)), (pick(random, "z", "height"), z)]
    angles = [(pick(random, "azimuth", "az", "phi"), np.arctan2(y, x))]
    return _placed_by_table(folder, scan, random, lengths, angles)


@writer
def spherical_table(folder, scan, random):
    x, y, z = scan.positions_m.T
    around, upward = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    angles = pick(
        random,
        [("azimuth", around), ("elevation", upward)],
        [("phi", around), ("theta", np.pi / 2 - upward)],
    )
    radius_m = np.linalg.norm(scan.positions_m, axis=1)
    return _placed_by_table(folder, scan, random, [("r", radius_m)], angles)


@writer
def positions_in_names(folder, scan, random):
    form = pick(random, "x{}mm_y{}mm_z{}mm", "run2 X={} Y={} Z={}mm", "s_x_{}mm_y_{}mm_z_{}mm")
    mark = pick(random, ".", "p", ",")
    names = [
        form.format(*(f"{value:g}".replace(".", mark) for value in 1000 * point)) + ".s2p"
        for point in scan.positions_m
    ]
    touchstone_folder(folder / "run", scan.s21, names, scan.frequencies_hz)
    return folder / "run", {}


def _file_a_point(folder, scan, suffix, write):
    (folder / "run").mkdir()
    names = [f"trace{number}{suffix}" for number in range(len(scan.s21))]
    for name, sweep in zip(names, scan.s21, strict=True):
        write(folder / "run" / name, sweep)
    rows = [[name, *point] for name, point in zip(names, scan.positions_m, strict=True)]
    table = write_rows(folder / "where.csv", [["file", "x_m", "y_m", "z_m"], *rows])
    return folder / "run", {"positions": table}


def _pairs(form, sweep):
    if form == "ri":
        return sweep.real, sweep.imag
    return 20 * np.log10(abs(sweep)) if form == "db" else abs(sweep), np.angle(sweep, deg=True)


@writer
def keysight_csv(folder, scan, random):
    form, parts = pick(random, ("ri", "REAL IMAG"), ("db", "DB DEG"), ("ma", "MAG DEG"))
    heads = [f"{trace}({part})" for trace in ("S11", "S21") for part in parts.split()]
    above = ["!CSV A.01.01", "!Keysight Technologies,N5227B,MY1,A.13.95", "", "BEGIN CH1_DATA"]

    def write(path, sweep):
        rows = np.c_[scan.frequencies_hz, *_pairs(form, sweep[::-1]), *_pairs(form, sweep)]
        write_rows(path, [["Freq(Hz)", *heads], *rows], ",", above, ["END", ""])

    return _file_a_point(folder, scan, ".csv", write)


@writer
def rohde_schwarz_csv(folder, scan, random):
    form, parts = pick(random, ("ri", "re im"), ("db", "db ang"), ("ma", "mag ang"))
    heads = [f"{part}:Trc2_S21" for part in parts.split()]

    def write(path, sweep):
        rows = [[*row, ""] for row in np.c_[scan.frequencies_hz, *_pairs(form, sweep)]]
        write_rows(path, [["freq[Hz]", *heads, ""], *rows], ";", ["# Version 1.00", "#"])

    return _file_a_point(folder, scan, pick(random, ".csv", ".dat"), write)


@writer
def citifile(folder, scan, random):
    form, word = pick(random, ("ri", "RI"), ("db", "DBANGLE"), ("ma", "MAGANGLE"))
    band, count = scan.frequencies_hz, len(scan.frequencies_hz)
    listed = pick(
        random,
        ["VAR_LIST_BEGIN", *map(str, band), "VAR_LIST_END"],
        ["SEG_LIST_BEGIN", f"SEG {band[0]} {band[-1]} {count}", "SEG_LIST_END"],
    )
    above = ["CITIFILE A.01.01", "NAME CH1_DATA", f"VAR Freq MAG {count}", f"DATA S[2,1] {word}"]

    def write(path, sweep):
        write_rows(path, np.c_[*_pairs(form, sweep)], ",", [*above, *listed, "BEGIN"], ["END"])

    return _file_a_point(folder, scan, ".cti", write)


@writer
def long_table(folder, scan, random):
    length, hertz = pick(random, *LENGTHS), pick(random, *HERTZ)
    s21 = scan.s21.ravel()
    names, parts = pick(random, (("Re", "Im"), (s21.real, s21.imag)), polar_parts(random, s21))
    heads = [*(header(random, axis, length) for axis in "xyz"), f"Frequency ({hertz})", *names]
    rows = np.c_[
        np.repeat(scan.positions_m, len(scan.frequencies_hz), axis=0) * LENGTHS[length],
        np.tile(scan.frequencies_hz, len(scan.s21)) / HERTZ[hertz],
        *parts,
    ]
    rows = pick(random, rows, random.permutation(rows))
    return write_rows(folder / "all.csv", [heads, *rows], pick(random, ",", ";", "\t")), {}


def _arrays(scan, random):
    length, hertz = pick(random, *LENGTHS), pick(random, *HERTZ)
    return {
        f"{pick(random, 'pos', 'Positions', 'xyz')}_{length}": scan.positions_m * LENGTHS[length],
        f"{pick(random, 'f', 'freq', 'Frequency')}_{hertz}": scan.frequencies_hz / HERTZ[hertz],
    }


def _saved(folder, random, arrays):
    name, save = pick(
        random,
        ("scan.npz", lambda path, arrays: np.savez(path, **arrays)),
        ("scan.mat", savemat),
        ("scan.mat", lambda path, arrays: savemat(path, arrays, do_compression=True)),
        ("scan.mat", save_v73),
    )
    save(folder / name, arrays)
    return folder / name, {}


@writer
def level_and_phase(folder, scan, random):
    parts = dict(zip(*polar_parts(random, pick(random, scan.s21, scan.s21.T)), strict=True))
    return _saved(folder, random, _arrays(scan, random) | parts)


@writer
def pairs_on_an_axis(folder, scan, random):
    pairs = np.stack([scan.s21.real, scan.s21.imag], pick(random, 0, -1))
    return _saved(folder, random, _arrays(scan, random) | {"s21": pairs})


@writer
def axis_vectors(folder, scan, random):
    cube = scan.s21.reshape(len(scan.x_m), len(scan.y_m), -1).transpose(random.permutation(3))
    axes = {"x_mm": 1e3 * scan.x_m, "Y_cm": 1e2 * scan.y_m, "z_m": scan.z_m}
    return _saved(folder, random, axes | {"f": scan.frequencies_hz, "S21": cube})


@writer
def struct_array(folder, scan, random):
    points = np.empty(len(scan.s21), [(name, object) for name in ("pos_m", "note", "S21", "freq")])
    for at, (position_m, sweep) in enumerate(zip(scan.positions_m, scan.s21, strict=True)):
        points[at] = position_m, "ok", sweep, scan.frequencies_hz
    savemat(folder / "scan.mat", {"meas": points}, oned_as=pick(random, "row", "column"))
    return folder / "scan.mat", {}


@writer
def bare_npy(folder, scan, random):
    np.save(folder / "h.npy", pick(random, scan.s21, scan.s21.T, np.asfortranarray(scan.s21)))
    table = write_rows(folder / "where.csv", [["x_m", "y_m", "z_m"], *scan.positions_m])
    band_ghz = tuple(scan.frequencies_hz[[0, -1]] / 1e9)
    return folder / "h.npy", {"positions": table, "band_ghz": band_ghz}


@writer
def octave_text(folder, scan, random):
    lines = ["# Created by Octave 8.4.0, Mon Jan 01 12:00:00 2024 UTC <lab@pc>"]
    lines += ["# name: who", "# type: string", "# elements: 1", "# length: 3", "Ana", "", ""]
    for name, values in (_arrays(scan, random) | {"s21": scan.s21}).items():
        rows, is_complex = np.atleast_2d(values), name == "s21"
        form = "({0.real:.17g},{0.imag:.17g})" if is_complex else "{:.17g}"
        lines += [f"# name: {name}", f"# type: {'complex ' * is_complex}matrix"]
        lines += [f"# rows: {rows.shape[0]}", f"# columns: {rows.shape[1]}"]
        lines += [*(" " + " ".join(map(form.format, row)) for row in rows), "", ""]
    path = folder / pick(random, "scan.mat", "scan.txt", "scan")
    path.write_text("\n".join(lines) + "\n")
    return path, {}


@writer
def octave_hdf5(folder, scan, random):
    with h5py.File(folder / "scan.h5", "w") as file:
        for name, values in (_arrays(scan, random) | {"s21": scan.s21}).items():
            group, stored = file.create_group(name), np.atleast_2d(values).T.copy()
            group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            group["type"] = np.bytes_("complex matrix" if name == "s21" else "matrix")
            pair = [("real", "<f8"), ("imag", "<f8")]
            group["value"] = stored.view(pair) if name == "s21" else stored
    return folder / "scan.h5", {}
