"""Make a scan of a file's arrays: find them by name, settle units and axes, stream the sweeps."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scans.conventions import FloatArray
from scans.exchange.axes import axis_order
from scans.exchange.errors import ExchangeError
from scans.exchange.position_table import read_position_table
from scans.exchange.source import BLOCK_BYTES, ForeignScan, ImportOptions, rows_per_block
from scans.exchange.units import HERTZ, METRES, to_hertz, to_metres
from scans.exchange.variables import Variable, Variables
from scans.geometry import MAX_POINTS
from scans.plan import MAX_FREQUENCIES

_FREQUENCY_NAMES = r"f|freqs?|frequency|frequencies"
_POSITION_NAMES = r"pos|positions?|xyz|coords|coordinates"


def read_arrays(variables: Variables, options: ImportOptions, scratch: Path) -> ForeignScan:
    """`scratch` is a folder with room for the sweeps, should they need reordering."""
    path = variables.path
    sweeps = _find_sweeps(variables, options)
    frequencies_hz, frequency_warnings = _frequencies(variables, options)
    grid_m, position_warnings = _positions(variables, options)
    order, axis_warnings = axis_order(
        path, sweeps, grid_m.shape[:-1], len(frequencies_hz), options.axes, variables.points_first
    )
    return ForeignScan(
        grid_m.reshape(-1, 3),
        frequencies_hz,
        _blocks(path, sweeps, order, len(frequencies_hz), scratch),
        frequency_warnings + position_warnings + axis_warnings,
    )


def _find_sweeps(variables: Variables, options: ImportOptions) -> Variable:
    flag = "--s21-name"
    if options.s21_name is not None:
        found = variables.named(options.s21_name, flag, (1, 2))
        return found[0] if len(found) == 1 else _joined(variables.path, *found)
    sweeps = variables.like(options.parameter.lower().replace(",", ""), {}, flag)
    if sweeps is None:
        raise variables.lacks(
            f"numeric array named {options.parameter.lower()}", f"name the sweeps with `{flag}`"
        )
    return sweeps


def _joined(path: Path, real: Variable, imaginary: Variable) -> Variable:
    """Real and imaginary parts that were saved apart."""
    if (real.shape, real.column_major) != (imaginary.shape, imaginary.column_major):
        raise ExchangeError(f"{path}: {real} and {imaginary} are not laid out alike.")

    def pieces() -> Iterator[NDArray[Any]]:
        length = BLOCK_BYTES // 16
        for re, im in zip(real.runs(length), imaginary.runs(length), strict=True):
            if np.iscomplexobj(re) or np.iscomplexobj(im):
                raise ExchangeError(f"{path}: two names must be a real and an imaginary part.")
            yield re + 1j * im

    return replace(real, name=f"{real.name},{imaginary.name}", pieces=pieces)


def _frequencies(variables: Variables, options: ImportOptions) -> tuple[FloatArray, list[str]]:
    flag, path, plan = "--frequencies-name", variables.path, options.plan
    if options.frequencies_name is not None:
        array: Variable | None = variables.named(options.frequencies_name, flag, (1,))[0]
    else:
        array = variables.like(_FREQUENCY_NAMES, HERTZ, flag)
    if array is None:
        if plan is None:
            raise variables.lacks("frequencies", f"name them with `{flag}`, or give `--plan`")
        return plan.sweep.frequencies_hz(), [f"{path} has no frequencies; the plan's were taken."]
    if len(array.long_axes) > 1 or not 1 <= array.size <= MAX_FREQUENCIES:
        raise ExchangeError(
            f"{path}: {array} is not a list of frequencies within the limit of 1 to "
            f"{MAX_FREQUENCIES:,}; check it, or name another with `{flag}`."
        )
    return to_hertz(path, array.real_values(path), array.unit(HERTZ), options.frequency_unit)


def _positions(variables: Variables, options: ImportOptions) -> tuple[FloatArray, list[str]]:
    """Positions in metres, shape (..., 3): a list, or a grid that the sweeps share."""
    path, plan = variables.path, options.plan
    if options.positions is not None:
        table = read_position_table(options.positions, options.position_unit)
        return table.positions_m, table.warnings
    arrays = _find_positions(variables, options)
    if not arrays:
        if plan is None:
            raise variables.lacks(
                "positions", "name them with `--positions-name`, or give `--positions` or `--plan`"
            )
        return plan.geometry.positions_m().reshape(*plan.geometry.shape, 3), []
    for array in arrays:
        if not array.size:
            raise ExchangeError(f"{path}: {array} is empty; a scan needs at least one point.")
        if array.size * len(arrays) > 3 * MAX_POINTS:
            raise ExchangeError(f"{path}: {array} is past the limit of {MAX_POINTS:,} points.")
    if len(arrays) == 1:
        grid = _coordinates_last(variables, arrays[0])
    elif len({array.long_axes for array in arrays if array.size > 1}) <= 1:
        grid = np.stack(np.broadcast_arrays(*(a.real_values(path) for a in arrays)), axis=-1)
    else:
        raise ExchangeError(
            f"{path}: {', '.join(map(str, arrays))} differ in shape; each needs a value for every "
            "point."
        )
    stated = [array.unit(METRES) for array in arrays] * (3 // len(arrays))
    positions_m, warnings = to_metres(path, grid.reshape(-1, 3), stated, options.position_unit)
    return positions_m.reshape(grid.shape), warnings


def _find_positions(variables: Variables, options: ImportOptions) -> list[Variable]:
    flag = "--positions-name"
    if options.positions_name is not None:
        return variables.named(options.positions_name, flag, (1, 3))
    if array := variables.like(_POSITION_NAMES, METRES, flag):
        return [array]
    arrays = [array for axis in "xyz" if (array := variables.like(axis, METRES, flag))]
    return arrays if len(arrays) == 3 else []


def _coordinates_last(variables: Variables, array: Variable) -> FloatArray:
    shape, path = array.long_axes, variables.path
    if 3 not in shape[:1] + shape[-1:]:
        raise ExchangeError(f"{path}: {array} must have the shape (N, 3) or (3, N), for x, y, z.")
    if len(shape) > 1 and shape[0] == shape[-1] and not variables.points_first:
        raise ExchangeError(
            f"{path} is ambiguous: x, y, z could run along either end of {array}; "
            "give the positions as a table, with `--positions`."
        )
    values = array.real_values(path)
    return np.atleast_2d(values if shape[-1] == 3 else np.moveaxis(values, 0, -1))


def _blocks(
    path: Path, sweeps: Variable, order: tuple[int, ...], frequencies: int, scratch: Path
) -> Iterator[NDArray[Any]]:
    runs = _complex_runs(path, sweeps, rows_per_block(frequencies) * frequencies)
    stored_shape = sweeps.long_axes
    if sweeps.column_major:
        stored_shape, order = stored_shape[::-1], tuple(len(order) - 1 - axis for axis in order)
    if list(order) == sorted(order):
        yield from (run.reshape(-1, frequencies) for run in runs)
        return
    # Sweeps that lie across the file are turned on disk, so that memory does not limit their size.
    with tempfile.TemporaryFile(dir=scratch) as spool:
        for run in runs:
            spool.write(run.data)
        spool.flush()
        turned = np.memmap(spool, np.complex64, "r", shape=stored_shape).transpose(order)
        step = max(1, BLOCK_BYTES // (8 * math.prod(turned.shape[1:])))
        for start in range(0, len(turned), step):
            yield np.array(turned[start : start + step], order="C").reshape(-1, frequencies)


def _complex_runs(path: Path, sweeps: Variable, length: int) -> Iterator[NDArray[Any]]:
    has_signal = has_phase = False
    for run in sweeps.runs(length):
        if not np.iscomplexobj(run):
            raise _without_phase(path, sweeps)
        has_phase = has_phase or bool(run.imag.any())
        has_signal = has_signal or bool((np.abs(run) > 0).any())
        with np.errstate(over="ignore"):
            narrowed = np.ascontiguousarray(run, np.complex64)
        yield narrowed
    if has_signal and not has_phase:
        raise _without_phase(path, sweeps)


def _without_phase(path: Path, sweeps: Variable) -> ExchangeError:
    return ExchangeError(
        f"{path}: {sweeps} is real, so it holds magnitudes only; finding directions needs the "
        "phase too. For parts saved apart, give `--s21-name REAL,IMAGINARY`."
    )
