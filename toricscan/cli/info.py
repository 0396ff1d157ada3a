"""`info`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scans.errors import ScanFileError
from scans.text import one_line
from toricscan.cli.console import print_facts, print_json

if TYPE_CHECKING:
    from toricscan.api.summary import ScanSummary

app = typer.Typer()


@app.command()
def info(
    scan: Annotated[Path, typer.Argument(help="A scan file, finished or still running.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Check every stored sweep, and fail if one is torn.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe a scan, and say whether its data look sound."""
    from scans.storage.reader import Scan
    from toricscan.api.summary import describe_scan, scan_facts

    opened = Scan(scan)
    summary = describe_scan(opened, verify=verify)
    if as_json:
        print_json(summary.to_dict())
    else:
        facts = [("File", str(scan)), *scan_facts(opened), *_verdicts(summary)]
        print_facts((label, one_line(value)) for label, value in facts)
    if summary.torn_points:
        raise ScanFileError(f"{scan} fails verification. {summary.warnings[0]}")


def _verdicts(summary: "ScanSummary") -> list[tuple[str, str]]:
    verdicts = []
    if summary.torn_points == ():
        verdicts.append(("Checksums", f"all {summary.points_measured:,} stored sweeps are intact"))
    if summary.sound and summary.points_measured:
        judged = summary.wrap_energy_fraction is not None
        wrap = "delays well inside their range" if judged else "delays could not be judged"
        verdicts.append(("Data", f"look sound: every sweep is live and distinct; {wrap}"))
    return verdicts + [("Warning", warning) for warning in summary.warnings]
