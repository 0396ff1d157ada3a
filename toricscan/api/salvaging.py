"""Save what is intact in a damaged scan."""

from pathlib import Path

from scans.plan_file import PlanSource, load_plan
from scans.storage.salvage import Salvage, salvage_file


def salvage_scan(
    scan: Path | str,
    output: Path | str,
    *,
    plan: PlanSource | None = None,
    unverified: bool = False,
) -> Salvage:
    """Copy every sweep that matches its checksum to the new scan `output`.

    `plan` stands in for positions and frequencies that are lost. `unverified` also keeps what
    looks whole but can no longer be checked.
    """
    loaded = None if plan is None else load_plan(plan, check_files=False)
    return salvage_file(Path(scan), Path(output), loaded, unverified)
