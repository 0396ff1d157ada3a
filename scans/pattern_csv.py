"""The rows of a probe's pattern file, as people and spreadsheets save it."""

import csv
import difflib
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray, FloatArray, IndexArray
from scans.errors import ToricscanError
from scans.exchange.units import HERTZ, words_of
from scans.text import decode_text, read_bytes

MAX_PATTERN_BYTES = 100_000_000
MAX_PATTERN_ROWS = 2_000_000

_MOST_TITLE_LINES = 100
_DEGREES = "(in)?deg(ree)?s?"
_HEADERS = {
    "azimuth_deg": f"az(imuth)?{_DEGREES}",
    "elevation_deg": f"el(ev(ation)?)?{_DEGREES}",
    "gain_db": "gain(in)?dbi?",
    "phase_deg": f"phase{_DEGREES}",
    "frequency_ghz": "freq(?:uency)?(?:in)?([kmg]?hz)",
}
_NEEDED = ("azimuth_deg", "elevation_deg", "gain_db")
_RANGES = {
    "azimuth_deg": (-360.0, 360.0),
    "elevation_deg": (-90.0, 90.0),
    "gain_db": (-math.inf, 100.0),
    "phase_deg": (-1e9, 1e9),
    "frequency_ghz": (1e-3, 2000.0),
}
_COMMENT = re.compile(r"\s*(?!#N/A|#[\w/]+[!?])[#%!]")  # a spreadsheet's #DIV/0! is not one
_UNIT = re.compile(rf"\W*({_DEGREES}|dbi?|ghz)?\W*", re.IGNORECASE)
_PLAIN = str.maketrans({"−": "-", "–": "-", "‐": "-", ",": ".", "∞": "inf"} | dict.fromkeys(" °'"))


@dataclass(frozen=True, eq=False)
class PatternRows:
    """An entry for each row. `frequencies_hz` is all 0 where the file has no such column."""

    lines: IndexArray
    azimuths_deg: FloatArray
    elevations_deg: FloatArray
    frequencies_hz: FloatArray
    gain: ComplexArray


def read_pattern_rows(path: Path) -> PatternRows:
    raw = read_bytes(path, MAX_PATTERN_BYTES)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ToricscanError(f"{path} is a workbook; save its sheet as CSV.")
    text = decode_text(raw).replace("\u200b", "").replace("\ufeff", "")
    if text.count("\n") > MAX_PATTERN_ROWS + _MOST_TITLE_LINES:
        raise ToricscanError(
            f"{path} is past the limit of {MAX_PATTERN_ROWS:,} rows; keep fewer angles or "
            "frequencies."
        )
    lines = text.split("\n")
    header_line, delimiter, header = _find_header(path, lines)
    columns = _columns(path, header)
    to_ghz = _frequency_scale(header, columns)
    numbers, table = [], []
    for line, cells in _data_rows(path, lines, header_line, delimiter, header, columns):
        numbers.append(line)
        table.append([_number(cells[column]) for column in columns.values()])
        if math.isnan(table[-1][0] + table[-1][1]):  # no need to read the rest of a wrong file
            break
    if not table:
        raise ToricscanError(f"{path} has a header but no gains; add a row for each direction.")
    values = dict(zip(columns, np.array(table).T, strict=True))
    if "frequency_ghz" in values:
        values["frequency_ghz"] *= to_ghz
    if "phase_deg" in values:  # a null has no phase
        values["phase_deg"][np.isneginf(values["gain_db"])] = 0.0
    for name, column in values.items():
        low, high = _RANGES[name]
        for row in np.flatnonzero(~((column >= low) & (column <= high)))[:1]:
            cells = _cells(lines[numbers[row] - 1], delimiter) + [""] * len(header)
            raise _bad_cell(path, numbers[row], name, cells[columns[name]].strip())
    return PatternRows(
        np.array(numbers),
        values["azimuth_deg"],
        values["elevation_deg"],
        np.round(1e9 * values.get("frequency_ghz", np.zeros(len(table)))),
        10 ** (values["gain_db"] / 20) * np.exp(1j * np.radians(values.get("phase_deg", 0.0))),
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.split(r"\s+(?![\s(\[])", line.strip())  # 'gain (dB)' is one cell
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))


def _spelling(cell: str) -> str:
    return "".join(words_of(cell.replace("°", " deg")))


