"""Estimates and diagrams for the window. The functions run in a worker process."""

import contextlib
import pickle
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from processing.diagram import Diagram, Step
from processing.results import Estimate, Method
from scans.conventions import SPEED_OF_LIGHT_M_S
from scans.errors import EstimationError, ToricscanError
from scans.geometry import Torus
from scans.storage.creation import write_scan
from scans.storage.header import ScanHeader
from toricscan.report.pixels import keep_peaks, peak_db

# Larger diagrams would take the window too long to fit to its pixels.
_MAX_ANGLES, _MAX_DELAYS = 1024, 2048


@dataclass(frozen=True, eq=False)
class Analysis:
    """An estimate, and one step of its subtraction. `peak_db` is the top of the first step.

    `refusal` says why the method that was asked for gave way to SAGE. The estimator's working
    state travels `sealed`, since unpacking it would load numba into the window's process.
    """

    estimate: Estimate
    sealed: bytes
    step_index: int
    step: Step
    peak_db: float
    refusal: str


def analyse(path: Path, method: Method, step_index: int) -> Analysis:
    from toricscan.estimating import estimate, subtraction_step

    refusal = ""
    try:
        found = estimate(path, method=method)
    except EstimationError as error:
        if method == "sage":
            raise
        refusal, found = str(error), estimate(path, method="sage")
    first = subtraction_step(path, found, 0)
    plain = replace(found, steps=(), waves=())
    analysis = Analysis(plain, pickle.dumps(found), 0, _drawable(first), peak_db(first), refusal)
    return take_step(path, analysis, step_index)


def take_step(path: Path, analysis: Analysis, index: int) -> Analysis:
    from toricscan.estimating import subtraction_step

    index = min(index, len(analysis.estimate.paths))
    if index == analysis.step_index:
        return analysis
    step = subtraction_step(path, pickle.loads(analysis.sealed), index)
    return replace(analysis, step_index=index, step=_drawable(step))


def save_report(path: Path, analysis: Analysis | None, output: Path) -> None:
    from toricscan.report import write_report

    write_report(path, output, estimate=analysis and pickle.loads(analysis.sealed))


def warm_up() -> None:
    """Analyse a toy scan, so that the estimator is compiled before the real one needs it."""
    torus = Torus(major_radius_m=0.05, minor_radius_m=0.02, points=(8, 8))
    positions_m, frequencies_hz = torus.positions_m(), np.linspace(10e9, 14e9, 32)
    delays_s = 3e-9 - positions_m @ [0.48, 0.64, 0.6] / SPEED_OF_LIGHT_M_S
    noise = np.random.default_rng(0).normal(0, 0.1, (len(positions_m), len(frequencies_hz)))
    sweeps = np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz)) + noise
    with contextlib.suppress(ToricscanError, OSError), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "toy.h5"
        write_scan(path, ScanHeader(positions_m, frequencies_hz, "synthesized", torus), [sweeps])
        analyse(path, "sage", 1)


def _drawable(step: Step) -> Step:
    def fit(diagram: Diagram) -> Diagram:
        return keep_peaks(diagram.in_elevation(), _MAX_ANGLES, _MAX_DELAYS)

    return replace(
        step, azimuth=fit(step.azimuth), elevation=step.elevation and fit(step.elevation)
    )
