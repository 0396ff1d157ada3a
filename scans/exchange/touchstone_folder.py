"""A folder with one Touchstone file a point."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray, FloatArray
from scans.exchange.errors import ExchangeError
from scans.exchange.file_names import match_names, natural_order, touchstone_names
from scans.exchange.position_table import PositionTable, read_position_table, write_position_table
from scans.exchange.source import ForeignScan, ImportOptions, rows_per_block
from scans.exchange.touchstone import read_touchstone, write_touchstone
from scans.exchange.units import to_hertz
from scans.frequency_grid import same_grid
from scans.text import local_code_page, some

TABLE_NAME = "positions.csv"

# A table that is not Unicode is read in the first of these whose names are the folder's files.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp850", "cp852", "cp866", "mac-roman", "cp932", "gb18030", "cp949", "cp950", "cp874"),
)
# Printing rounds frequencies. This share of a step turns no delay in range by more than 0.4°.
_GRID_TOLERANCE_STEPS = 1e-3
_FILES_PER_BLOCK = 64


def read_folder(folder: Path, options: ImportOptions) -> ForeignScan:
    present, plan = touchstone_names(folder), options.plan
    if options.positions is None and plan is not None:
        names, warnings = natural_order(folder, present, plan.geometry.point_count)
        positions_m = plan.geometry.positions_m()
    else:
        table_path = options.positions or folder / TABLE_NAME
        if options.positions is None and not table_path.exists():
            raise ExchangeError(
                f"{folder} has no {TABLE_NAME} to say where each file was measured; give a table "
                "with `--positions`, or the torus with `--plan`."
            )
        table, names = _listed_files(folder, table_path, options.position_unit, present)
        positions_m, warnings = table.positions_m, table.warnings
        if unlisted := sorted(set(present) - set(names)):
            warnings.append(f"Not in {table_path.name}, and so left out: {some(unlisted)}.")
    paths = [folder / name for name in names]
    model, grid_hz = _usual_grid(paths, options)
    frequencies_hz, _ = to_hertz(model, grid_hz, "Hz", options.frequency_unit and "Hz")
    blocks = _blocks(paths, options, model, grid_hz)
    return ForeignScan(positions_m, frequencies_hz, blocks, warnings)


def write_folder(folder: Path, scan: ForeignScan, comment: str) -> None:
    digits = len(str(len(scan.positions_m)))
    names = [f"point_{number:0{digits}}.s2p" for number in range(1, len(scan.positions_m) + 1)]
    sweeps = (sweep for block in scan.blocks for sweep in block)
    for name, sweep in zip(names, sweeps, strict=True):
        write_touchstone(folder / name, scan.frequencies_hz, sweep, comment)
    write_position_table(folder / TABLE_NAME, names, scan.positions_m)


def _listed_files(
    folder: Path, path: Path, unit: str | None, present: list[str]
) -> tuple[PositionTable, list[str]]:
    """The table, and the file of each of its rows."""
    fewest_missing: list[str] | None = None
    for code_page in dict.fromkeys([local_code_page(), *_CODE_PAGES]):
        table = read_position_table(path, unit, code_page)
        if table.files is None:
            raise ExchangeError(f"{path} has no column of file names; add one headed 'file'.")
        found = match_names(table.files, present)
        missing = [name for name, file in zip(table.files, found, strict=True) if file is None]
        if not missing:
            names = [file for file in found if file]
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ExchangeError(f"{path} lists {some(twice)} more than once; correct it.")
            return table, names
        if fewest_missing is None or len(missing) < len(fewest_missing):
            fewest_missing = missing
        if "".join(missing).isascii():
            break  # no other code page can help
    raise ExchangeError(
        f"Listed in {path} but missing from {folder}: {some(fewest_missing or [])}. "
        "Restore what is missing, or remove its row."
    )


def _usual_grid(paths: list[Path], options: ImportOptions) -> tuple[Path, FloatArray]:
    """A file and its frequencies, by a vote of three, so that an odd first file takes the blame."""
    grids = [
        (path, read_touchstone(path, options.parameter, options.frequency_unit)[0])
        for path in paths[:3]
    ]
    return max(grids, key=lambda one: sum(_fits_grid(one[1], other) for _, other in grids))


def _fits_grid(model_hz: FloatArray, other_hz: FloatArray) -> bool:
    step_hz = np.ptp(model_hz) / (len(model_hz) - 1) if len(model_hz) > 1 else model_hz[0] * 1e-3
    return same_grid(model_hz, other_hz, relative=0, absolute_hz=_GRID_TOLERANCE_STEPS * step_hz)


def _blocks(
    paths: list[Path], options: ImportOptions, model: Path, grid_hz: FloatArray
) -> Iterator[ComplexArray]:
    step = min(_FILES_PER_BLOCK, rows_per_block(len(grid_hz)))
    for start in range(0, len(paths), step):
        block = paths[start : start + step]
        yield np.array([_sweep(path, options, model, grid_hz) for path in block])


def _sweep(path: Path, options: ImportOptions, model: Path, grid_hz: FloatArray) -> ComplexArray:
    frequencies_hz, values = read_touchstone(path, options.parameter, options.frequency_unit)
    if not _fits_grid(grid_hz, frequencies_hz):
        cut_short = _fits_grid(grid_hz[: len(frequencies_hz)], frequencies_hz)
        raise ExchangeError(
            f"{path} {'is truncated' if cut_short else 'has a different frequency grid'}: "
            f"{_contrast(frequencies_hz, grid_hz)} in {model.name}. All files need the same "
            "frequencies; replace this one, or remove its row from the table."
        )
    if len(values) > 2 and not values.imag.any() and (np.abs(values) > 0).any():
        raise ExchangeError(
            f"{path} has no phase in {options.parameter}, so it holds magnitudes only; finding "
            "directions needs the phase too. Save it again, or choose another `--parameter`."
        )
    return values


def _contrast(odd_hz: FloatArray, usual_hz: FloatArray) -> str:
    if len(odd_hz) != len(usual_hz):
        return f"it has {len(odd_hz)} frequencies, against {len(usual_hz)}"
    row = int(np.abs(odd_hz - usual_hz).argmax())
    return (
        f"frequency {row + 1} is {odd_hz[row] / 1e9:.10g} GHz, against {usual_hz[row] / 1e9:.10g}"
    )
