"""One long table, with a row for each point and frequency, in any order."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from scans.conventions import FloatArray, IndexArray
from scans.exchange.axes import in_stored_order
from scans.exchange.csv_trace import (
    check_ending,
    data_rows,
    frequency_column,
    header_score,
    sweep_columns,
    sweep_values,
)
from scans.exchange.errors import ExchangeError
from scans.exchange.forms import paired, settle_form
from scans.exchange.gaps import planned_grid, stated_band
from scans.exchange.labels import units_of
from scans.exchange.position_table import (
    COUNTER,
    coordinate_columns,
    overlooked,
    place_columns,
    read_position_table,
)
from scans.exchange.source import ForeignScan, ImportOptions, Placement, SweepBlocks
from scans.exchange.table import Row, Table, find_table, read_table_text
from scans.exchange.table_numbers import read_numbers
from scans.exchange.traces import parts_of, without_phase
from scans.exchange.units import words_of

MAX_LONG_TABLE_BYTES = 2_000_000_000
MAX_LONG_TABLE_ROWS = 20_000_000

_ROWS_AT_ONCE = 50_000


def read_long_table(path: Path, options: ImportOptions) -> ForeignScan:
    text = read_table_text(path, MAX_LONG_TABLE_BYTES, MAX_LONG_TABLE_ROWS)
    named = [words_of(name) for name in [options.frequencies_name] if name]
    table = find_table(
        path,
        text,
        lambda cells: header_score(cells) + 2 * any(words_of(cell) in named for cell in cells),
        enough=4,
    )
    frequency = frequency_column(table, options) if table else None
    if table is None or frequency is None:
        raise ExchangeError(
            f"{path} is damaged, or has no header row that names a frequency and a sweep, such as "
            "'x_mm,y_mm,z_mm,freq_Hz,S21_re,S21_im'. A table of positions goes after `--positions`."
        )
    sweep, parameter = sweep_columns(table, options)
    taken = [frequency[0], *sweep]
    outside = options.positions is not None
    inner = replace(options, positions_name=None, coordinates=None) if outside else options
    coordinates = coordinate_columns(table, taken, inner)
    counter = None if coordinates else _counter_column(table, taken)
    columns = {at: (label.unit, units_of(label.kind)) for at, label in coordinates.items()}
    columns |= (
        dict([frequency]) if counter is None else {counter: (None, {"": 1.0})} | dict([frequency])
    )

    numbers, parts, seen = [], [], dict[tuple[str, ...], Row]()
    rows, last = data_rows(table, table.rows()), list[Row]()
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        values, units = read_numbers(table, chunk, columns)
        columns = {
            at: (u, known) for (at, (_, known)), u in zip(columns.items(), units, strict=True)
        }
        numbers.append(values)
        parts.append(sweep_values(table, chunk, sweep))
        seen |= {tuple(map(row.cell, coordinates)): row for row in chunk[:: 1 + len(chunk) // 999]}
        last = chunk
    if not last:
        raise ExchangeError(f"{path} holds no data: it is empty or truncated. Save it again.")
    check_ending(table, last)

    values = np.concatenate(numbers)
    layout = gather(path, values[:, :-1], values[:, -1])
    where = f"column {table.labels[frequency[0]]} of {path.name}"
    band = stated_band(path, where, values[layout[0], -1], units[-1], options)
    if counter is not None:
        layout = layout[np.argsort(values[layout[:, 0], 0], kind="stable")]
    if coordinates and not outside:
        placement = place_columns(
            table, coordinates, values[layout[:, 0], :-1], units[:-1], options
        )
        others = [
            at for at in range(len(table.labels)) if header_score(["f", table.labels[at]]) > 2
        ]
        doubts = overlooked(table, list(seen.values()), coordinates, taken + others, options)
        placement.warnings.extend(doubts)
    else:
        placement = _outside_positions(path, len(layout), options)

    names = [table.labels[at] for at in sweep]
    what = f"column{'s' * (len(names) > 1)} {' and '.join(names)}"
    first, *second = np.concatenate(parts, axis=1)[:, layout]
    if second:
        pairs = paired(first.real, second[0].real)
        form = settle_form(path, what, parts_of(names), pairs, options.form)
        s21, how, warnings = form.to_complex(pairs), str(form), form.warnings
    else:
        s21, how, warnings = first, "complex numbers", ()
    if not s21.imag.any():
        raise without_phase(path, what)
    source = f"{parameter}, {what}; {how}"
    sweeps = SweepBlocks([s21], parameter.name, source, [*parameter.warnings, *warnings])
    return ForeignScan.of(placement, band, sweeps)


def gather(path: Path, keys: FloatArray, frequencies: FloatArray) -> IndexArray:
    """The row of each point and frequency, shape (N, K). Points are in order of first mention.

    Rows with equal `keys` are one point's. With no keys, each repeat of a frequency is the next's.
    """
    band, column = np.unique(frequencies, return_inverse=True)
    if keys.shape[1]:
        _, first, point = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        point = np.argsort(np.argsort(first))[point.ravel()]
    else:
        by_frequency = np.argsort(column, kind="stable")
        point = np.empty_like(column)
        point[by_frequency] = np.arange(len(column)) - np.searchsorted(
            column[by_frequency], column[by_frequency]
        )
    slots = point * len(band) + column
    rows = np.argsort(slots, kind="stable")
    if (twice := np.flatnonzero(np.diff(slots[rows]) == 0)).size:
        row = rows[twice[0] + 1]
        raise ExchangeError(
            f"{path} is ambiguous: data row {row + 1:,} gives the frequency {frequencies[row]:g} "
            "a second time for its position. Keep one polarization, parameter or repeat in a table."
        )
    counts = np.bincount(point)
    if (counts != len(band)).any():
        odd = int(np.argmax(counts != np.median(counts)))
        raise ExchangeError(
            f"{path} is truncated or damaged: the point first given in data row "
            f"{np.argmax(point == odd) + 1:,} has {counts[odd]:,} of the table's {len(band):,} "
            "frequencies. Every point needs the same ones."
        )
    return rows.reshape(-1, len(band))


def _counter_column(table: Table, taken: list[int]) -> int | None:
    """The column that numbers the points, as opposed to the rows."""
    for at, label in enumerate(table.labels):
        match = COUNTER.fullmatch("".join(words_of(label)))
        if at not in taken and match and match[1]:
            return at
    return None


def _outside_positions(path: Path, points: int, options: ImportOptions) -> Placement:
    if options.positions is not None:
        table = read_position_table(options.positions, options.position_unit, None, options)
        placement: Placement = table
    elif options.plan is not None:
        placement = in_stored_order(planned_grid(options.plan), options.axes)
    else:
        raise ExchangeError(
            f"{path} has no columns of coordinates. If it is one point's sweep, import the folder "
            "that holds them all; otherwise give `--positions-name`, `--positions` or `--plan`."
        )
    if placement.positions_m.size != 3 * points:
        raise ExchangeError(
            f"{path} holds {points:,} points, and there are {placement.positions_m.size // 3:,} "
            "positions; check that they belong together."
        )
    return placement
