"""Foreign HDF5, which includes MATLAB v7.3. Only data inside the file itself are read."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from scans.exchange.errors import ExchangeError, reading
from scans.exchange.source import BLOCK_BYTES
from scans.exchange.variables import MAX_VARIABLES, Variable, Variables
from scans.storage.layout import FORMAT_NAME

_KIND = "an HDF5 file"
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MAX_SLAB_BYTES = 1 << 28
# Deflate shrinks nothing by more than 1,032 times, so the rest of such an array was never written.
_MAX_COMPRESSION = 2_000


@contextmanager
def open_hdf5_arrays(path: Path) -> Iterator[Variables]:
    with reading(path, _KIND):
        file = h5py.File(path, "r", locking=False)
    with file:
        with reading(path, _KIND):
            if _text(file.attrs.get("format")) == FORMAT_NAME:
                raise ExchangeError(f"{path} is a toricscan scan already; use it as it is.")
            arrays = [
                array for name in _links(path, file) if (array := _variable(path, file, name))
            ]
        yield Variables(path, arrays)


def _links(path: Path, file: h5py.File) -> list[str]:
    """Every name that is stored in this file. A link elsewhere is never followed."""
    names: list[str] = []
    foreign: list[str] = []

    def note(name: str, link: object) -> bool | None:
        if isinstance(link, h5py.ExternalLink):
            foreign.append(name)
        elif isinstance(link, h5py.HardLink) and not name.startswith("#"):  # MATLAB's cell store
            names.append(name)
        return len(names) > MAX_VARIABLES or None

    if file.visititems_links(note):
        raise ExchangeError(f"{path} is past the limit of {MAX_VARIABLES:,} arrays.")
    if foreign:
        raise _points_outside(path, foreign[0])
    return names


def _variable(path: Path, file: h5py.File, name: str) -> Variable | None:
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return None
    if dataset.external or dataset.is_virtual:
        raise _points_outside(path, name)
    matlab_class = _text(dataset.attrs.get("MATLAB_class"))
    if matlab_class in ("char", "logical") or "MATLAB_empty" in dataset.attrs:
        return None
    if dataset.dtype.kind not in "iufc" and _complex_fields(dataset.dtype) is None:
        return None
    unit_keys = [key for key in dataset.attrs if key.lower() in ("unit", "units")]
    return Variable(
        name,
        dataset.shape[::-1] if matlab_class else dataset.shape,
        partial(_pieces, path, dataset),
        column_major=bool(matlab_class),
        unit_text=_text(dataset.attrs[unit_keys[0]]) if unit_keys else "",
    )


def _pieces(path: Path, dataset: h5py.Dataset) -> Iterator[NDArray[Any]]:
    with reading(path, _KIND):
        stored_bytes = dataset.id.get_storage_size()
        if stored_bytes == 0 or dataset.nbytes > max(stored_bytes * _MAX_COMPRESSION, BLOCK_BYTES):
            raise ExchangeError(
                f"{path}: {dataset.name} announces {dataset.nbytes / 1e6:,.1f} MB that were never "
                "written; save the file again."
            )
        fields = _complex_fields(dataset.dtype)
        for slab in _slabs(dataset):
            values = np.asarray(dataset[slab]).reshape(-1)
            if fields is None:
                yield values
            else:
                joined = np.empty(len(values), np.result_type(values[fields[0]], np.complex64))
                joined.real, joined.imag = values[fields[0]], values[fields[1]]
                yield joined


def _slabs(dataset: h5py.Dataset) -> Iterator[tuple[int | slice, ...]]:
    """Consecutive selections of bounded size, in whole chunks so that each is inflated once."""
    shape = dataset.shape
    if not shape:
        yield ()
        return
    row_bytes = [dataset.dtype.itemsize * math.prod(shape[i + 1 :]) for i in range(len(shape))]
    axis = next(i for i, size in enumerate(row_bytes) if size <= _MAX_SLAB_BYTES)
    chunk = dataset.chunks[axis] if dataset.chunks else 1
    step = chunk * max(1, BLOCK_BYTES // (chunk * row_bytes[axis]))
    step = min(step, _MAX_SLAB_BYTES // row_bytes[axis])
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*outer, slice(start, start + step))


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pairs = (pair for pair in _COMPLEX_FIELDS if set(pair) == set(names))
    return next(((names[real], names[imaginary]) for real, imaginary in pairs), None)


def _text(attribute: Any) -> str:
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute if isinstance(attribute, str) else ""


def _points_outside(path: Path, name: str) -> ExchangeError:
    return ExchangeError(
        f"{path}: {name} refers to data in an external file, which is never followed; "
        "save a copy that holds its own data."
    )
