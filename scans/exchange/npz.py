"""NumPy's .npz, read and written as a stream. Arrays of objects are never loaded."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from scans.exchange.errors import ExchangeError, reading
from scans.exchange.source import BLOCK_BYTES, ForeignScan
from scans.exchange.variables import MAX_VARIABLES, Variable, Variables

_KIND = "a NumPy .npz file"


@contextmanager
def open_npz(path: Path) -> Iterator[Variables]:
    with reading(path, _KIND):
        archive = zipfile.ZipFile(path)
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if len(members) > MAX_VARIABLES:
            raise ExchangeError(f"{path} is past the limit of {MAX_VARIABLES:,} arrays.")
        arrays = [array for member in members if (array := _variable(path, archive, member))]
        exchange_form = {"positions_m", "frequencies_hz", "s21"} <= {a.name for a in arrays}
        yield Variables(path, arrays, points_first=exchange_form)


def write_npz(path: Path, scan: ForeignScan) -> None:
    shape = (len(scan.positions_m), len(scan.frequencies_hz))
    with zipfile.ZipFile(path, "x") as archive:
        for name in ("positions_m", "frequencies_hz"):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, getattr(scan, name), allow_pickle=False)
        with archive.open("s21.npy", "w", force_zip64=True) as member:
            header = {"descr": "<c8", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for block in scan.blocks:
                member.write(np.ascontiguousarray(block, "<c8").tobytes())


def _variable(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable | None:
    name = member.filename.removesuffix(".npy")
    with reading(path, _KIND), archive.open(member) as stream:
        shape, column_major, dtype = _read_header(stream)
        if dtype.kind not in "iufc":
            return None
        if min(shape, default=0) < 0 or (
            stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size
        ):
            raise ValueError(f"{name} does not hold the {shape} values that it announces")
    return Variable(name, shape, partial(_pieces, path, archive, member), column_major)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)


def _pieces(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> Iterator[NDArray[Any]]:
    with reading(path, _KIND), archive.open(member) as stream:
        dtype = _read_header(stream)[2]
        while raw := stream.read(BLOCK_BYTES - BLOCK_BYTES % dtype.itemsize):
            yield np.frombuffer(raw, dtype)
        if stream.tell() != member.file_size:
            raise ValueError(f"{member.filename} ends early")
