"""Checksums on a header's arrays, since one wrong position or frequency spoils every result."""

import zlib
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

SEAL = "crc32"


def seal_of(values: NDArray[Any]) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def write_sealed(group: h5py.Group, name: str, values: NDArray[Any]) -> None:
    group.create_dataset(name, data=values).attrs[SEAL] = np.uint32(seal_of(values))


def read_sealed(dataset: h5py.Dataset, dtype: str) -> NDArray[Any]:
    """Raises ValueError where the values are not those that were sealed. Early scans have none."""
    values = np.asarray(dataset, dtype)
    if SEAL in dataset.attrs and dataset.attrs[SEAL] != seal_of(values):
        raise ValueError(f"{dataset.name.lstrip('/')} does not match its checksum")
    return values
