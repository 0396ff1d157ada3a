"""Which axis of a foreign array of sweeps is which."""

import math
from itertools import permutations
from pathlib import Path

from scans.exchange.errors import ExchangeError
from scans.exchange.variables import Variable

_FREQUENCY = "frequency"
# The axes that count points, slowest first, for a list and for a cube.
_POINT_AXES = {1: ("point",), 2: ("azimuth", "tube")}


def axis_order(
    path: Path,
    sweeps: Variable,
    grid: tuple[int, ...],
    frequencies: int,
    axes: str | None,
    points_first: bool,
) -> tuple[tuple[int, ...], list[str]]:
    """The transposition of `sweeps.long_axes` that puts points in order and frequency last.

    `grid` is the shape of the positions: (N,) for a list, and the torus's for a plan. Any
    warnings come second.
    """
    shape, points = sweeps.long_axes, math.prod(grid)
    if sweeps.size != points * frequencies or len(shape) > 4:
        raise _mismatch(path, sweeps, grid, frequencies)
    if len(shape) < 2:
        if min(points, frequencies) > 1:
            raise _mismatch(path, sweeps, grid, frequencies)
        return tuple(range(len(shape))), []

    grid = tuple(length for length in grid if length != 1)
    tail = (frequencies,) if frequencies > 1 else ()

    def fits(order: tuple[int, ...]) -> bool:
        lengths = tuple(shape[axis] for axis in order)
        flat = lengths[len(lengths) - len(tail) :] == tail
        return lengths == (*grid, *tail) or (flat and 1 in (len(grid), len(shape) - len(tail)))

    fitting = [order for order in permutations(range(len(shape))) if fits(order)]
    if not fitting:
        raise _mismatch(path, sweeps, grid, frequencies)
    names = _POINT_AXES.get(len(shape) - len(tail), ("x", "y", "z")) + (_FREQUENCY,) * len(tail)
    if axes is not None:
        order = _parse(axes, names)
        if order not in fitting:
            raise _mismatch(path, sweeps, grid, frequencies, f" in the order {axes}")
        return order, []
    if len(fitting) == 1 or (points_first and fitting[0] == (0, 1)):
        return fitting[0], []

    flags = [f"`--axes {_spell(order, names)}`" for order in fitting]
    frequency_is_settled = not tail or len({order[-1] for order in fitting}) == 1
    if frequency_is_settled and len(grid) > 1:
        # A square grid: the array's own order is the one to expect, but it cannot be proved.
        return fitting[0], [
            f"The shape of {sweeps} allows {' or '.join(flags)}; the first was taken. "
            "The wrong one gives wrong directions."
        ]
    raise ExchangeError(
        f"{path} is ambiguous: the shape of {sweeps} does not settle which axis is which; "
        f"give {' or '.join(flags[:6])}."
    )


def _parse(axes: str, names: tuple[str, ...]) -> tuple[int, ...]:
    words = [word.removesuffix("s") for word in axes.lower().replace(",", " ").split()]
    words = [_FREQUENCY if word.startswith("freq") else word for word in words]
    if sorted(words) != sorted(names):
        raise ExchangeError(f"For this array, --axes takes {','.join(names)} in any order.")
    return tuple(words.index(name) for name in names)


def _spell(order: tuple[int, ...], names: tuple[str, ...]) -> str:
    return ",".join(names[order.index(axis)] for axis in range(len(order)))


def _mismatch(
    path: Path, sweeps: Variable, grid: tuple[int, ...], frequencies: int, how: str = ""
) -> ExchangeError:
    return ExchangeError(
        f"{path}: the shape of {sweeps} does not match {' × '.join(map(str, grid))} positions "
        f"and {frequencies} frequencies{how}; check that they belong together."
    )
