"""Check a MATLAB v5 file's tags before SciPy sees them: it takes memory for whatever they say."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from scans.exchange.errors import ExchangeError
from scans.exchange.nesting import MAX_DEPTH, MAX_ELEMENTS, too_many_elements
from scans.exchange.variables import MAX_VARIABLES

HEADER_BYTES = 128
# MATLAB's own limit for one variable before v7.3.
MAX_VARIABLE_BYTES = 2**31

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_COMPLEX = 0x800
_STEP_BYTES = 1 << 20


def check_matlab_v5(path: Path) -> None:
    """Raises ValueError, or what zlib and struct raise, where the file is damaged."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(HEADER_BYTES)[-2:])
        if order is None:
            raise ValueError("it has no header of v5 or later; save it with -v7")
        walk = _Walk(path, order)
        for _ in range(MAX_VARIABLES + 1):
            if not (tag := file.read(8)):
                return
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise ValueError("a variable ends early")
            if kind != _COMPRESSED:
                file.seek(-8, 1)
            walk.variable(_Stream(file, end, kind == _COMPRESSED))
            file.seek(end)
    raise ExchangeError(f"{path} is past the limit of {MAX_VARIABLES:,} arrays.")


class _Stream:
    """One variable's bytes, inflated a step at a time."""

    def __init__(self, file: BinaryIO, end: int, compressed: bool) -> None:
        self._file, self._end = file, end
        self._inflater = zlib.decompressobj() if compressed else None
        self._held, self._used = b"", 0
        self.place = 0

    def read(self, count: int) -> bytes:
        while len(self._held) - self._used < count:
            self._held, self._used = self._held[self._used :] + self._more(), 0
        self._used += count
        self.place += count
        return self._held[self._used - count : self._used]

    def skip(self, count: int) -> None:
        for start in range(0, count, _STEP_BYTES):
            self.read(min(_STEP_BYTES, count - start))

    def finish(self) -> None:
        """Reach the checksum of compressed data."""
        for _ in range(2):
            if self._inflater and not self._inflater.eof:
                self._more()

    def _more(self) -> bytes:
        raw = self._inflater.unconsumed_tail if self._inflater else b""
        raw = raw or self._file.read(min(_STEP_BYTES, self._end - self._file.tell()))
        more = self._inflater.decompress(raw, _STEP_BYTES) if self._inflater else raw
        if not (raw or more):
            raise ValueError("a variable ends early")
        return more


class _Walk:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order = path, order
        self._elements = self._nested_bytes = 0

    def variable(self, stream: _Stream) -> None:
        self._stream = stream
        self._matrix(0)
        stream.finish()

    def _matrix(self, depth: int) -> None:
        kind, size = struct.unpack(f"{self._order}II", self._stream.read(8))
        end = self._stream.place + size
        self._check_size(size)
        if kind != _MATRIX:
            raise ValueError("an array has no tag")
        if not size:
            return
        flags = self._integers()[0]
        matlab_class = flags & 0xFF
        shape = () if matlab_class == _OPAQUE else self._integers()
        if min(shape, default=0) < 0 or not 1 <= matlab_class <= _OPAQUE:
            raise ValueError("an array has no valid shape or class")
        count = math.prod(shape)
        for _ in range({_OPAQUE: 3, _OBJECT: 2}.get(matlab_class, 1)):  # its names
            self._skip_values()
        if matlab_class in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            # These are all read to list their fields, so they count together.
            self._nested_bytes += 0 if depth else size
            self._check_size(self._nested_bytes)
            self._children(matlab_class, count, depth, end)
        elif matlab_class == _SPARSE:
            for _ in range(4 if flags & _COMPLEX else 3):
                self._skip_values()
        else:
            for _ in range(2 if flags & _COMPLEX and matlab_class != _CHAR else 1):
                found = self._skip_values()
                if found != count and (matlab_class != _CHAR or count > max(found, 1 << 16)):
                    raise ValueError(f"an array does not hold the {count:,} values it announces")
        if depth and self._stream.place != end:
            raise ValueError("an array is not as long as it announces")

    def _children(self, matlab_class: int, count: int, depth: int, end: int) -> None:
        fields = 1
        if matlab_class in (_STRUCT, _OBJECT):
            name_bytes = self._integers()[0]
            fields = self._skip_values() // max(name_bytes, 1)
        elif matlab_class != _CELL:
            count = 1
        self._elements += count * max(fields, 1)
        if self._elements > MAX_ELEMENTS or depth >= MAX_DEPTH:
            raise too_many_elements(self._path)
        if 8 * count * fields > end - self._stream.place:
            raise ValueError(f"a struct does not hold the {count:,} elements that it announces")
        for _ in range(count * fields):
            self._matrix(depth + 1)

    def _integers(self) -> tuple[int, ...]:
        with self._element() as (kind, size):
            if kind not in (5, 6) or not 4 <= size <= 128:
                raise ValueError("an array has no valid flags or shape")
            return struct.unpack(f"{self._order}{size // 4}i", self._stream.read(size))

    def _skip_values(self) -> int:
        with self._element() as (kind, size):
            self._stream.skip(size)
            return size // _ITEM_BYTES[kind]

    @contextmanager
    def _element(self) -> Iterator[tuple[int, int]]:
        """Up to four bytes share the tag's eight, and each element is padded to eight."""
        (tag,) = struct.unpack(f"{self._order}I", self._stream.read(4))
        kind, size = tag & 0xFFFF, tag >> 16
        if size > 4 or kind not in _ITEM_BYTES:
            raise ValueError("a value has an unknown type")
        if not size:
            (size,) = struct.unpack(f"{self._order}I", self._stream.read(4))
        self._check_size(size)
        yield kind, size
        self._stream.skip(-self._stream.place % 8)

    def _check_size(self, size: int) -> None:
        if size > MAX_VARIABLE_BYTES:
            raise ExchangeError(
                f"{self._path} is damaged, or past the limit of 2 GiB for a variable; save it "
                "with -v7.3."
            )
