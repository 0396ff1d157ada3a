"""The sweeps among a file's arrays: found by name, and made complex."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scans.exchange.errors import ExchangeError
from scans.exchange.forms import Parts, paired, settle_form
from scans.exchange.labels import sweep_label
from scans.exchange.source import BLOCK_BYTES, ImportOptions, SweepBlocks
from scans.exchange.traces import Parameter, find_trace, parameter_of, parts_of, without_phase
from scans.exchange.variables import Variable, Variables


@dataclass(frozen=True, eq=False)
class StoredSweeps:
    """`array` is complex: the sweeps themselves where `parts` is None, and otherwise `paired`."""

    array: Variable
    parameter: Parameter
    what: str
    made_of: list[Variable]
    parts: Parts | None = None


def find_sweeps(variables: Variables, options: ImportOptions) -> StoredSweeps:
    flag, path = "--s21-name", variables.path
    if options.s21_name is not None:
        found = variables.named(options.s21_name, flag, (1, 2))
        parameter = parameter_of([array.label for array in found], options)
    else:
        # In S21.re and S21.im, the struct's name is part of the label.
        labels = [a.name if _is_a_bare_part(a.label) else a.label for a in variables.arrays]
        places, parameter = find_trace(path, labels, options)
        found = [variables.arrays[at] for at in places]
        if not found and len(variables.arrays) == 1 and labels[0] in ("", "arr_0"):
            found = variables.arrays  # a bare array
        if not found:
            raise variables.lacks(
                f"numeric array named {parameter.name.lower()}", f"name the sweeps with `{flag}`"
            )
    what = " and ".join(array.name or "the array" for array in found)
    if len(found) == 2:
        parts = parts_of([array.label for array in found])
        return StoredSweeps(_joined(path, *found), parameter, what, found, parts)
    array = found[0]
    ends = array.long_axes[:1] + array.long_axes[-1:]
    if 2 in ends and not np.iscomplexobj(next(iter(array.pieces()), 0.0)):
        halves = (_half(array, which) for which in (0, 1))
        what = f"the pairs in {what}"
        return StoredSweeps(_joined(path, *halves), parameter, what, found, (None, None))
    return StoredSweeps(array, parameter, what, found)


def sweep_blocks(
    path: Path,
    sweeps: StoredSweeps,
    stored: Iterator[NDArray[Any]],
    options: ImportOptions,
) -> SweepBlocks:
    """`stored` are blocks of `sweeps.array` in point order. The first settles their form."""
    warnings, how = list(sweeps.parameter.warnings), "complex numbers"
    blocks: Iterable[NDArray[Any]] = stored
    if sweeps.parts is not None:
        first = next(stored)
        form = settle_form(path, sweeps.what, sweeps.parts, first, options.form)
        blocks, how = map(form.to_complex, chain([first], stored)), str(form)
        warnings += form.warnings
    elif options.form is not None:
        raise ExchangeError(f"--form is for two real parts, and {path} has one array of sweeps.")
    source = f"{sweeps.parameter}, {sweeps.what}; {how}"
    checked = _with_phase(path, sweeps.array, blocks)
    return SweepBlocks(checked, sweeps.parameter.name, source, warnings)


def _is_a_bare_part(label: str) -> bool:
    parameter, part, stem = sweep_label(label)
    return bool(part and not parameter and not stem)


def _joined(path: Path, first: Variable, second: Variable) -> Variable:
    """Two parts that were saved apart."""
    if (first.long_axes, first.column_major) != (second.long_axes, second.column_major):
        raise ExchangeError(f"{path}: {first} and {second} are not laid out alike.")

    def pieces() -> Iterator[NDArray[Any]]:
        length = BLOCK_BYTES // 16
        for one, other in zip(first.runs(length), second.runs(length), strict=True):
            if np.iscomplexobj(one) or np.iscomplexobj(other):
                raise ExchangeError(f"{path}: two names must be the two real parts of the sweeps.")
            yield paired(one, other)

    name = first.name if first.name == second.name else f"{first.name},{second.name}"
    return replace(first, name=name, pieces=pieces)


def _half(array: Variable, which: int) -> Variable:
    """One side of the last axis, or of the first if only that has the length 2."""
    last = array.long_axes[-1] == 2
    shape = array.long_axes[:-1] if last else array.long_axes[1:]
    pieces = _alternate if last != array.column_major else _one_end
    return replace(array, shape=shape, pieces=partial(pieces, array, which))


def _alternate(array: Variable, which: int) -> Iterator[NDArray[Any]]:
    return (run[which::2] for run in array.runs(2 * (BLOCK_BYTES // 32)))


def _one_end(array: Variable, which: int) -> Iterator[NDArray[Any]]:
    start = which * array.size // 2
    stop = start + array.size // 2
    for piece in array.pieces():
        if len(part := piece[max(start, 0) : max(stop, 0)]):
            yield part
        start, stop = start - len(piece), stop - len(piece)


def _with_phase(
    path: Path, array: Variable, blocks: Iterable[NDArray[Any]]
) -> Iterator[NDArray[Any]]:
    has_signal = has_phase = False
    for block in blocks:
        with np.errstate(all="ignore"):
            has_phase = has_phase or bool(block.imag.any())
            has_signal = has_signal or bool((np.abs(block) > 0).any())
        yield block
    if has_signal and not has_phase:
        raise without_phase(path, array)
