"""`toricscan path-loss`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from toricscan.cli.console import print_facts, print_json, print_table, progress_bar, say, warn
from toricscan.cli.equipment import (
    FacingOption,
    JsonOption,
    ProbeOption,
    RigOption,
    ScansArgument,
    SelfCalibrationOption,
    equipment_keywords,
)
from toricscan.cli.estimate import SchedulerOption, WorkersOption, number_table

if TYPE_CHECKING:
    from processing.results.path_loss import PathLoss

app = typer.Typer()


@app.command("path-loss")
def path_loss(
    scans: ScansArgument,
    distances: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Columns scan, distance_m. Default: the direct paths'."),
    ] = None,
    antenna_gain_db: Annotated[
        float, typer.Option(help="The gain that is still in the paths' powers.")
    ] = 0.0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The plot: .pdf, .png or .svg.")
    ] = None,
    self_calibration: SelfCalibrationOption = True,
    probe: ProbeOption = None,
    probe_facing: FacingOption = None,
    rig: RigOption = None,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit the close-in and floating-intercept models to a campaign."""
    from toricscan.api.scan_names import find_scans
    from toricscan.batch.campaign import estimate_many
    from toricscan.batch.path_loss import fit_path_loss, given_distances
    from toricscan.report.path_loss_figure import check_plot_name, write_path_loss_plot

    paths = find_scans(scans)
    # Both are checked before the work, which may take hours.
    if output is not None:
        check_plot_name(output)
    if distances is not None:
        given_distances(paths, distances)
    stated = equipment_keywords(self_calibration, probe, probe_facing, rig)
    with progress_bar("Estimating") as progress:
        outcomes = estimate_many(
            paths, **stated, workers=workers, scheduler=scheduler, progress=progress
        )
    for failure in (failures := [outcome.error for outcome in outcomes if outcome.error]):
        say(f"Error: {failure}")
    fitted = fit_path_loss(outcomes, distances, antenna_gain_db=antenna_gain_db)
    if as_json:
        print_json(fitted.to_dict())
    else:
        _print_fits(fitted)
    for warning in fitted.warnings:
        warn(warning)
    if output is not None:
        write_path_loss_plot(fitted, output)
        say(f"Wrote {output}.")
    if failures:
        raise typer.Exit(1)


def _print_fits(fitted: "PathLoss") -> None:
    from scans.text import one_line
    from toricscan.presentation.tables import with_error

    rows = [
        (one_line(point.scan), f"{point.distance_m:.3f}", f"{point.path_loss_db:z.2f}")
        for point in fitted.points
    ]
    table = number_table(("Scan", "Distance (m)", "Path loss (dB)"), rows)
    table.columns[0].justify = "left"
    print_table(table)
    fit = fitted.close_in
    n = with_error(fit.exponent, fit.exponent_std)
    facts = [("Close-in", f"n = {n}, σ = {fit.shadowing_db:.2f} dB")]
    if line := fitted.floating_intercept:
        alpha = with_error(line.intercept_db, line.intercept_std_db or 0.0)
        beta = with_error(line.exponent, line.exponent_std)
        text = f"α = {alpha} dB, β = {beta}, σ = {line.shadowing_db:.2f} dB"
        facts.append(("Floating intercept", text))
    print_facts([*facts, ("Distances", fitted.points[0].distance_from)])
