"""How long `toricscan import` takes on folders of Touchstone files.

    python benchmarks/touchstone_import.py [--csv] [FILES ...]

Each file is a full two-port of 200 frequencies, as an analyzer saves it (29 kB). The command is
timed as a whole process, with its progress bar and a warm disk cache. The yardstick is
scikit-rf's reader alone on the same files. 50,000 files take 1.6 GB of temporary space.
With --csv, they are Keysight CSV files whose names give the positions, and there is no yardstick.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from skrf.io.touchstone import Touchstone

FREQUENCIES_HZ = 58e9 + 20e6 * np.arange(200)
DIFFERENT_FILES = 100
YARDSTICK_FILES = 1000


def fill_folder(folder: Path, count: int) -> list[Path]:
    random = np.random.default_rng(0)
    texts = []
    for _ in range(DIFFERENT_FILES):
        table = np.column_stack([FREQUENCIES_HZ, random.normal(size=(len(FREQUENCIES_HZ), 8))])
        stream = io.StringIO()
        np.savetxt(stream, table, ["%d"] + ["%+.9E"] * 8, header="Hz S RI R 50")
        texts.append(stream.getvalue())
    paths = [folder / f"point {number}.s2p" for number in range(count)]
    rows = ["File,X (mm),Y (mm),Z (mm)"]
    for number, path in enumerate(paths):
        path.write_text(texts[number % DIFFERENT_FILES])
        rows.append(",".join([path.name, *(f"{x:.3f}" for x in random.uniform(-300, 300, 3))]))
    (folder / "table.csv").write_text("\n".join(rows))
    return paths


def fill_csv_folder(folder: Path, count: int) -> list[Path]:
    table = np.c_[FREQUENCIES_HZ, np.random.default_rng(0).normal(size=(len(FREQUENCIES_HZ), 2))]
    stream = io.StringIO()
    header = "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)"
    np.savetxt(stream, table, "%.12g", ",", header=header, footer="END", comments="")
    for number in range(count):
        name = f"x{number // 250 - count // 500}mm_y{number % 250 - 125}mm.csv"
        (folder / name).write_text(stream.getvalue())
    return []


def measure(count: int, as_csv: bool) -> tuple[float, float, float]:
    """Seconds for the import, by the clock and of CPU; and the yardstick's for as many files."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sample = (fill_csv_folder if as_csv else fill_folder)(folder, count)[:YARDSTICK_FILES]
        command = [
            "import",
            ".",
            "-o",
            "scan.h5",
            *([] if as_csv else ["--positions", "table.csv"]),
        ]
        start, start_cpu_s = time.perf_counter(), children_cpu_s()
        subprocess.run(
            [sys.executable, "-m", "toricscan", *command], cwd=folder, check=True, stdout=sys.stderr
        )
        imported = time.perf_counter()
        for path in sample:
            Touchstone(path)
        yardstick_s = (time.perf_counter() - imported) * count / (len(sample) or np.nan)
        return imported - start, children_cpu_s() - start_cpu_s, yardstick_s


def children_cpu_s() -> float:
    """Always 0 on Windows."""
    times = os.times()
    return times.children_user + times.children_system


def main() -> None:
    counts = [int(argument) for argument in sys.argv[1:] if argument != "--csv"] or [5_000, 50_000]
    timings = [measure(count, "--csv" in sys.argv) for count in counts]
    print("  files  seconds  of CPU  ms a file  over scikit-rf alone  over the first row")
    for count, (import_s, cpu_s, yardstick_s) in zip(counts, timings, strict=True):
        print(
            f"{count:7,}  {import_s:7.1f}  {cpu_s:6.1f}  {import_s / count * 1e3:9.2f}  "
            f"{import_s / yardstick_s:20.2f}  {import_s / timings[0][0]:18.2f}"
        )


if __name__ == "__main__":
    main()
