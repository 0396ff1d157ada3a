"""A table of positions, as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError
from scans.exchange.table_numbers import Cell, read_numbers
from scans.exchange.touchstone import TOUCHSTONE_SUFFIX
from scans.exchange.units import METRES, find_unit, to_metres, words_of
from scans.text import decode_text, read_bytes

MAX_TABLE_BYTES = 200_000_000
MAX_TABLE_ROWS = 2_000_000

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MAX_LINES_ABOVE_HEADER = 100
_FILLER_WORDS = {"pos", "position", "coord", "coordinate", "axis", "probe"}
_FILE_HEADERS = (r"(touchstone|s\dp|data)?(file(name|path)?s?)", r"path|name|touchstone|s\dp")
_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, eq=False)
class PositionTable:
    """`files` is None where the table has no file column."""

    positions_m: FloatArray
    files: list[str] | None
    warnings: list[str]


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_position_table(
    path: Path, unit: str | None = None, code_page: str | None = None
) -> PositionTable:
    """Rows keep their order. `unit` overrules the headers; `code_page` serves unless Unicode."""
    raw = read_bytes(path, MAX_TABLE_BYTES, ExchangeError)
    if raw.startswith(_SPREADSHEET_MARKS):
        raise ExchangeError(f"{path} is a workbook; save its sheet as CSV.")
    text = decode_text(raw, code_page)
    if text.count("\n") > MAX_TABLE_ROWS + _MAX_LINES_ABOVE_HEADER:
        raise ExchangeError(f"{path} is past the limit of {MAX_TABLE_ROWS:,} rows.")
    delimiter, header, rows = _find_header(path, text)
    columns, stated = _axis_columns(path, header)
    if rows and all(units := [find_unit(rows[0].cell(column), METRES) for column in columns]):
        stated, rows = units, rows[1:]
    file_column = _file_column(header, rows)
    rows = [row for row in rows if _holds_a_point(row, header, columns, file_column)]
    if not rows:
        raise ExchangeError(f"{path} has a header but no positions; add a row for each point.")
    _check_widths(path, header, rows)

    cells = [Cell(row.line, row.cell(column)) for row in rows for column in columns]
    positions, stated = read_numbers(path, cells, delimiter, stated)
    positions_m, warnings = to_metres(path, positions, stated, unit)
    if file_column is None:
        return PositionTable(positions_m, None, warnings)
    for row in rows:
        if not row.cell(file_column):
            raise ExchangeError(f"{path}, line {row.line}: the file name is missing; add it.")
    return PositionTable(positions_m, [row.cell(file_column) for row in rows], warnings)


def write_position_table(path: Path, files: Sequence[str], positions_m: FloatArray) -> None:
    with path.open("x", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream)
        table.writerow(["file", "x_m", "y_m", "z_m"])
        table.writerows([name, *xyz] for name, xyz in zip(files, positions_m.tolist(), strict=True))


def _find_header(path: Path, text: str) -> tuple[str, _Row, list[_Row]]:
    """The delimiter, the first row that names x, y and z, and the rows below it."""
    lines = text.split("\n", _MAX_LINES_ABOVE_HEADER)
    for above, line in enumerate(lines[:_MAX_LINES_ABOVE_HEADER]):
        for delimiter in _DELIMITERS:
            header = next(_rows(path, line[:10_000].lstrip("#%"), delimiter, above), _Row(0, []))
            if delimiter == " ":
                header = _Row(header.line, _rejoin_units(header.cells))
            if {found[0] for cell in header.cells if (found := _axis(cell))} == set("xyz"):
                body = "\n".join(lines[above + 1 :])
                return delimiter, header, list(_rows(path, body, delimiter, above + 1))
    raise ExchangeError(
        f"{path} has no header row that names the columns x, y and z; "
        "begin it with one such as 'file,x_mm,y_mm,z_mm'."
    )


def _rows(path: Path, text: str, delimiter: str, lines_above: int) -> Iterator[_Row]:
    lines = (line.strip() if delimiter == " " else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [cell.replace("\u200b", "").replace("\ufeff", "").strip() for cell in cells]
            if any(trimmed):
                yield _Row(lines_above + reader.line_num, trimmed)
    except csv.Error as cause:
        raise ExchangeError(
            f"{path}, line {lines_above + reader.line_num}: {cause}; save it again as CSV."
        ) from None


def _rejoin_units(words: list[str]) -> list[str]:
    """In a header set out with spaces, 'x (mm)' is one column."""
    return [cell for cell in re.split(r" (?![(\[])", " ".join(words)) if cell]


def _axis(header: str) -> tuple[str, str | None] | None:
    """The axis that a header names, and its unit if it gives one."""
    words = [word for word in words_of(header) if word not in _FILLER_WORDS]
    if len(words) == 3 and words[1] in ("in", "en"):
        del words[1]
    match = re.fullmatch(r"(?:pos)?([xyz])(?:pos)?(\w*)", "".join(words))
    if match is None:
        return None
    unit = find_unit(match[2], METRES)
    return (match[1], unit) if unit or not match[2] else None


def _axis_columns(path: Path, header: _Row) -> tuple[list[int], list[str | None]]:
    found = [(column, *axis) for column, cell in enumerate(header.cells) if (axis := _axis(cell))]
    columns, units = [], []
    for wanted in "xyz":
        (column, unit), *others = [(c, unit) for c, axis, unit in found if axis == wanted]
        if others:
            raise ExchangeError(
                f"{path} is ambiguous: {header.cells[column]!r} and "
                f"{header.cells[others[0][0]]!r} both give {wanted}; rename one."
            )
        columns.append(column)
        units.append(unit)
    return columns, units


def _file_column(header: _Row, rows: list[_Row]) -> int | None:
    """The column of Touchstone names in whatever language, or else the one headed as such."""
    names = ["".join(words_of(cell)) for cell in header.cells]
    headed = [c for form in _FILE_HEADERS for c, n in enumerate(names) if re.fullmatch(form, n)]
    holding = [
        column
        for column in dict.fromkeys([*headed, *range(len(names))])
        if any(TOUCHSTONE_SUFFIX.search(row.cell(column)) for row in islice(rows, 10))
    ]
    return next(iter(holding + headed), None)


def _holds_a_point(row: _Row, header: _Row, columns: list[int], file_column: int | None) -> bool:
    """Comments, footnotes and the repeated header of joined tables do not."""
    if file_column is not None and TOUCHSTONE_SUFFIX.search(name := row.cell(file_column)):
        return not re.match(r"[#!%]\s", name if file_column == 0 else row.cells[0])
    if row.cells[0].startswith(("#", "!", "%")) or row.cells == header.cells:
        return False
    return any(row.cell(column) for column in columns)


def _check_widths(path: Path, header: _Row, rows: list[_Row]) -> None:
    """An unquoted comma in a name or a number would shift the columns."""
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise ExchangeError(
                f"{path}, line {row.line}: there are more cells than headers, so the columns are "
                "ambiguous; put names and numbers that contain the separator in quotes."
            )
