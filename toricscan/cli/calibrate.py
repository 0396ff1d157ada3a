"""`toricscan calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from toricscan.cli.console import print_facts, print_json, progress_bar, say, warn
from toricscan.cli.equipment import FacingOption, JsonOption, ProbeOption, ScansArgument
from toricscan.cli.estimate import print_rig_terms

app = typer.Typer()


@app.command()
def calibrate(
    scans: ScansArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The calibration, as JSON.")
    ],
    probe: ProbeOption = None,
    probe_facing: FacingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Learn a rig's flaws from scans that are rich in paths, for `estimate --rig`."""
    from scans.text import one_line
    from toricscan.batch import calibration
    from toricscan.presentation.findings import flaw_facts

    facing: Any = None if probe_facing is None else probe_facing.value
    with progress_bar("Calibrating") as progress:
        learnt = calibration.calibrate(
            scans, output, probe=probe, probe_facing=facing, progress=progress
        )
    if as_json:
        print_json(learnt.to_dict())
    else:
        used = [
            ("Scan", one_line(f"{scan}: {len(found.paths)} path{'s' * (len(found.paths) > 1)}"))
            for scan, found in learnt.estimates.items()
        ]
        print_facts([*used, ("Rig", learnt.rig.kind or "no geometry"), *flaw_facts(learnt.rig)])
        print_rig_terms(learnt.rig)
    for warning in learnt.warnings:
        warn(warning)
    say(f"Wrote {output}. Use it with `estimate --rig`, or as calibration.rig_file in a plan.")
