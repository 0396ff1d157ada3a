"""Each scan's distance from the transmitter, from a table that a person made."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from scans.errors import ToricscanError
from scans.exchange.table import COMMENT_MARKS, find_table, read_table_text
from scans.exchange.table_numbers import read_numbers
from scans.exchange.units import METRES, find_unit, words_of
from scans.text import some

_MAX_BYTES, _MAX_ROWS = 20_000_000, 100_000
_SCAN_HEADER = re.compile(r"(scan|file|path|name)(file|name|path)*s?")
_DISTANCE_WORDS = {"distance", "dist", "range", "separation"}


def read_distance_table(path: Path) -> list[tuple[str, float]]:
    """Each row's name, and its distance in metres."""
    text = read_table_text(path, _MAX_BYTES, _MAX_ROWS)
    table = find_table(path, text, lambda cells: sum(map(bool, _columns(cells))), enough=2)
    names, distances = _columns(table.labels) if table else ([], [])
    if table is None or len(names) != 1 or len(distances) != 1:
        raise ToricscanError(
            f"{path} needs one column of scans and one of distances; head them 'scan,distance_m'."
        )
    rows = [row for row in table.rows() if not row.cells[0].startswith(COMMENT_MARKS)]
    for row in rows:
        table.check_width(row)
    rows = [row for row in rows if row.cell(distances[0])]
    if not rows:
        raise ToricscanError(f"{path} lists no distance; add a row for each scan.")
    stated = find_unit(words_of(table.labels[distances[0]])[-1], METRES)
    values, (unit,) = read_numbers(table, rows, {distances[0]: (stated, METRES)})
    if unit is None:
        raise ToricscanError(f"{path} gives no unit for its distances; head them 'distance_m'.")
    distances_m = (METRES[unit] * values[:, 0]).tolist()
    return [(row.cell(names[0]), d) for row, d in zip(rows, distances_m, strict=True)]


def distances_for(scans: Sequence[Path], named: Iterable[tuple[str, float]]) -> list[float | None]:
    """A name is the end of a scan's path, in any letter case, with or without its extension."""
    owns = [_parts(str(scan.absolute())) for scan in scans]
    by_file: dict[str, list[int]] = {}
    for index, own in enumerate(owns):
        by_file.setdefault(own[-1], []).append(index)
    found: dict[int, float] = {}
    for name, distance_m in named:
        parts = _parts(name)
        meant = [i for i in by_file.get(parts[-1], ()) if owns[i][-len(parts) :] == parts]
        if len(meant) > 1:
            listed = some(scans[index] for index in meant)
            raise ToricscanError(f"The distance of {name!r} could be for {listed}; add its folder.")
        if meant and found.setdefault(meant[0], distance_m) != distance_m:
            raise ToricscanError(f"{scans[meant[0]]} is given two distances; remove one.")
    if not found:
        raise ToricscanError(f"No distance is given for any of {some(scans)}; check the names.")
    return [found.get(index) for index in range(len(scans))]


def _columns(cells: list[str]) -> tuple[list[int], list[int]]:
    words = [words_of(cell) for cell in cells]
    return (
        [at for at, own in enumerate(words) if _SCAN_HEADER.fullmatch("".join(own))],
        [at for at, own in enumerate(words) if _DISTANCE_WORDS & {*own} or own[:1] == ["d"]],
    )


def _parts(name: str) -> list[str]:
    stem = re.sub(r"\.(h5|hdf5)$", "", unicodedata.normalize("NFKC", name).casefold())
    return [part for part in re.split(r"[/\\]", stem) if part not in ("", ".", "..")] or [""]
