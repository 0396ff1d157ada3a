"""`toricscan study`."""

from pathlib import Path
from typing import Annotated

import typer

from toricscan.cli.console import progress_bar, warn

app = typer.Typer()


@app.command()
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One of the names above.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Gets NAME.png and NAME.csv.")
    ],
    plan: Annotated[
        Path | None,
        typer.Option("--plan", metavar="PLAN", help="Study this array, sweep and scene instead."),
    ] = None,
) -> None:
    """Reproduce a figure of the paper, or draw it for your own array.

    \b
    samples      Fig. 3: Δ against the number of points
    modes        Fig. 4: Δ against the number of phase modes
    gain         Fig. 5: array gain in azimuth, elevation and delay
    geometries   Fig. 6: torus, circle and ellipses against θ
    single-path  Figs. 7 and 8: both diagrams of a lone path
    multipath    Fig. 9: three paths, subtracted in turn
    accuracy     both methods' errors, beside the Cramér–Rao bound
    villarceau   Δ of an oblique circle, beside the paper's rings

    The paper is doi:10.1109/TWC.2024.3377539. Δ is a diagram's peak over its largest artifact.
    """
    from toricscan.studies.running import run_study

    with progress_bar(name) as progress:
        result = run_study(name, out, plan, progress=progress)
    for warning in result.warnings:
        warn(warning)
    print(result.picture, result.table, sep="\n")
