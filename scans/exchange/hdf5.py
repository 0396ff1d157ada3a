"""Foreign HDF5, with MATLAB's v7.3 and Octave's. Only data inside the file itself are read."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from scans.exchange.errors import ExchangeError, reading
from scans.exchange.nesting import (
    MAX_DEPTH,
    MAX_ELEMENTS,
    Cells,
    Node,
    flattened,
    too_many_elements,
)
from scans.exchange.octave_text import octave_range
from scans.exchange.source import BLOCK_BYTES
from scans.exchange.variables import MAX_VARIABLES, Variable, Variables
from scans.storage.layout import FORMAT_NAME
from scans.storage.structure import check_structure
from scans.text import natural_key

_KIND = "an HDF5 file"
_OCTAVE_MARK = "OCTAVE_NEW_FORMAT"
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MAX_SLAB_BYTES = 1 << 28
# Deflate shrinks nothing by more than 1,032 times, so the rest of such an array was never written.
_MAX_COMPRESSION = 2_000


@contextmanager
def open_hdf5_arrays(path: Path) -> Iterator[Variables]:
    with reading(path, _KIND):
        check_structure(path)
        file = h5py.File(path, "r", locking=False)
    with file:
        with reading(path, _KIND):
            if _text(file.attrs.get("format")) == FORMAT_NAME:
                raise ExchangeError(f"{path} is a toricscan scan already; use it as it is.")
            tree = _Tree(path, file)
            arrays = [
                array
                for name, node in tree.members(file, 0).items()
                for array in flattened(path, name, node)
            ]
        if len(arrays) > MAX_VARIABLES:
            raise ExchangeError(f"{path} is past the limit of {MAX_VARIABLES:,} arrays.")
        yield Variables(path, arrays)


class _Tree:
    """Every array that is stored in this file. A link elsewhere is never followed."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path, self._file = path, file
        self._elements = 0
        self._groups = {file["/"].id}

    def members(self, group: h5py.Group, depth: int) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise _points_outside(self._path, name)
            if not isinstance(link, h5py.HardLink) or name.startswith("#"):  # MATLAB's cell store
                continue
            item = group[name]
            node = self._node(item, depth + 1)
            if isinstance(node, dict) and not {"MATLAB_class", _OCTAVE_MARK} & set(item.attrs):
                found |= {f"{name}/{inner}": value for inner, value in node.items()}
            else:
                found[name] = node
        return found

    def _node(self, item: Any, depth: int) -> Node:
        self._elements += 1
        if self._elements > MAX_ELEMENTS or depth > 3 * MAX_DEPTH:
            raise too_many_elements(self._path)
        if isinstance(item, h5py.Group):
            if item.id in self._groups:  # linked twice, or in a loop
                return None
            self._groups.add(item.id)
            members = self.members(item, depth)
            is_octave = {"type", "value"} == set(item) and members["type"] is None
            return self._octave(item, members) if is_octave else members
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return None
        if h5py.check_ref_dtype(item.dtype) is not h5py.Reference:
            return _variable(self._path, item)
        if item.size > MAX_ELEMENTS - self._elements:
            raise too_many_elements(self._path)
        if not any(name.startswith("#refs") for name in self._file):
            return None
        elements = [self._node(self._file[link], depth + 1) for link in np.ravel(item[()])]
        return Cells(item.shape[::-1], elements)

    def _octave(self, group: h5py.Group, members: dict[str, Node]) -> Node:
        """Octave keeps each variable as a group of its type and its value, with reversed axes."""
        kind, value = _text(group["type"][()]), members.get("value")
        inner = {name[6:]: node for name, node in members.items() if name.startswith("value/")}
        if kind.endswith("range"):
            return octave_range(*group["value"][()].tolist()[:3])
        if kind == "cell" and isinstance(dims := inner.pop("dims", None), Variable):
            shape = tuple(map(int, dims.values()[::-1])) if dims.size <= 32 else ()
            if len(inner) != math.prod(shape):
                raise ValueError("a cell does not hold the elements that it announces")
            return Cells(shape, [inner[name] for name in sorted(inner, key=natural_key)])
        if kind.endswith("struct"):
            return inner
        is_numeric = kind.endswith(("matrix", "scalar")) and not kind.startswith("bool")
        if not (isinstance(value, Variable) and is_numeric) or "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return None
        return replace(value, shape=value.shape[::-1], column_major=True)


def _variable(path: Path, dataset: h5py.Dataset) -> Variable | None:
    if dataset.external or dataset.is_virtual:
        raise _points_outside(path, dataset.name)
    matlab_class = _text(dataset.attrs.get("MATLAB_class"))
    if matlab_class in ("char", "logical") or "MATLAB_empty" in dataset.attrs:
        return None
    if dataset.dtype.kind not in "iufc" and _complex_fields(dataset.dtype) is None:
        return None
    unit_keys = [key for key in dataset.attrs if key.lower() in ("unit", "units")]
    return Variable(
        "",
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
                "written, so it is unfinished or damaged; save the file again."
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
