"""Octave's default format, which is text. Python has no reader for it that works without Octave."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError, reading
from scans.exchange.nesting import (
    MAX_DEPTH,
    MAX_ELEMENTS,
    Cells,
    Node,
    flattened,
    held,
    too_many_elements,
)
from scans.exchange.variables import MAX_VARIABLES, Variable, Variables
from scans.geometry import MAX_POINTS
from scans.text import decode_text, read_bytes

MAX_OCTAVE_BYTES = 2_000_000_000

_KIND = "an Octave text file"
_START = re.compile(
    r"^[#%] name: *(.*?)[ \t]*\n[#%] type: *(?:global )?(.*?)[ \t]*\n", re.MULTILINE
)
_KEY = re.compile(r"\s*[#%] ?(\w+): *(-?\d+)[ \t]*\n")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_SPACES = str.maketrans("(),", "   ")


def is_octave_text(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_START.search(decode_text(file.read(4096))))


@contextmanager
def open_octave_text(path: Path) -> Iterator[Variables]:
    reader = _Reader(path, decode_text(read_bytes(path, MAX_OCTAVE_BYTES, ExchangeError)))
    with reading(path, _KIND):
        arrays = list(flattened(path, "", reader.variables()))
    yield Variables(path, arrays)


def octave_range(base: float, limit: float, step: float) -> Variable:
    """base:step:limit, which Octave saves as those three numbers."""
    count = math.floor((limit - base) / step + 1e-9) + 1 if step else 0
    if count > MAX_POINTS:
        return Variable("", (1, count), list)  # the caller refuses it by its size
    return held(base + step * np.arange(max(count, 0))[None])


class _Reader:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        self._place = self._elements = 0

    def variables(self) -> dict[str, Node]:
        if not self._text.endswith("\n"):
            raise ValueError("its last line has no end")
        found: dict[str, Node] = {}
        while _START.search(self._text, self._place):
            if len(found) == MAX_VARIABLES:
                raise ExchangeError(f"{self._path} is past the limit of {MAX_VARIABLES:,} arrays.")
            found.update([self._next(0)])
        return found

    def _next(self, depth: int) -> tuple[str, Node]:
        start = _START.search(self._text, self._place)
        if start is None:
            raise ValueError("a struct or a cell ends early")
        self._elements += 1
        if self._elements > MAX_ELEMENTS or depth > MAX_DEPTH:
            raise too_many_elements(self._path)
        self._place = start.end()
        name, kind = start[1], start[2]
        shape, by_rows = self._shape()
        if kind == "cell":
            return name, Cells(shape, [self._next(depth + 1)[1] for _ in range(math.prod(shape))])
        if kind in ("struct", "scalar struct"):
            return name, dict(self._next(depth + 1) for _ in range(self._key("length") or 0))
        if kind.endswith("string"):
            for _ in range(self._key("elements") or 0):
                length = self._key("length")
                if length is None:
                    raise ValueError(f"{name} ends early")
                # Its length is in bytes, and its text may look like anything.
                text = self._text[self._place : self._place + length].encode()[:length]
                self._place += len(text.decode(errors="ignore"))
            return name, None
        following = _START.search(self._text, self._place)
        body = self._text[self._place : following.start() if following else None]
        self._place += len(body)
        if kind.endswith("range"):
            return name, octave_range(*_numbers(body.strip().partition("\n")[2])[:3].tolist())
        if (numeric := _NUMERIC.fullmatch(kind)) is None:
            return name, None
        values = _numbers(body)
        if len(values) != math.prod(shape) * (2 if numeric[2] else 1):
            raise ValueError(f"{name} does not hold the {shape} values that it announces")
        typed = values.view(np.complex128) if numeric[2] else values
        return name, held(typed.reshape(shape, order="C" if by_rows else "F"))

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """The shape, and whether values come row by row."""
        if (rows := self._key("rows")) is not None:
            return (rows, self._key("columns") or 0), True
        if self._key("ndims") is None:
            return (1, 1), True
        end = self._text.index("\n", self._place)
        lengths, self._place = self._text[self._place : end].split()[:32], end
        return tuple(abs(int(length)) for length in lengths), False

    def _key(self, name: str) -> int | None:
        match = _KEY.match(self._text, self._place)
        if match is None or match[1] != name:
            return None
        self._place = match.end()
        return abs(int(match[2]))


def _numbers(text: str) -> FloatArray:
    """Converted a megabyte at a time, since a list of words takes ten times their size."""
    runs, start = [np.zeros(0)], 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20)) + 1 or len(text)
        words = text[start:end].translate(_SPACES).replace("NA", "NaN").split()
        runs.append(np.array(words, float))
        start = end
    return np.concatenate(runs)
