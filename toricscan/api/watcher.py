"""The process that watches a running scan's file, and declares when it has converged."""

import os
import sys
import threading
import time
from pathlib import Path

from toricscan.api.priority import yield_to_acquisition
from toricscan.packages import claim_package_names

_POLL_S = 0.5


def main(path: Path) -> None:
    yield_to_acquisition()
    threading.Thread(target=_end_with_the_scan, daemon=True).start()
    claim_package_names()
    from scans.storage.reader import Scan
    from scans.storage.sidecars import declare_converged
    from toricscan.api.convergence import ConvergenceJudge

    with Scan(path) as scan:
        assert scan.header.plan
        judge = ConvergenceJudge(path, scan.header.plan.acquisition)
        while scan.points_measured < judge.due_points or not (evidence := judge.look()):
            time.sleep(_POLL_S)
            scan.refresh()
    declare_converged(path, evidence)


def _end_with_the_scan() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
