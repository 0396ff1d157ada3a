"""The named arrays of a file, known by shape before any of them is read."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError
from scans.exchange.units import find_unit, words_of
from scans.text import some

MAX_VARIABLES = 10_000


@dataclass(frozen=True)
class Variable:
    """`shape` is as the file's author saw it.

    `pieces()` yields every element once, in flat runs of any length: with the last axis running
    fastest, or the first if `column_major`. The first `point_axes` of the `long_axes` run over
    the elements of a struct array.
    """

    name: str
    shape: tuple[int, ...]
    pieces: Callable[[], Iterable[NDArray[Any]]]
    column_major: bool = False
    unit_text: str = ""
    point_axes: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The shape without the axes of length one, which MATLAB adds and drops freely."""
        return tuple(length for length in self.shape if length != 1)

    @property
    def label(self) -> str:
        """The name without its structs and groups."""
        return re.split(r"[/.]", self.name)[-1]

    @property
    def words(self) -> list[str]:
        return words_of(self.label)

    def __str__(self) -> str:
        return f"{self.name or 'the array'} ({' × '.join(map(str, self.shape)) or 1})"

    def unit(self, units: dict[str, float]) -> str | None:
        """The unit in its attributes, or at the end of its name."""
        suffix = self.words[-1] if len(self.words) > 1 else ""
        return find_unit(self.unit_text or suffix, units)

    def runs(self, length: int) -> Iterator[NDArray[Any]]:
        """The elements in runs of `length`; only the last may be shorter."""
        rest = None
        for piece in self.pieces():
            joined = piece if rest is None else np.concatenate([rest, piece])
            whole = len(joined) - len(joined) % length
            for start in range(0, whole, length):
                yield joined[start : start + length]
            rest = joined[whole:] if whole < len(joined) else None
        if rest is not None:
            yield rest

    def values(self) -> NDArray[Any]:
        """The whole array, without its axes of length one. The caller has checked its size."""
        order: Any = "F" if self.column_major else "C"
        pieces = list(self.pieces()) or [np.zeros(0)]
        return np.concatenate(pieces).reshape(self.long_axes or (1,), order=order)

    def real_values(self, path: Path) -> FloatArray:
        values = self.values()
        if np.iscomplexobj(values) and values.imag.any():
            raise ExchangeError(f"{path}: {self} is complex where real numbers are needed.")
        with np.errstate(invalid="ignore"):
            return values.real.astype(np.float64)


@dataclass(frozen=True)
class Variables:
    """A file's numeric arrays. With `points_first`, the format itself settles the axis order."""

    path: Path
    arrays: list[Variable]
    points_first: bool = False

    def named(self, names: str, flag: str, counts: tuple[int, ...]) -> list[Variable]:
        """The arrays that the user listed, with commas, in `flag`."""
        listed = [name.strip() for name in names.split(",")]
        if len(listed) not in counts:
            raise ExchangeError(f"{flag} takes {' or '.join(map(str, counts))} names, not {names}.")
        return [self._named(name, flag) for name in listed]

    def like(self, pattern: str, units: dict[str, float], flag: str) -> Variable | None:
        """The one array whose name, less any unit, matches `pattern`."""
        found = [
            array
            for array in self.arrays
            for words in [array.words]
            if re.fullmatch(pattern, "".join(words))
            or (
                words and find_unit(words[-1], units) and re.fullmatch(pattern, "".join(words[:-1]))
            )
        ]
        if len(found) > 1:
            raise ExchangeError(
                f"{self.path} is ambiguous: {some(found)} could each be meant; "
                f"choose with `{flag} NAME`."
            )
        return found[0] if found else None

    def lacks(self, what: str, cure: str) -> ExchangeError:
        held = some(self.arrays, 12) or "none"
        return ExchangeError(f"{self.path} has no {what}; {cure}. Its numeric arrays: {held}.")

    def _named(self, name: str, flag: str) -> Variable:
        def parts(text: str) -> list[str]:
            return re.split(r"[/.]", text.strip("/"))

        wanted = parts(name)
        for matches in (
            [a for a in self.arrays if parts(a.name) == wanted],
            [
                a
                for a in self.arrays
                if parts(a.name.lower())[-len(wanted) :] == parts(name.lower())
            ],
        ):
            if len(matches) == 1:
                return matches[0]
        raise self.lacks(f"single numeric array named {name}", f"correct `{flag}`")
