"""Run a study by its name, and write its picture and its table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from processing.studies import accuracy, gain, parametric, scenes, setups, villarceau
from processing.studies.readings import Row
from processing.studies.setups import Progress, Setup
from processing.threads import serial_blas
from scans.errors import ToricscanError
from scans.plan_file import PlanSource, load_plan
from toricscan.api.assessment import assess_plan
from toricscan.presentation.output import OutputError, check_output, replacing
from toricscan.presentation.tables import write_csv
from toricscan.studies import curves, diagrams
from toricscan.studies.style import DPI, STYLE

_SIGNIFICANT_DIGITS = 8


@dataclass(frozen=True)
class StudyResult:
    """`rows` are those of the table, as dictionaries by column."""

    picture: Path
    table: Path
    rows: tuple[Row, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Study:
    paper: Setup
    work: Callable[[Setup, Progress], Iterable[Any]]
    draw: Callable[[Setup, Sequence[Any]], Figure]
    rows: Callable[[Setup, Sequence[Any]], Iterable[Row]] = lambda _, rows: rows
    sets_own_points: bool = False


_STUDIES = {
    "samples": _Study(
        setups.FIGURES_3_AND_6, parametric.against_points, curves.samples, sets_own_points=True
    ),
    "modes": _Study(setups.FIGURE_4, parametric.against_modes, curves.modes),
    "gain": _Study(setups.FIGURE_5, gain.beams, curves.gain, gain.rows),
    "geometries": _Study(setups.FIGURES_3_AND_6, parametric.against_geometry, curves.geometries),
    "single-path": _Study(
        setups.FIGURES_7_AND_8, scenes.lone_paths, diagrams.lone_paths, scenes.rows
    ),
    "multipath": _Study(
        setups.FIGURE_9,
        scenes.subtracted_paths,
        diagrams.subtracted_paths,
        partial(scenes.rows, with_refined=True),
    ),
    "accuracy": _Study(
        setups.FIGURE_9,
        accuracy.against_points_snr_and_elevation,
        curves.accuracy,
        sets_own_points=True,
    ),
    "villarceau": _Study(setups.FIGURES_7_AND_8, villarceau.against_elevation, curves.villarceau),
}


def run_study(
    name: str,
    out_dir: Path | str,
    plan: PlanSource | None = None,
    *,
    progress: Progress | None = None,
) -> StudyResult:
    """Write `name`.png and `name`.csv into `out_dir`, which is made if need be.

    The names are samples, modes, gain, geometries, single-path, multipath, accuracy and
    villarceau. A plan's array, sweep and scene paths take the place of the paper's.
    """
    if name not in _STUDIES:
        raise ToricscanError(f"There is no study {name!r}; choose one of {', '.join(_STUDIES)}.")
    study = _STUDIES[name]
    setup = study.paper
    if plan is not None:
        plan = load_plan(plan)
        setup = setup.with_plan(plan)
        if name == "accuracy":
            seconds = assess_plan(plan).duration_s / plan.geometry.point_count
            setup = replace(setup, seconds_per_point=seconds)
    picture, table = _outputs(Path(out_dir), name)
    with serial_blas():
        results = list(study.work(setup, progress or (lambda done, total: None)))
    rows = tuple(study.rows(setup, results))
    # Scripts read these, and a byte-order mark would change the name of their first column.
    write_csv(table, rows[0], map(_shortened, rows), for_excel=False)
    with replacing(picture) as draft, mpl.rc_context(STYLE):
        study.draw(setup, results).savefig(draft, dpi=DPI)
    return StudyResult(picture, table, rows, () if study.sets_own_points else _warnings(setup))


def _outputs(folder: Path, name: str) -> tuple[Path, Path]:
    """Checked before the work, so that none is lost."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise OutputError(
            f"Cannot make the folder {folder}: {cause.strerror or cause}; name another."
        ) from cause
    picture, table = folder / f"{name}.png", folder / f"{name}.csv"
    check_output(picture)
    check_output(table)
    return picture, table


def _shortened(row: Row) -> Row:
    return {
        column: f"{value:z.{_SIGNIFICANT_DIGITS}g}" if isinstance(value, float) else value
        for column, value in row.items()
    }


def _warnings(setup: Setup) -> tuple[str, ...]:
    if not setup.sampling.is_sparse:
        return ()
    return (
        "The plan's array is sparse for the phase-mode method, so aliases fill its diagrams: "
        f"{setup.sampling.describe_counts()}. The samples study shows how many it needs.",
    )
