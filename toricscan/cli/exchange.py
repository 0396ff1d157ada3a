"""`import` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from toricscan.cli.console import progress_bar, results, say, warn

if TYPE_CHECKING:
    from toricscan.api.exchange import Conversion

app = typer.Typer()


@app.command("import")
def import_command(
    source: Annotated[
        Path, typer.Argument(help="A folder of Touchstone files, or a .npz, .mat or .h5 file.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The scan file to create.")],
    positions: Annotated[
        Path | None, typer.Option(help="A CSV or TSV table: file, x_mm, y_mm, z_mm.")
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(help="A plan whose torus gives the positions.")
    ] = None,
    parameter: Annotated[str, typer.Option(help="The S-parameter to take.")] = "S21",
    s21_name: Annotated[
        str | None, typer.Option(help="The variable that holds the sweeps, or REAL,IMAGINARY.")
    ] = None,
    positions_name: Annotated[
        str | None, typer.Option(help="The variable that holds the positions, or X,Y,Z.")
    ] = None,
    frequencies_name: Annotated[
        str | None, typer.Option(help="The variable that holds the frequencies.")
    ] = None,
    position_unit: Annotated[str | None, typer.Option(help="m, cm, mm, um, in or ft.")] = None,
    frequency_unit: Annotated[str | None, typer.Option(help="Hz, kHz, MHz or GHz.")] = None,
    axes: Annotated[
        str | None,
        typer.Option(help="The sweeps' axes, such as frequency,point or azimuth,tube,frequency."),
    ] = None,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="The data show delay as exp(+j2πfτ), unlike a VNA.")
    ] = False,
    centre: Annotated[
        bool, typer.Option("--centre", help="Move the origin to the mean of the positions.")
    ] = False,
) -> None:
    """Make a scan from Touchstone, MATLAB, NumPy or HDF5 files."""
    from scans.storage.reader import Scan
    from toricscan.api.exchange import import_scan

    with progress_bar("Importing") as progress:
        conversion = import_scan(
            source,
            output,
            positions=positions,
            plan=plan,
            parameter=parameter,
            s21_name=s21_name,
            positions_name=positions_name,
            frequencies_name=frequencies_name,
            position_unit=position_unit,
            frequency_unit=frequency_unit,
            axes=axes,
            conjugate=conjugate,
            centre=centre,
            progress=progress,
        )
    geometry = Scan(output).geometry
    _report(conversion, f"; {geometry.describe()}" if geometry else "")


@app.command("export")
def export_command(
    scan: Annotated[Path, typer.Argument(help="A scan file.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="A .npz or .mat file; with no extension, a Touchstone folder."
        ),
    ],
    raw: Annotated[
        bool, typer.Option("--raw", help="The sweeps as measured, with no correction applied.")
    ] = False,
) -> None:
    """Write a scan's sweeps as NumPy, MATLAB or Touchstone files."""
    from toricscan.api.exchange import export_scan

    with progress_bar("Exporting") as progress:
        conversion = export_scan(scan, output, raw=raw, progress=progress)
    if conversion.corrections:
        say(f"Corrections applied: {'; '.join(conversion.corrections)}. --raw leaves them out.")
    _report(conversion)


def _report(conversion: "Conversion", detail: str = "") -> None:
    for warning in conversion.warnings:
        warn(warning)
    results.print(
        f"Wrote {conversion.path}: {conversion.points:,} points, "
        f"{conversion.frequencies:,} frequencies{detail}.",
        soft_wrap=True,
    )
