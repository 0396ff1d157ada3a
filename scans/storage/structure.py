"""Look over an HDF5 file before the HDF5 library does.

The library trusts its records: one wrong byte can make it loop for ever, or take gigabytes, where
Python can neither stop nor catch it.
"""

import mmap
from collections.abc import Iterator
from pathlib import Path

from scans.storage.raw_hdf5 import DAMAGE, SIGNATURE, RawHdf5, Stored, mapped

_HEAP_MARK = b"GCOL\1\0\0\0"


def check_structure(path: Path) -> None:
    """Raises ValueError with the first fault."""
    with mapped(path) as data:
        base = _superblock_offset(data)
        raw = RawHdf5(data, base)
        superblock = raw.superblock()
        is_newer = superblock is None
        if superblock is not None:
            root, length = superblock
            if length > len(data):
                raise ValueError("truncated file")
            for _, stored in walk(raw, root):
                if stored.faults:
                    raise ValueError(stored.faults[0])
                is_newer |= stored.is_newer
        if is_newer:
            _check_every_heap(data, raw, base)


def walk(raw: RawHdf5, root: int) -> Iterator[tuple[str, Stored]]:
    """Every object that can be reached, once, with its path."""
    waiting, seen = [("", root)], {root}
    while waiting:
        name, address = waiting.pop()
        stored = raw.stored_at(address)
        yield name, stored
        for member, address in stored.members.items():
            if address not in seen:
                seen.add(address)
                waiting.append((f"{name}/{member}".lstrip("/")[-1000:], address))


def _superblock_offset(data: mmap.mmap) -> int:
    for offset in (0, *(512 << power for power in range(40))):
        if data[offset : offset + len(SIGNATURE)] == SIGNATURE:
            return offset
    raise ValueError("it has no HDF5 signature")


def _check_every_heap(data: mmap.mmap, raw: RawHdf5, base: int) -> None:
    """Later formats have checksums on every record but these."""
    place = base
    while (place := data.find(_HEAP_MARK, place + 1)) >= 0:
        try:
            raw.global_heap(place - base)
        except DAMAGE as cause:
            raise ValueError("its store of texts is broken") from cause
