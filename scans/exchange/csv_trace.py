"""One point's sweep as an analyzer's CSV, or as any table with a header.

scikit-rf's readers for these take one model's layout each, and pass over a file that is cut short.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray
from scans.exchange.errors import ExchangeError
from scans.exchange.forms import paired
from scans.exchange.labels import coordinate_of, frequency_of, sweep_label
from scans.exchange.source import ImportOptions
from scans.exchange.table import COMMENT_MARKS, Row, Table, find_table, headerless_table
from scans.exchange.table_numbers import Column, read_numbers
from scans.exchange.touchstone import check_last_number
from scans.exchange.traces import (
    Parameter,
    Trace,
    find_trace,
    parameter_of,
    parts_of,
    without_phase,
)
from scans.exchange.units import HERTZ, find_unit, words_of
from scans.text import some

# A spreadsheet pads these lines with separators, and may quote them.
_BEGIN = re.compile(r'^[ \t,;"]*BEGIN\b.*\n', re.MULTILINE | re.IGNORECASE)
_END = re.compile(r'^[ \t,;"]*END[ "]*(?:[\t,;].*)?$', re.MULTILINE | re.IGNORECASE)
_FIELDFOX = re.compile(r"^! ?(DATA UNIT|FREQ UNIT|DATA) (.*)", re.MULTILINE)
_FIXED_FORMS = {
    ("real", "imaginary"): "ri",
    ("db", "deg"): "db-deg",
    ("linear", "deg"): "mag-deg",
    ("magnitude", "deg"): "mag-deg",
}
_MAX_BLOCKS = 500


def read_csv_trace(path: Path, text: str, options: ImportOptions) -> Trace:
    blocks = list(_keysight_blocks(path, text))
    tables = blocks or [_plain_table(path, text, options)]
    labels = [label for table in tables for label in table.labels]
    homes = [(table, at) for table in tables for at in range(len(table.labels))]
    chosen, parameter = sweep_columns(replace(tables[0], labels=labels), options, bare=True)

    # Each channel has a block of its own, so a level and its phase may lie in two.
    frequencies, unit, parts = None, None, []
    for table in dict.fromkeys(homes[at][0] for at in chosen):
        rows = list(data_rows(table, table.rows()))
        own = [homes[at][1] for at in chosen if homes[at][0] is table]
        if not rows:
            raise ExchangeError(f"{path} holds no data: it is empty or truncated. Save it again.")
        if not blocks:
            check_ending(table, rows)
        parts += sweep_values(table, rows, own)
        if (column := frequency_column(table, options)) is not None:
            values, (unit,) = read_numbers(table, rows, dict([column]))
            if frequencies is not None and not np.array_equal(frequencies, values[:, 0]):
                raise ExchangeError(f"{path}: the two parts of its trace differ in frequencies.")
            frequencies = values[:, 0]
    if len({len(part) for part in parts}) > 1:
        raise ExchangeError(f"{path} is damaged: the two parts of its trace differ in length.")
    names = [labels[at] for at in chosen]
    what = f"column{'s' * (len(names) > 1)} {' and '.join(names)}"
    if len(parts) == 1:
        if not parts[0].imag.any():
            raise without_phase(path, what)
        return Trace(parameter, frequencies, unit, parts[0], what)
    named = parts_of(names)
    by_vendor = blocks or ":" in names[0]
    form = _FIXED_FORMS.get((str(named[0]), str(named[1]))) if by_vendor else None
    return Trace(parameter, frequencies, unit, paired(*np.real(parts)), what, named, form)


def header_score(cells: list[str]) -> int:
    """Two for a frequency, and one for each of two parts of a sweep. A header has no numbers."""
    sweeps = sum(bool(label.parameter or label.part) for label in map(sweep_label, cells[:1000]))
    frequency = any(frequency_of(cell) for cell in cells[:1000])
    numbers = any(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", cell, re.I) for cell in cells[1:])
    if numbers or len(cells) < 2 or (sweeps < 2 and not frequency):
        return 0
    return 2 * frequency + min(sweeps, 2)


def frequency_column(table: Table, options: ImportOptions) -> tuple[int, Column] | None:
    if options.frequencies_name is not None:
        at = table.named(options.frequencies_name, "--frequencies-name")[0]
        return at, (find_unit((words_of(table.labels[at]) or [""])[-1], HERTZ), HERTZ)
    found = [(at, one[0]) for at, label in enumerate(table.labels) if (one := frequency_of(label))]
    if len({table.labels[at] for at, _ in found}) > 1:
        raise ExchangeError(
            f"{table.path} is ambiguous: {some(table.labels[at] for at, _ in found)} could each "
            "be the frequency; choose with `--frequencies-name`."
        )
    return (found[0][0], (found[0][1], HERTZ)) if found else None


def sweep_columns(
    table: Table, options: ImportOptions, *, bare: bool = False
) -> tuple[list[int], Parameter]:
    """With `bare`, two columns beside the frequency are the sweep, whatever their headers."""
    if options.s21_name is not None:
        columns = table.named(options.s21_name, "--s21-name")
        if len(columns) > 2:
            raise ExchangeError(f"--s21-name takes 1 or 2 names, not {options.s21_name}.")
        return columns, parameter_of([table.labels[at] for at in columns], options)
    labels = [
        "" if (one := coordinate_of(label)) and one.kind != "angle" else label
        for label in table.labels
    ]
    rest = [at for at, label in enumerate(labels) if label and not frequency_of(label)]
    twins = len(rest) == 2 and labels[rest[0]] == labels[rest[1]]
    if twins:
        labels[rest[1]] = ""
    columns, parameter = find_trace(table.path, labels, options)
    if (twins and columns) or (
        bare and len(rest) == 2 and not any(sweep_label(labels[at]).parameter for at in rest)
    ):
        columns = rest
    if not columns:
        raise ExchangeError(
            f"{table.path} has no columns for {parameter}; choose another `--parameter`, or name "
            f"them with `--s21-name`. Its columns: {some(filter(None, table.labels), 12)}."
        )
    return columns, parameter


def data_rows(table: Table, rows: Iterable[Row]) -> Iterator[Row]:
    """Less comments, and notes of one cell."""
    for row in rows:
        first = row.cells[0]
        if not (first.startswith(COMMENT_MARKS) or (first[:1].isalpha() and _is_note(row))):
            table.check_width(row)
            yield row


def sweep_values(table: Table, rows: list[Row], columns: Collection[int]) -> list[ComplexArray]:
    """Each column's numbers. A lone one may hold complex ones, as Python or MATLAB print them."""
    at = next(iter(columns))
    if len(columns) == 1 and rows[0].cell(at).rstrip(")").endswith(("i", "j")):
        return [np.array([_complex(table, row, at) for row in rows])]
    values = read_numbers(table, rows, dict.fromkeys(columns, (None, {})))[0]
    return list(values.T.astype(complex))


