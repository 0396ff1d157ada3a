"""HDF5's own records, read as plain bytes with every length and address checked.

This covers the original format, which h5py, MATLAB and Octave write, and which has no checksums.
Names follow the HDF5 File Format Specification. A method raises one of DAMAGE on a broken record.
"""

import math
import mmap
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

DAMAGE = (ValueError, IndexError, struct.error)
SIGNATURE = b"\x89HDF\r\n\x1a\n"
INTEGER, FLOAT, COMPOUND, VARIABLE_LENGTH = 0, 1, 6, 9

_NOWHERE = 2**64 - 1
_DATASPACE, _LINK_INFO, _DATATYPE, _LAYOUT, _ATTRIBUTE = 1, 2, 3, 8, 12
_CONTINUATION, _SYMBOL_TABLE = 16, 17
_CONTIGUOUS, _CHUNKED = 1, 2
_SHARED = 2
_END_OF_FREE_LIST = 1


@dataclass
class Stored:
    """A group or a dataset. `offset` is set where its values lie in one run."""

    attributes: dict[str, Any] = field(default_factory=dict)
    members: dict[str, int] = field(default_factory=dict)
    shape: tuple[int, ...] | None = None
    type_class: int | None = None
    item_bytes: int = 0
    offset: int | None = None
    text: str | None = None
    # Of a later format, whose records HDF5 checks itself.
    is_newer: bool = False
    faults: list[str] = field(default_factory=list)

    @contextmanager
    def noting_damage(self) -> Iterator[None]:
        try:
            yield
        except DAMAGE as cause:
            self.faults.append(str(cause) if type(cause) is ValueError else "a record ends early")


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


