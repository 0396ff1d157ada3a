"""Compile inner loops with numba, and keep the machine code where there is a place for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

Singles = NDArray[np.float32]
F32, F64, INDEX = types.float32, types.float64, types.intp


def compiled(*signature: Any, **options: Any) -> Callable[[Any], Any]:
    """A decorator. Without a signature, the function is compiled at its first call."""
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"} | options

    def decorate(function: Any) -> Any:
        signatures = [signature] if signature else []
        try:
            return njit(*signatures, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written, or the disk is full
            return njit(*signatures, **options)(function)

    return decorate


def reads(kind: Any, dimensions: int) -> Any:
    # One signature then serves arrays in memory and read-only views of a file.
    return types.Array(kind, dimensions, "C", readonly=True)


def writes(kind: Any, dimensions: int) -> Any:
    return types.Array(kind, dimensions, "C")
