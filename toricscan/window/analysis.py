"""Estimates and diagrams for the window. The functions run in a worker process."""

import contextlib
import pickle
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from processing.results.diagram import Step
from processing.results.estimate import Estimate, Method
from scans.conventions import SPEED_OF_LIGHT_M_S
from scans.errors import EstimationError, ToricscanError
from scans.geometry import Torus
from scans.storage.creation import write_scan
from scans.storage.header import ScanHeader
from toricscan.api.equipment import Equipment
from toricscan.presentation.facts import describe_step
from toricscan.presentation.pixels import (
    MarkedDiagram,
    crop,
    delay_range_ns,
    edges,
    keep_peaks,
    marked_diagrams,
    scale_tops_db,
)

# Larger diagrams would take the window too long to fit to its pixels.
_MAX_ANGLES, _MAX_DELAYS = 1024, 2048


@dataclass(frozen=True, eq=False)
class ShownStep:
    """A step of the subtraction, ready to draw.

    `next_path` is None at the last step. `tops_db` head the colour scales that suit this one.
    """

    index: int
    caption: str
    azimuth: MarkedDiagram
    elevation: MarkedDiagram | None
    subtracted: tuple[int, ...]
    next_path: int | None
    tops_db: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Analysis:
    """An estimate, and one step of its subtraction. `first_tops_db` are those of step 0.

    `refusal` says why the method that was asked for gave way to SAGE. The estimator's working
    state travels `sealed`, since unpacking it would load numba into the window's process.
    """

    estimate: Estimate
    sealed: bytes
    step: ShownStep
    first_tops_db: tuple[float, float]
    delay_range_ns: tuple[float, float]
    refusal: str


def analyse(path: Path, method: Method, step_index: int, equipment: Equipment) -> Analysis:
    from toricscan.api.estimating import estimate, subtraction_step

    refusal = ""
    try:
        found = estimate(path, method=method, **vars(equipment))
    except EstimationError as error:
        if method == "sage":
            raise
        refusal = str(error).replace("--method sage", "SAGE")
        found = estimate(path, method="sage", **vars(equipment))
    first = subtraction_step(path, found, 0)
    analysis = Analysis(
        replace(found, steps=(), waves=(), probe=None, rig_calibration=None, sampled_m=None),
        pickle.dumps(found),
        _shown(0, first, found),
        scale_tops_db(first),
        delay_range_ns(first),
        refusal,
    )
    return take_step(path, analysis, step_index)


def take_step(path: Path, analysis: Analysis, index: int) -> Analysis:
    from toricscan.api.estimating import subtraction_step

    index = min(index, len(analysis.estimate.paths))
    if index == analysis.step.index:
        return analysis
    step = subtraction_step(path, pickle.loads(analysis.sealed), index)
    return replace(analysis, step=_shown(index, step, analysis.estimate))


def save_report(path: Path, analysis: Analysis | None, equipment: Equipment, output: Path) -> None:
    from toricscan.report import write_report

    keywords = {"estimate": pickle.loads(analysis.sealed)} if analysis else vars(equipment)
    write_report(path, output, **keywords)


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
        analyse(path, "sage", 1, Equipment())


def _shown(index: int, step: Step, found: Estimate) -> ShownStep:
    azimuth, *others = map(_drawable, marked_diagrams(step, found.paths))
    elevation = others[0] if others else None
    caption, tops_db = describe_step(step), scale_tops_db(step)
    return ShownStep(index, caption, azimuth, elevation, step.subtracted, step.path, tops_db)


def _drawable(marked: MarkedDiagram) -> MarkedDiagram:
    """Delays far from every path are given up before any detail near one is."""
    diagram = marked.diagram
    if len(diagram.delays_ns) > _MAX_DELAYS:
        diagram = crop(diagram, edges(diagram.angles_deg), marked.view_ns)
    return replace(marked, diagram=keep_peaks(diagram, _MAX_ANGLES, _MAX_DELAYS))
