"""Numbers in a table's cells, with either decimal mark."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError
from scans.exchange.units import METRES, find_unit

_CELL = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)([^\W\d]*)")
# 1,250 or 1.250: one mark that may part either decimals or thousands.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
# Typeset minus signs; and spaces and apostrophes, which only ever part thousands.
_PLAIN = str.maketrans("−–‐", "---", " '’")


class Cell(NamedTuple):
    line: int
    text: str


def read_numbers(
    path: Path, cells: list[Cell], delimiter: str, units: list[str | None]
) -> tuple[FloatArray, list[str | None]]:
    """Cells in x, y, z order as an (N, 3) array, and each column's unit, which cells may give."""
    units, texts = list(units), []
    for index, cell in enumerate(cells):
        match = _CELL.fullmatch(unicodedata.normalize("NFKC", cell.text[:100]).translate(_PLAIN))
        if match is None:
            raise _not_a_number(path, cell)
        if match[2]:
            unit = find_unit(match[2], METRES)
            if unit is None or units[index % 3] not in (None, unit):
                raise _not_a_number(path, cell)
            units[index % 3] = unit
        texts.append(match[1])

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
    return np.reshape(values, (-1, 3)), units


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


def _not_a_number(path: Path, cell: Cell) -> ExchangeError:
    problem = f"{cell.text[:30]!r} is not a number in its column's unit"
    return ExchangeError(
        f"{path}, line {cell.line}: {problem if cell.text else 'a coordinate is missing'}; "
        "correct it."
    )
