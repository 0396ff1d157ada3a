"""A table in text, as people, spreadsheets and analyzers save it: its header and its rows."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from scans.exchange.errors import ExchangeError
from scans.exchange.units import DEGREES, HERTZ, METRES, find_unit, words_of
from scans.text import decode_text, read_bytes, some

MAX_LINES_ABOVE_HEADER = 100
COMMENT_MARKS = ("#", "!", "%", "```")

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[-+.,\deE]*")
_LONGEST_HEADER = 10_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Table:
    """`labels` are the header's cells, each with any unit from a row of units below it."""

    path: Path
    delimiter: str
    header: Row
    labels: list[str]
    body: str
    lines_above: int

    def rows(self) -> Iterator[Row]:
        """Every row that is neither empty nor the repeated header of joined tables."""
        heads = (self.header.cells[: len(self.labels)], self.labels)
        for row in split_rows(self.path, self.body, self.delimiter, self.lines_above):
            if row.cells[: len(self.labels)] not in heads:
                yield row

    def check_width(self, row: Row) -> None:
        """An unquoted comma in a name or a number would shift the columns."""
        if any(row.cells[len(self.labels) :]):
            raise ExchangeError(
                f"{self.path}, line {row.line}: there are more cells than headers, so the columns "
                "are ambiguous; put names and numbers that contain the separator in quotes."
            )

    def named(self, names: str, flag: str) -> list[int]:
        """The columns that the user listed in `flag`: by header, or by a header's first words."""
        columns = []
        for name in names.split(","):
            wanted, words = words_of(name), [words_of(label) for label in self.labels]
            found = [at for at, own in enumerate(words) if own == wanted] or [
                at for at, own in enumerate(words) if own[: len(wanted)] == wanted
            ]
            if len(found) != 1:
                raise ExchangeError(
                    f"{self.path} has no single column {name.strip()!r}; correct `{flag}`. "
                    f"Its columns: {some(self.labels, 12)}."
                )
            columns += found
        return columns


def read_table_text(path: Path, max_bytes: int, max_rows: int, code_page: str | None = None) -> str:
    raw = read_bytes(path, max_bytes, ExchangeError)
    if raw.startswith(_SPREADSHEET_MARKS):
        raise ExchangeError(f"{path} is a workbook; save its sheet as CSV.")
    text = decode_text(raw, code_page).replace("\u200b", "").replace("\ufeff", "")
    if text.count("\n") > max_rows + MAX_LINES_ABOVE_HEADER:
        raise ExchangeError(f"{path} is past the limit of {max_rows:,} rows.")
    return text


def find_table(
    path: Path, text: str, score: Callable[[list[str]], int], enough: int, lines_above: int = 0
) -> Table | None:
    """The table below the line whose cells score highest; the first to score `enough` ends it."""
    best: tuple[int, str, Row, int] | None = None
    for above, line in enumerate(islice(_LINE.finditer(text), MAX_LINES_ABOVE_HEADER), lines_above):
        content = line[0][:_LONGEST_HEADER].lstrip("#%")
        if content.startswith("!") and "," not in content and "\t" not in content:
            content = content[1:]
        for delimiter in (mark for mark in _DELIMITERS if mark in content):
            header = next(split_rows(path, content, delimiter, above), Row(0, []))
            if delimiter == " ":
                header = Row(header.line, _rejoin_units(header.cells))
            if (points := score(header.cells)) > (best[0] if best else 0):
                best = points, delimiter, header, line.end()
        if best and best[0] >= enough:
            break
    if best is None:
        return None
    _, delimiter, header, end = best
    return _with_units_row(Table(path, delimiter, header, header.cells, text[end:], header.line))


def headerless_table(path: Path, text: str) -> Table | None:
    """The table from its first row of numbers, with the columns labelled by their numbers."""
    for above, line in enumerate(islice(_LINE.finditer(text), MAX_LINES_ABOVE_HEADER)):
        for delimiter in (mark for mark in _DELIMITERS if mark in line[0]):
            cells = next(split_rows(path, line[0], delimiter, above), Row(0, [])).cells
            filled = [cell for cell in cells if cell]
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
            if numbers >= max(1, len(filled) - 1) and not line[0].startswith(COMMENT_MARKS):
                labels = [f"column {number + 1}" for number in range(len(filled))]
                return Table(path, delimiter, Row(0, labels), labels, text[line.start() :], above)
    return None


def split_rows(path: Path, text: str, delimiter: str, lines_above: int) -> Iterator[Row]:
    lines = (line[0].strip() if delimiter == " " else line[0] for line in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(trimmed := list(map(str.strip, cells))):
                yield Row(lines_above + reader.line_num, trimmed)
    except csv.Error as cause:
        raise ExchangeError(
            f"{path}, line {lines_above + reader.line_num}: {cause}, so it is damaged; save it "
            "again as CSV."
        ) from None


def _rejoin_units(words: list[str]) -> list[str]:
    """In a header set out with spaces, 'x (mm)' is one column."""
    return [cell for cell in re.split(r" (?![(\[])", " ".join(words)) if cell]


def _with_units_row(table: Table) -> Table:
    row = next(split_rows(table.path, table.body, table.delimiter, table.lines_above), None)
    if row is None or any(character.isdigit() for character in "".join(row.cells)):
        return table
    known = METRES | DEGREES | HERTZ
    units = [c if find_unit(c, known) or words_of(c) == ["db"] else "" for c in row.cells]
    if not any(units):
        return table
    units += [""] * len(table.labels)
    labels = [
        label if words_of(label)[-1:] == words_of(unit) else f"{label} {unit}".strip()
        for label, unit in zip(table.labels, units, strict=False)
    ]
    body = table.body.split("\n", row.line - table.lines_above)[row.line - table.lines_above :]
    return Table(table.path, table.delimiter, table.header, labels, "".join(body), row.line)
