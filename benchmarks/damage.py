"""What randomly damaged files do to the commands that read them.

    python benchmarks/damage.py scans [TRIALS]
    python benchmarks/damage.py foreign [TRIALS for each form]

`scans` damages a simulated scan, an imported one and one of the first release, and gives each to
`info`, `export` and `salvage`. `foreign` damages each form that `import` reads. A trial fails if
it raises anything but a ToricscanError, gives a wrong sweep, or is past the limits below. Each
runs in a forked process, so this needs POSIX.
"""

import os
import signal
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import toricscan
from scans.plan_file import parse_plan
from toricscan import (
    Scan,
    ToricscanError,
    describe_scan,
    export_scan,
    import_scan,
    salvage_scan,
)

TESTS = Path(__file__).parents[1] / "tests"
sys.path.append(str(TESTS))

from support.damage import damaged, holds_only_true_sweeps  # noqa: E402
from support.lab_files import WRITERS, lab_scan  # noqa: E402

MOST_S, MOST_MB = 10, 500
OUTCOMES = ("read", "refused", "salvaged", "WRONG", "TRACEBACK")
PLAN = """
torus = {major_radius_m = 0.025, minor_radius_m = 0.0125, points = 8}
sweep = {start_ghz = 27, stop_ghz = 29, points = 64}
calibration = {drift_every_points = 16, cable_delay_ns = 1.5}
scene = {snr_db = 30, paths = [{azimuth_deg = 40, elevation_deg = 20, delay_ns = 6}]}
"""

Trial = Callable[[Path], str]


def try_scan(original: Scan, seed: int, scratch: Path) -> str:
    path, outcome = scratch / "damaged.h5", "refused"
    path.write_bytes(damaged(original.path.read_bytes(), np.random.default_rng(seed), 16_000))
    opened = []
    with suppress(ToricscanError):
        describe_scan(path, verify=True)
        opened.append(Scan(path))
        outcome = "read"
        export_scan(path, scratch / "out.npz")
    with suppress(ToricscanError):
        opened.append(Scan(salvage_scan(path, scratch / "saved.h5").path))
        outcome = "salvaged" if outcome == "refused" else outcome
    return outcome if all(holds_only_true_sweeps(one, original) for one in opened) else "WRONG"


def try_foreign(form: str, seed: int, scratch: Path) -> str:
    """These forms have no checksums, so a changed digit is not counted as wrong."""
    random = np.random.default_rng(seed)
    source, keywords = WRITERS[form](scratch, lab_scan(random), random)
    files = sorted(source.iterdir()) if source.is_dir() else [source]
    victim = files[random.choice([0, -1])]
    victim.write_bytes(damaged(victim.read_bytes(), random, 600))
    with suppress(ToricscanError):
        import_scan(source, scratch / "out.h5", **keywords)
        return "read"
    return "refused"


def isolated(trial: Trial) -> tuple[str, float, float]:
    """The outcome, seconds of CPU, and peak megabytes."""
    with tempfile.TemporaryDirectory() as scratch:
        if not (child := os.fork()):
            signal.setitimer(signal.ITIMER_PROF, MOST_S)
            outcome = "TRACEBACK"
            try:
                outcome = trial(Path(scratch))
            except Exception:
                traceback.print_exc()
            os._exit(OUTCOMES.index(outcome))
        _, status, usage = os.wait4(child, 0)
    code, peak_mb = os.waitstatus_to_exitcode(status), usage.ru_maxrss / 1e3
    outcome = "KILLED" if code < 0 else "TOO LARGE" if peak_mb > MOST_MB else OUTCOMES[code]
    return outcome, usage.ru_utime + usage.ru_stime, peak_mb


def subjects(kind: str, folder: Path) -> Iterator[tuple[str, Callable[[int, Path], str]]]:
    random = np.random.default_rng(0)
    source, keywords = WRITERS["citifile"](folder, lab_scan(random), random)
    imported = import_scan(source, folder / "imported.h5", **keywords).path
    if kind == "foreign":
        import skrf.io.touchstone  # noqa: F401  once, and not in every trial

        yield from ((form, partial(try_foreign, form)) for form in WRITERS)
        return
    toricscan.run_scan(parse_plan(PLAN), folder / "simulated.h5", simulate=True)
    for path in (folder / "simulated.h5", imported, TESTS / "scans" / "format-1.h5"):
        yield path.stem, partial(try_scan, Scan(path))


def main() -> None:
    kind = sys.argv[1]
    trials = int(sys.argv[2]) if len(sys.argv) > 2 else {"scans": 667, "foreign": 100}[kind]
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for name, trial in subjects(kind, Path(folder)):
            runs = [isolated(partial(trial, seed)) for seed in range(trials)]
            outcomes, seconds, megabytes = zip(*runs, strict=True)
            bad = [(seed, outcome) for seed, outcome in enumerate(outcomes) if outcome.isupper()]
            worst = f"at most {max(seconds):.1f} s and {max(megabytes):.0f} MB"
            print(name, dict(Counter(outcomes)), worst, *bad[:20], flush=True)
            failed |= bool(bad)
    sys.exit(failed)


if __name__ == "__main__":
    main()