def check_ending(table: Table, rows: list[Row]) -> None:
    """With no line end after it, the last number may have been cut short."""
    last = rows[-1].cells
    if last[-1] and table.body.endswith(last[-1]):
        check_last_number(table.path, [row.cell(len(last) - 1) for row in rows[-100:]])


def _is_note(row: Row) -> bool:
    return not any(cell[:1].isdigit() or cell[1:2].isdigit() for cell in row.cells[1:])


def _complex(table: Table, row: Row, column: int) -> complex:
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", row.cell(column).replace(" ", "")))
    except ValueError:
        raise ExchangeError(
            f"{table.path}, line {row.line}: {row.cell(column)[:30]!r} is not a complex number, "
            "so the file is damaged; save or copy it again."
        ) from None


def _plain_table(path: Path, text: str, options: ImportOptions) -> Table:
    if table := find_table(path, text, header_score, enough=4):
        return table
    table = headerless_table(path, text)
    if table is None or len(table.labels) not in (2, 3):
        raise ExchangeError(
            f"{path} is damaged, or has no header row that names a frequency and the two parts of "
            "a sweep, such as 'freq_Hz,S21_re,S21_im'."
        )
    if len(table.labels) == 2 and options.form is None:
        raise without_phase(path, "its second column")
    if len(table.labels) == 3:
        return replace(table, labels=["frequency", *table.labels[1:]])
    return table


def _keysight_blocks(path: Path, text: str) -> Iterator[Table]:
    """The tables between BEGIN and END. A FieldFox keeps their header in comments above."""
    start = 0
    for _ in range(_MAX_BLOCKS):
        if (begin := _BEGIN.search(text, start)) is None:
            return
        end = _END.search(text, begin.end())
        if end is None:
            raise ExchangeError(f"{path} is truncated: BEGIN has no END. Save or copy it again.")
        body, above = text[begin.end() : end.start()], text.count("\n", 0, begin.end())
        table = find_table(path, body, header_score, 2, above)
        if table is None and (said := dict(_FIELDFOX.findall(text, start, begin.start()))):
            first, *traces = said.get("DATA", "").split(",")
            units = said.get("DATA UNIT", "").split(",")
            units *= len(traces) // len(units)
            header = [
                f"{first} {said.get('FREQ UNIT', '')}",
                *(f"{name} {unit}" for name, unit in zip(traces, units, strict=False)),
            ]
            table = find_table(path, f"{','.join(header)}\n{body}", header_score, 2, above - 1)
        if table is None:
            raise ExchangeError(f"{path} is damaged: no header follows BEGIN. Save it again.")
        yield table
        start = end.end()
    raise ExchangeError(f"{path} is past the limit of {_MAX_BLOCKS} channels.")
