"""How long the window's GUI thread stalls, and how its memory grows, on the full-size scan.

The paper's 518,400 points are replayed into a new file in the progressive order, while the window
follows them and a scripted user works every control. Then the finished file is opened afresh and
worked with both methods. A stall is the gap between two beats of a 2 ms timer, so it includes any
time that the system gave to other programs; the thread's own time in the gap is shown beside it.
With no display, Qt draws offscreen. It needs 1.8 GB of disk.
"""

import argparse
import itertools
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from scans.plan_file import example_text, parse_plan
from scans.storage.creation import create_scan
from scans.storage.reader import Scan
from toricscan.window.application import run_window, start_qt
from toricscan.window.requirements import missing_display

BEAT_MS, ACTION_MS = 2, 400
POINTS_A_BURST = 500


def replay(source: Path, target: Path, seconds: float) -> None:
    """Only each burst's last point is timed and synced: syncing them all would take minutes."""
    scan = Scan(source)
    rings = scan.geometry.shape[1]
    step, ring = np.divmod(np.arange(scan.points_total), rings)
    coarseness = np.gcd(np.gcd(step, ring), 16)
    bursts = np.array_split(np.argsort(-coarseness, kind="stable"), len(step) // POINTS_A_BURST)
    with create_scan(target, scan.header) as writer:
        began_s = time.monotonic()
        for done, (*points, last) in enumerate(bursts, 1):
            for point in points:
                writer.write_block(point, scan.s21[point : point + 1])
            writer.write_sweep(last, scan.s21[last], (), time.time())
            time.sleep(max(0.0, began_s + seconds * done / len(bursts) - time.monotonic()))


def user_actions(window: Any) -> Iterator[Callable[[], object]]:
    azimuth = window.diagrams.azimuth
    return itertools.cycle(
        [
            lambda: window.table.rows.selectRow(0),
            lambda: window.point_map.colouring.setCurrentText("Phase"),
            lambda: window.point_map.plot.clicked.emit(100.0, 200.0),
            lambda: window.diagrams.forward.click(),
            lambda: azimuth.view.scaleBy((0.5, 0.5)),
            lambda: window.diagrams.range.setValue(60),
            lambda: window.tabs.setCurrentWidget(window.events),
            lambda: window.point_map.colouring.setCurrentText("Magnitude"),
            lambda: window.sweep.latest.click(),
            lambda: window.table.rows.selectRow(1),
            azimuth.reset_zoom,
            lambda: window.diagrams.range.setValue(30),
            lambda: window.tabs.setCurrentIndex(0),
            lambda: window.diagrams.back.click(),
        ]
    )


class Watch:
    """Times the beats and works the controls, one stage of `script` after another."""

    def __init__(self, application: Any, source: Path, target: Path, seconds: float) -> None:
        from PySide6.QtCore import Qt, QTimer

        self.application = application
        self.gaps_ms: list[tuple[float, float]] = []
        self.beat_s = (0.0, 0.0)
        self.script = self.stages(source, target, seconds)
        self.beats = QTimer(interval=BEAT_MS, timerType=Qt.TimerType.PreciseTimer)
        self.beats.timeout.connect(self.beat)
        self.turns = QTimer(interval=ACTION_MS)
        self.turns.timeout.connect(lambda: next(self.script, None))

    def start(self) -> None:
        self.beat_s = time.perf_counter(), time.thread_time()
        self.beats.start()
        self.turns.start()

    def beat(self) -> None:
        before, self.beat_s = self.beat_s, (time.perf_counter(), time.thread_time())
        self.gaps_ms.append(
            (1e3 * (self.beat_s[0] - before[0]), 1e3 * (self.beat_s[1] - before[1]))
        )

    def stages(self, source: Path, target: Path, seconds: float) -> Iterator[None]:
        (window,) = (w for w in self.application.topLevelWidgets() if hasattr(w, "diagrams"))
        if self.application.platformName() == "offscreen":  # whose own screen is tiny
            window.showNormal()
            window.resize(1600, 920)
        actions, bar = user_actions(window), window.header.bar

        def work_until(done: Callable[[], object]) -> Iterator[None]:
            while not done():
                next(actions)()
                yield

        def shows(method: str) -> bool:
            analysis = window.analyses.analysis
            found = analysis and analysis.estimate
            return bool(found) and (found.method, found.points_used) == (method, bar.maximum())

        print(
            f"Window of {window.width()} × {window.height()} on {self.application.platformName()}"
        )
        context = multiprocessing.get_context("spawn")
        writer = context.Process(target=replay, args=(source, target, seconds))
        writer.start()
        print("Measured   window MB   each worker MB (without the file's mapped pages)")
        for tenth in range(1, 11):
            yield from work_until(lambda n=tenth: bar.value() >= n * bar.maximum() / 10)
            print(f"{10 * tenth:6} %   {memory(writer.pid)}", flush=True)
        yield from work_until(lambda: shows("sage"))
        self.tell("Running scan")
        window.open_scan(source)
        for method, name in [("sage", "SAGE"), ("phase-mode", "Phase mode")]:
            window.method.setCurrentText(name)
            yield from work_until(lambda method=method: shows(method))
            yield from work_until(lambda end=time.monotonic() + 12: time.monotonic() > end)  # noqa: B008
            self.tell(f"Finished scan, {name}")
        window.close()

    def tell(self, stage: str) -> None:
        gaps_ms, own_ms = np.transpose(self.gaps_ms)
        print(
            f"{stage}: longest stall {gaps_ms.max():.0f} ms, longest of the thread's own time "
            f"{own_ms.max():.0f} ms; {np.count_nonzero(gaps_ms > 100)} over 100 ms in "
            f"{gaps_ms.sum() / 1e3:.0f} s",
            flush=True,
        )
        self.gaps_ms.clear()


def memory(writer_pid: int | None) -> str:
    def own_mb(process: psutil.Process) -> float:
        usage = process.memory_info()
        return (usage.rss - getattr(usage, "shared", 0)) / 1e6

    window = psutil.Process()
    workers = [
        child
        for child in window.children()
        if child.pid != writer_pid and "--multiprocessing-fork" in child.cmdline()
    ]
    return "   ".join(f"{own_mb(process):9.0f}" for process in (window, *workers))


def write_source(path: Path) -> None:
    from toricscan.api.measuring import simulate_scan

    simulate_scan(parse_plan(example_text("paper-60ghz")), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="how long the replay takes")
    parser.add_argument("--scan", type=Path, help="a finished full-size scan, to save making one")
    options = parser.parse_args()
    if missing_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory() as folder:
        source, target = options.scan or Path(folder, "finished.h5"), Path(folder, "running.h5")
        if options.scan is None:
            context = multiprocessing.get_context("spawn")
            (simulation := context.Process(target=write_source, args=[source])).start()
            simulation.join()
        application = start_qt(print)
        watch = Watch(application, source, target, options.seconds)
        run_window(application, target, live=True, on_open=watch.start)


if __name__ == "__main__":
    main()
