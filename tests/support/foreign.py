"""Other people's files, written without the product."""

import h5py
import numpy as np

from scans.storage.reader import Scan

FREQUENCIES_HZ = 58e9 + 20e6 * np.arange(7)


def random_sweeps(*shape, seed=0):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def touchstone_text(sweep, frequencies_hz=FREQUENCIES_HZ, unit="Hz", form="RI"):
    """A two-port file with `sweep` as S21 and twice it as S12."""
    scale = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}[unit.lower()]
    lines = ["! Cámara anecoica, 23 °C", f"# {unit} S {form} R 50"]
    for frequency, value in zip(frequencies_hz, np.asarray(sweep, complex), strict=True):
        row = [frequency / scale]
        for s in (0.1 + 0.2j, value, 2 * value, 0.3 - 0.1j):
            size = {"ri": s.real, "ma": abs(s), "db": 20 * np.log10(abs(s))}[form.lower()]
            row += [size, s.imag if form.lower() == "ri" else np.degrees(np.angle(s))]
        lines.append(" ".join(f"{number:.15g}" for number in row))
    return "\n".join(lines) + "\n"


def touchstone_folder(folder, sweeps, names=None, frequencies_hz=FREQUENCIES_HZ):
    folder.mkdir()
    names = names or [f"p{number + 1}.s2p" for number in range(len(sweeps))]
    for name, sweep in zip(names, sweeps, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(touchstone_text(sweep, frequencies_hz), encoding="utf-8")
    return names


def position_table(path, names, positions_m, encoding="utf-8"):
    rows = [",".join(map(str, [n, *xyz])) for n, xyz in zip(names, positions_m, strict=True)]
    path.write_text("\n".join(["file,x_m,y_m,z_m", *rows]), encoding=encoding)
    return path


def save_v73(path, arrays):
    """As MATLAB's `save -v7.3` lays them out: transposed, compressed, complex as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            values = np.ascontiguousarray(np.atleast_2d(array).T)
            if np.iscomplexobj(values):
                values = values.astype(complex).view([("real", "<f8"), ("imag", "<f8")])
            dataset = file.create_dataset(name, data=values, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def torus_plan(path, points, frequencies=7, more=""):
    stop_ghz = 58 + 0.02 * (frequencies - 1)
    path.write_text(
        f"[torus]\nmajor_radius_m = 0.25\nminor_radius_m = 0.125\npoints = {points}\n"
        f"[sweep]\nstart_ghz = 58\nstop_ghz = {stop_ghz:.2f}\npoints = {frequencies}\n{more}"
    )
    return path


def stored(path):
    """Positions, frequencies and sweeps of a scan file, by plain h5py."""
    with h5py.File(path, "r") as file:
        return file["positions_m"][()], file["frequencies_hz"][()], file["s21"][()]


def tear(path, point):
    """Change a stored sweep behind its checksum's back."""
    value = Scan(path).s21[point, 0]
    with h5py.File(path, "r+") as file:
        file["s21"][point, 0] = value + 1