class RawHdf5:
    """Addresses count from `base`, where the superblock lies."""

    def __init__(self, data: mmap.mmap, base: int = 0) -> None:
        self._data, self._base = data, base
        self._heaps: dict[int, dict[int, tuple[int, int]]] = {}
        self._seen: set[int] = set()

    def superblock(self) -> tuple[int, int] | None:
        """The root group's address and the file's stated length; None for a later format."""
        head = self.bytes_at(0, 16)
        if head[8] > 1 or head[13:15] in (b"\4\4", b"\4\x08", b"\x08\4"):
            return None
        if head[13:15] != b"\x08\x08":
            raise ValueError("its superblock is broken")
        _, _, length, _, _, root = struct.unpack("<6Q", self.bytes_at(24 + 4 * head[8], 48))
        return root, length

    def bytes_at(self, address: int, count: int) -> bytes:
        self._check_extent(address, count)
        return self._data[self._base + address : self._base + address + count]

    def stored_at(self, address: int) -> Stored:
        """As much of an object as can be read, with its faults."""
        found = Stored()
        with found.noting_damage():
            if self.bytes_at(address, 4) == b"OHDR":
                found.is_newer = True
                return found
            for kind, flags, body in self._messages(address):
                with found.noting_damage():
                    if not flags & _SHARED:
                        self._take(found, kind, body)
        return found

    def global_heap(self, address: int) -> dict[int, tuple[int, int]]:
        """The address and size of each text in a heap. HDF5 loops for ever on a broken one."""
        if address in self._heaps:
            return self._heaps[address]
        texts: dict[int, tuple[int, int]] = {}
        mark, size = struct.unpack("<5s3xQ", self.bytes_at(address, 16))
        self._check_extent(address, size)
        place, end = address + 16, address + size
        if mark != b"GCOL\1":
            raise ValueError("its store of texts is gone")
        while place + 16 <= end:
            index, length = struct.unpack("<H6xQ", self.bytes_at(place, 16))
            step = 16 + _padded(length) if index else length  # index 0 is the free space
            if step < 16 or place + step > end or (not index and place + step != end):
                raise ValueError("its store of texts is broken")
            texts[index] = place + 16, length
            place += step
        self._heaps[address] = texts
        return texts

    def _check_extent(self, address: int, count: int) -> None:
        if self._base + address + count > len(self._data):
            raise ValueError("a record points past the end of the file")

    def _visit(self, address: int) -> None:
        if address in self._seen:
            raise ValueError("its records run in a loop")
        self._seen.add(address)

    def _messages(self, address: int) -> Iterator[tuple[int, int, bytes]]:
        version, size = struct.unpack("<B7xI", self.bytes_at(address, 12))
        if version != 1:
            raise ValueError("an object's header is gone")
        blocks = [(address + 16, size)]
        while blocks:
            place, size = blocks.pop(0)
            self._check_extent(place, size)
            end, empty = place + size, 0
            while place + 8 <= end:
                kind, length, flags = struct.unpack("<HHB", self.bytes_at(place, 5))
                empty += not length
                if length % 8 or place + 8 + length > end or empty > 64:
                    raise ValueError("an object's header is broken")
                body = self.bytes_at(place + 8, length)
                place += 8 + length
                if kind == _CONTINUATION:
                    blocks.append(struct.unpack_from("<QQ", body))
                    self._visit(blocks[-1][0])
                yield kind, flags, body

    def _take(self, found: Stored, kind: int, body: bytes) -> None:
        if kind == _DATASPACE:
            found.shape = _shape(body)
        elif kind == _DATATYPE:
            found.type_class, found.item_bytes = _datatype(body)
        elif kind == _LAYOUT and body[0] == 3:
            self._take_layout(found, body)
        elif kind == _ATTRIBUTE:
            found.attributes.update([self._attribute(body)])
        elif kind == _SYMBOL_TABLE:
            self._take_members(found, *struct.unpack_from("<QQ", body))
        elif kind == _LINK_INFO:
            found.is_newer = True

    def _take_layout(self, found: Stored, body: bytes) -> None:
        if body[1] == _CHUNKED and (root := struct.unpack_from("<Q", body, 3)[0]) != _NOWHERE:
            for key, address in self._leaves(root, 8 + 8 * body[2]):
                self._check_extent(address, struct.unpack_from("<I", key)[0])
        if body[1] != _CONTIGUOUS:
            return
        offset, size = struct.unpack_from("<QQ", body, 2)
        if offset == _NOWHERE:
            return
        found.offset = offset
        is_described = found.shape is not None and found.item_bytes
        if is_described and size != math.prod(found.shape or ()) * found.item_bytes:
            raise ValueError("an array's shape does not match its size")
        self._check_extent(offset, size)
        if found.type_class == VARIABLE_LENGTH and size == 16:
            found.text = self._text(self.bytes_at(offset, 16))

    def _take_members(self, found: Stored, tree: int, heap: int) -> None:
        mark, size, free, start = struct.unpack("<4s4x3Q", self.bytes_at(heap, 32))
        if mark != b"HEAP":
            raise ValueError("a group's names are gone")
        self._check_extent(start, size)
        with found.noting_damage():
            while free not in (_END_OF_FREE_LIST, _NOWHERE):
                self._visit(start + free)
                free = struct.unpack("<Q", self.bytes_at(start + free, 8))[0]
        for _, node in self._leaves(tree, 8):
            with found.noting_damage():
                mark, count = struct.unpack("<4s2xH", self.bytes_at(node, 8))
                if mark != b"SNOD":
                    raise ValueError("a group's list is gone")
                for at, address in struct.iter_unpack(
                    "<QQ24x", self.bytes_at(node + 8, 40 * count)
                ):
                    name = self.bytes_at(start + at, min(max(size - at, 0), 1024)).split(b"\0")[0]
                    if address != _NOWHERE:  # a soft link
                        found.members[name.decode(errors="replace")] = address

    def _leaves(self, root: int, key_bytes: int) -> Iterator[tuple[bytes, int]]:
        """The keys and addresses at the bottom of a B-tree."""
        nodes = [root]
        while nodes:
            self._visit(node := nodes.pop())
            mark, level, count = struct.unpack("<4sxBH", self.bytes_at(node, 8))
            if mark != b"TREE":
                raise ValueError("an index is gone")
            entries = self.bytes_at(node + 24, count * (key_bytes + 8))
            for key, address in struct.iter_unpack(f"<{key_bytes}sQ", entries):
                if level:
                    nodes.append(address)
                else:
                    yield key, address

    def _attribute(self, body: bytes) -> tuple[str, Any]:
        """Its name, and its value if that is one text or one number."""
        version, shared, *sizes = struct.unpack_from("<BB3H", body)
        place, parts = 8 + (version == 3), []
        for size in sizes:
            parts.append(body[place : place + size])
            place += _padded(size) if version == 1 else size
        name = parts[0].rstrip(b"\0").decode(errors="replace")
        if version > 1 and shared:
            return name, None
        (type_class, item_bytes), shape = _datatype(parts[1]), _shape(parts[2])
        size = 0 if shape is None else item_bytes * math.prod(shape)
        if place + size > len(body):
            raise ValueError("an attribute ends early")
        value = body[place : place + size]
        if type_class == VARIABLE_LENGTH:
            texts = [self._text(value[at : at + 16]) for at in range(0, size, 16)]
            return name, texts[0] if shape == () else None
        if shape == () and (type_class, item_bytes) in ((INTEGER, 4), (INTEGER, 8), (FLOAT, 8)):
            return name, np.frombuffer(value, f"<{'uf'[type_class]}{item_bytes}")[0]
        return name, None

    def _text(self, reference: bytes) -> str:
        """HDF5 takes memory for the length that a reference states, before it looks it up."""
        length, address, index = struct.unpack("<IQI", reference)
        if not (length or address):
            return ""
        place, size = self.global_heap(address).get(index, (0, -1))
        if length > size or not index:
            raise ValueError("a text is not as long as it announces")
        return self.bytes_at(place, length).decode(errors="replace")


def _padded(size: int) -> int:
    return -(-size // 8) * 8


def _shape(dataspace: bytes) -> tuple[int, ...] | None:
    version, rank, _, kind = dataspace[:4]
    if version not in (1, 2) or rank > 32:
        raise ValueError("an array has no valid shape")
    if version == 2 and kind == 2:
        return None
    return struct.unpack_from(f"<{rank}Q", dataspace, 8 if version == 1 else 4)


def _datatype(datatype: bytes) -> tuple[int, int]:
    kind, bits, item_bytes = struct.unpack_from("<BB2xI", datatype)
    if kind & 15 == VARIABLE_LENGTH:
        is_text, inner_bytes = bits & 15 == 1, _datatype(datatype[8:72])[1]
        if bits & 15 > 1 or item_bytes != 16 or (is_text and inner_bytes != 1):
            raise ValueError("a text has no valid type")
    return kind & 15, item_bytes
