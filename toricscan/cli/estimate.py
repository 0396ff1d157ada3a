"""`toricscan estimate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from toricscan.cli.console import print_facts, print_json, print_table, say, warn

if TYPE_CHECKING:
    from processing.results import Estimate

app = typer.Typer()


class MethodChoice(StrEnum):
    SAGE = "sage"
    PHASE_MODE = "phase-mode"


@app.command()
def estimate(
    scan: Annotated[Path, typer.Argument(metavar="SCAN")],
    method: Annotated[
        MethodChoice, typer.Option(help="Maximum likelihood, or the paper's beamformer.")
    ] = MethodChoice.SAGE,
    max_paths: Annotated[
        int | None, typer.Option(min=1, help="Give at most this many. Default: all that are found.")
    ] = None,
    modes: Annotated[
        int | None, typer.Option(help="Phase-mode: M for both diagrams. Default: from the array.")
    ] = None,
    elevation_modes: Annotated[
        int | None, typer.Option(help="Phase-mode: M for the elevation diagram alone.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    csv: Annotated[Path | None, typer.Option(help="Also write the paths to this CSV file.")] = None,
) -> None:
    """Find the azimuth, elevation and delay of every path."""
    from toricscan import estimating, tables

    found = estimating.estimate(
        scan, method.value, max_paths, modes=modes, elevation_modes=elevation_modes
    )
    if as_json:
        print_json(found.to_dict())
    else:
        print_estimate(found)
    for warning in found.warnings:
        warn(warning)
    if csv is not None:
        tables.write_paths_csv(found, csv)
        say(f"Wrote {csv}.")


def print_estimate(found: "Estimate") -> None:
    from scans.conventions import software_version
    from toricscan.tables import PATH_COLUMNS, channel_facts, path_rows

    if found.paths:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for heading in PATH_COLUMNS:
            table.add_column(heading, justify="right")
        for row in path_rows(found):
            table.add_row(*row)
        print_table(table)
    settings = "".join(
        f", {name.replace('_', ' ')} {value}"
        for name, value in found.settings.items()
        if value is not None
    )
    print_facts(
        [
            *channel_facts(found),
            ("Points used", f"{found.points_used:,} of {found.points_total:,}"),
            ("Method", f"{found.method}{settings} (toricscan {software_version()})"),
            *(("Correction", phrase) for phrase in found.corrections),
            *(("Ambiguity", sentence) for sentence in found.ambiguities),
        ]
    )
