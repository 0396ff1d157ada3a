"""Numbers in a table's cells, with either decimal mark."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError
from scans.exchange.table import Row, Table
from scans.exchange.units import find_unit

_CELL = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)([^\W\d]*|°)")
# 1,250 or 1.250: one mark that may part either decimals or thousands.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
# Typeset minus signs; and spaces and apostrophes, which only ever part thousands.
_PLAIN = str.maketrans("−–‐", "---", " '’")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf(inity)?)", re.IGNORECASE)

# A column's unit, and the units that its cells may name. A sweep's columns have none, and only
# they may hold NaN.
Column = tuple[str | None, dict[str, float]]


class Cell(NamedTuple):
    line: int
    text: str


def read_numbers(
    table: Table, rows: Sequence[Row], columns: dict[int, Column]
) -> tuple[FloatArray, list[str | None]]:
    """These columns as an array with a row for each row, and each one's unit."""
    path, width = table.path, len(columns)
    units, known = [unit for unit, _ in columns.values()], [k for _, k in columns.values()]
    texts = [row.cell(column) for row in rows for column in columns]
    plain = _plain_numbers(texts, table.delimiter)
    if plain is not None and np.isfinite(plain.reshape(-1, width)[:, list(map(bool, known))]).all():
        return plain.reshape(-1, width), units

    cells = [Cell(rows[index // width].line, text) for index, text in enumerate(texts)]
    for index, cell in enumerate(cells):
        at = index % width
        text = unicodedata.normalize("NFKC", cell.text[:100]).translate(_PLAIN)
        if not known[at] and _NOT_FINITE.fullmatch(text):
            texts[index] = text
            continue
        match = _CELL.fullmatch(text)
        if match is None:
            raise _not_a_number(path, cell, "coordinate" if known[at] else "value")
        if match[2]:
            unit = find_unit(match[2], known[at])
            if unit is None or units[at] not in (None, unit):
                raise _not_a_number(path, cell)
            units[at] = unit
        texts[index] = match[1]
    return _marked_numbers(path, cells, texts, table.delimiter).reshape(-1, width), units


def _plain_numbers(texts: list[str], delimiter: str) -> FloatArray | None:
    """The quick way, for cells that are bare numbers with one decimal mark beyond doubt."""
    joined = "\n".join(texts)
    marks = [mark for mark in ".," if mark in joined]
    if len(marks) > 1 or "_" in joined:
        return None
    is_unusual = marks and marks[0] != ("," if delimiter == ";" else ".")
    if is_unusual and not any(_decimal_mark(text) == marks[0] for text in texts):
        return None
    with suppress(ValueError):
        return np.array(
            [text.replace(",", ".") for text in texts] if "," in marks else texts, float
        )
    return None


def _marked_numbers(path: Path, cells: list[Cell], texts: list[str], delimiter: str) -> FloatArray:
    decimal_marks = {mark for text in texts if (mark := _decimal_mark(text))}
    if not decimal_marks:
        decimal_marks = {"," if delimiter == ";" else "."}
        # With no other number to go by, only the mark that this kind of table uses is safe.
        may_group = False
    else:
        may_group = len(decimal_marks) == 1
    values = []
    for cell, text in zip(cells, texts, strict=True):
        mark = _decimal_mark(text)
        if either_way := _EITHER_WAY.fullmatch(text):
            if decimal_marks == {either_way[1]}:
                mark = either_way[1]
            elif not may_group:
                raise ExchangeError(
                    f"{path}, line {cell.line}: {cell.text} is ambiguous, as its "
                    f"'{either_way[1]}' may part decimals or thousands; save the table without "
                    "thousands separators, and with one decimal mark."
                )
        values.append(_value(path, cell, text, mark))
    return np.array(values)


def _decimal_mark(text: str) -> str | None:
    """The mark that this number alone proves to be the decimal one."""
    if "," not in text and "." not in text:
        return None
    if grouped := _GROUPED.fullmatch(text):
        if _EITHER_WAY.fullmatch(text):
            return None
        return "," if grouped[1] == "." else "."
    return "," if "," in text else "."


def _value(path: Path, cell: Cell, text: str, decimal_mark: str | None) -> float:
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != decimal_mark:
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise _not_a_number(path, cell) from None


def _not_a_number(path: Path, cell: Cell, what: str = "value") -> ExchangeError:
    problem = f"{cell.text[:30]!r} is not a number in its column's unit"
    return ExchangeError(
        f"{path}, line {cell.line}: {problem if cell.text else f'a {what} is missing'}; correct "
        "it, or copy the file again if it is damaged."
    )
