"""A folder with one file a point: which files, and where each was measured."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from scans.exchange.axes import in_stored_order
from scans.exchange.errors import ExchangeError
from scans.exchange.file_names import (
    kinds_of_file,
    match_names,
    named_alone,
    natural_order,
    numbers_run_tube_first,
    sweep_file_names,
)
from scans.exchange.folder_sweeps import read_sweeps
from scans.exchange.gaps import planned_grid
from scans.exchange.name_positions import positions_in_names
from scans.exchange.position_table import is_position_table, read_position_table
from scans.exchange.source import ForeignScan, ImportOptions, Placement
from scans.exchange.touchstone_folder import TABLE_NAME
from scans.plan import Plan
from scans.text import local_code_page, some

# A table that is not Unicode is read in the first of these whose names are the folder's files.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp850", "cp852", "cp866", "mac-roman", "cp932", "gb18030", "cp949", "cp950", "cp874"),
)
_MOST_TABLES_TRIED = 20


def read_folder(folder: Path, options: ImportOptions) -> ForeignScan:
    present = sweep_file_names(folder)
    tables = [
        name
        for name in named_alone(present)[:_MOST_TABLES_TRIED]
        if name.lower() == TABLE_NAME or is_position_table(folder / name)
    ]
    given = options.positions and options.positions.resolve()
    if given and given.is_relative_to(folder.resolve()):
        tables.append(given.relative_to(folder.resolve()).as_posix())
    kinds = kinds_of_file(folder, [name for name in present if name not in tables])
    if options.axes is not None and (tables or given or options.plan is None):
        raise ExchangeError(
            "--axes is for a file of arrays, or a folder that only a plan places; leave it out."
        )

    if options.positions is not None:
        names, placement = _by_table(folder, options.positions, kinds, options)
    elif tables:
        names, placement = _by_table(folder, _own_table(folder, tables), kinds, options)
    elif options.axes is None and (named := positions_in_names(folder, kinds[0], options)):
        names, placement = named
    elif options.plan is not None:
        names, placement = _by_plan(folder, kinds[0], options.plan, options.axes)
    else:
        raise ExchangeError(
            f"{folder} has no {TABLE_NAME} to say where each file was measured; give a table with "
            "`--positions`, the torus with `--plan`, or the meaning of the numbers in the names "
            "with `--coordinates`."
        )
    return ForeignScan.of(placement, *read_sweeps([folder / name for name in names], options))


def _own_table(folder: Path, tables: list[str]) -> Path:
    tables = [name for name in tables if name.lower() == TABLE_NAME] or tables
    if len(tables) > 1:
        raise ExchangeError(
            f"{folder} is ambiguous: {some(tables)} could each give the positions; choose with "
            "`--positions`."
        )
    return folder / tables[0]


def _by_plan(
    folder: Path, present: list[str], plan: Plan, axes: str | None
) -> tuple[list[str], Placement]:
    names, warnings = natural_order(folder, present, plan.geometry.point_count, "the plan")
    if axes is None and numbers_run_tube_first(names, plan.geometry.shape):
        axes = "tube,azimuth"
    placement = in_stored_order(planned_grid(plan), axes)
    source = f"{placement.source}, with the files in natural order"
    return names, replace(placement, source=source, warnings=warnings)


def _by_table(
    folder: Path, path: Path, kinds: list[list[str]], options: ImportOptions
) -> tuple[list[str], Placement]:
    """The file of each of the table's rows."""
    fewest_missing: list[str] | None = None
    for code_page in dict.fromkeys([local_code_page(), *_CODE_PAGES]):
        table = read_position_table(path, options.position_unit, code_page, options)
        if table.files is None:
            names, warnings = natural_order(folder, kinds[0], len(table.positions_m), path.name)
            warnings.append(
                f"{path.name} has no column of file names, so its rows were given to the files "
                "in natural order."
            )
            return names, replace(table, warnings=table.warnings + warnings)
        for present in [*kinds, [name for kind in kinds for name in kind]]:
            found = match_names(table.files, present)
            missing = [name for name, file in zip(table.files, found, strict=True) if file is None]
            if not missing:
                names = [file for file in found if file]
                if twice := [name for name, count in Counter(names).items() if count > 1]:
                    raise ExchangeError(f"{path} lists {some(twice)} more than once; correct it.")
                if unlisted := sorted(set(present) - set(names)):
                    table.warnings.append(f"Not in {path.name}, and so left out: {some(unlisted)}.")
                return names, table
            if fewest_missing is None or len(missing) < len(fewest_missing):
                fewest_missing = missing
        if "".join(fewest_missing or []).isascii():
            break  # no other code page can help
    raise ExchangeError(
        f"Listed in {path} but missing from {folder}: {some(fewest_missing or [])}. "
        "Restore what is missing, or remove its row."
    )
