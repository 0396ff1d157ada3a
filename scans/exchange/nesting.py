"""Structs and cells, laid flat: meas(k).s21 becomes one array with k as its first axis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scans.exchange.errors import ExchangeError
from scans.exchange.variables import Variable

MAX_DEPTH = 20
# Over all the structs and cells of a file: a field counts once for each element.
MAX_ELEMENTS = 2_000_000

_ELEMENTS_PER_PIECE = 256


@dataclass(frozen=True, eq=False)
class Cells:
    """`elements` are in column-major order. A struct array is a dict of these."""

    shape: tuple[int, ...]
    elements: "list[Node]"


# None stands for whatever is not numeric.
Node = Variable | Cells | dict[str, "Node"] | None


def held(values: NDArray[Any]) -> Variable:
    """A MATLAB array that is in memory already."""
    return Variable("", values.shape, lambda: [values.ravel("F")], column_major=True)


def flattened(path: Path, name: str, node: Node) -> Iterator[Variable]:
    if isinstance(node, Variable):
        yield replace(node, name=name)
    elif isinstance(node, dict):
        for field, inner in node.items():
            yield from flattened(path, f"{name}.{field}".lstrip("."), inner)
    elif isinstance(node, Cells) and len(node.elements) == 1:
        yield from flattened(path, name, node.elements[0])
    elif isinstance(node, Cells):
        fields: dict[str, dict[int, Variable]] = {}
        for at, element in enumerate(node.elements):
            for variable in flattened(path, name, element):
                fields.setdefault(variable.name, {})[at] = variable
        for own in fields.values():
            yield _stacked(path, node.shape, own)


def too_many_elements(path: Path) -> ExchangeError:
    return ExchangeError(
        f"{path} is damaged, or past the limit of {MAX_ELEMENTS:,} elements and {MAX_DEPTH} "
        "levels in its structs and cells; save the sweeps as one array."
    )


def _stacked(path: Path, shape: tuple[int, ...], elements: dict[int, Variable]) -> Variable:
    model = max(elements.values(), key=lambda element: element.size)

    def pieces() -> Iterator[NDArray[Any]]:
        order = np.arange(math.prod(shape)).reshape(shape, order="F").ravel().tolist()
        for start in range(0, len(order), _ELEMENTS_PER_PIECE):
            yield np.concatenate([values(at) for at in order[start : start + _ELEMENTS_PER_PIECE]])

    def values(at: int) -> NDArray[Any]:
        if at not in elements or elements[at].long_axes != model.long_axes:
            raise ExchangeError(
                f"{path}: element {at + 1} of {model.name} is empty or unlike the others, so the "
                "scan is unfinished or damaged; remove that element."
            )
        return elements[at].values().ravel()

    leading = sum(length != 1 for length in shape) + model.point_axes
    return Variable(model.name, (*shape, *model.shape), pieces, False, model.unit_text, leading)