def _column_name(cell: str) -> str | None:
    spelling = _spelling(cell)
    return next((name for name, form in _HEADERS.items() if re.fullmatch(form, spelling)), None)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of the first line that names the needed columns, its delimiter and its cells."""
    fewest_missing = list(_NEEDED)
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        for delimiter in "\t;,| ":
            header = _cells(line[:2000].lstrip("#%! "), delimiter)
            named = set(map(_column_name, header))
            if not (missing := [name for name in _NEEDED if name not in named]):
                return number, delimiter, header
            fewest_missing = min(fewest_missing, missing, key=len)
    raise ToricscanError(
        f"{path} has no column headed {' or '.join(fewest_missing)}; begin it with the row "
        "'azimuth_deg,elevation_deg,gain_db,phase_deg', and give the values in those units."
    )


def _columns(path: Path, header: list[str]) -> dict[str, int]:
    """Where each quantity stands, in the order of `_HEADERS`."""
    found: dict[str, int] = {}
    for column, cell in enumerate(header):
        if name := _column_name(cell):
            if name in found:
                raise ToricscanError(f"{path} has two columns for {name}; remove one.")
            found[name] = column
    others = {_spelling(cell): cell.strip() for cell in header if not _column_name(cell)}
    for name, stem in (("phase_deg", "phase"), ("frequency_ghz", "freq")):
        # Passing over such a column would silently give another pattern.
        alike = [spelling for spelling in others if stem in spelling]
        alike += difflib.get_close_matches(_spelling(name), others, cutoff=0.75)
        if alike and name not in found:
            raise ToricscanError(
                f"{path} has a column {others[alike[0]]!r}; head it {name} and give it in that "
                "unit, or remove it."
            )
    return {name: found[name] for name in _HEADERS if name in found}


def _frequency_scale(header: list[str], columns: dict[str, int]) -> float:
    """From the unit that the header states to gigahertz."""
    spelling = _spelling(header[columns["frequency_ghz"]]) if "frequency_ghz" in columns else ""
    match = re.fullmatch(_HEADERS["frequency_ghz"], spelling)
    return {unit.lower(): hz / 1e9 for unit, hz in HERTZ.items()}[match[1]] if match else 1.0


def _data_rows(
    path: Path,
    lines: list[str],
    header_line: int,
    delimiter: str,
    header: list[str],
    columns: dict[str, int],
) -> Iterator[tuple[int, list[str]]]:
    """All but blank rows, comments, units, footnotes and the repeated header of joined tables."""
    width, azimuth = len(header), columns["azimuth_deg"]
    for number, line in enumerate(lines[header_line:], header_line + 1):
        cells = _cells(line, delimiter)
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        if _COMMENT.match(cells[0]) or cells[azimuth] == header[azimuth]:
            continue
        if number == header_line + 1 and all(_UNIT.fullmatch(cells[c]) for c in columns.values()):
            continue
        if not cells[columns["elevation_deg"]].strip() or not cells[azimuth].strip():
            filled = [cell for column in columns.values() if (cell := cells[column].strip())]
            if len(filled) <= 1 and all(math.isnan(_number(cell)) for cell in filled):
                continue
        if len(cells) > width and "".join(cells[width:]).strip():
            raise ToricscanError(
                f"{path}, line {number}: there are more cells than headers; with decimal commas, "
                "part the columns with semicolons."
            )
        yield number, cells


def _number(cell: str) -> float:
    """NaN for anything else. No angle or gain has thousands, so a comma is a decimal one."""
    try:
        return float(cell)
    except ValueError:
        try:
            return float(unicodedata.normalize("NFKC", cell[:100]).translate(_PLAIN))
        except ValueError:
            return math.nan


def _bad_cell(path: Path, line: int, name: str, cell: str) -> ToricscanError:
    low, high = _RANGES[name]
    if math.isnan(_number(cell)):
        problem = f"is {cell[:30]!r}, which is not a number" if cell else "is missing"
        cure = "give a number, or -inf for a null" if name == "gain_db" else "give a number"
    else:
        problem = f"is {cell[:30]}, outside {low:g} to {high:g}"
        cure = "elevation is 90° less θ" if name == "elevation_deg" else "check its unit"
    return ToricscanError(f"{path}, line {line}: {name} {problem}; {cure}.")
