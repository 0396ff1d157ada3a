"""Find the paths in a stored scan, or in arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from processing.data.calibration import describe_corrections, stored_sweeps
from processing.data.screening import screened
from processing.data.sweeps import Sweeps
from processing.estimators.matched_filter import matched_filter_step
from processing.estimators.phase_mode.estimator import estimate_by_phase_modes
from processing.estimators.phase_mode.suitability import PhaseModeOptions
from processing.estimators.sage import estimate_by_sage
from processing.results.diagram import Step
from processing.results.estimate import Estimate, Method
from processing.threads import serial_blas
from scans.errors import EstimationError
from scans.recognition import recognise_geometry
from scans.storage.reader import Scan
from toricscan.api.method_settings import check_method_settings


def estimate(
    scan: Scan | Path | str,
    method: Method = "sage",
    max_paths: int | None = None,
    *,
    modes: int | None = None,
    elevation_modes: int | None = None,
    ring_weights: Sequence[float] | None = None,
) -> Estimate:
    """The paths in a scan's measured points, with its corrections applied.

    Their number is found unless `max_paths` limits it. The keyword options are the phase-mode
    method's: M for both diagrams, M for the elevation's alone, and the weights of eq. (17).
    """
    scan = scan if isinstance(scan, Scan) else Scan(scan)
    sweeps, warnings = _intact_sweeps(scan)
    options = PhaseModeOptions(modes, elevation_modes, ring_weights)
    found = _estimate(sweeps, method, max_paths, options)
    return replace(
        found,
        points_total=scan.points_total,
        corrections=tuple(describe_corrections(scan)),
        warnings=(*warnings, *found.warnings),
    )


def estimate_arrays(
    positions_m: ArrayLike,
    frequencies_hz: ArrayLike,
    s21: ArrayLike,
    method: Method = "sage",
    max_paths: int | None = None,
    *,
    modes: int | None = None,
    elevation_modes: int | None = None,
    ring_weights: Sequence[float] | None = None,
) -> Estimate:
    """As `estimate`, for arrays of shape (N, 3), (K) and (N, K)."""
    sweeps = Sweeps.from_arrays(positions_m, frequencies_hz, s21)
    if method == "phase-mode":
        sweeps = replace(sweeps, geometry=recognise_geometry(sweeps.positions_m))
    options = PhaseModeOptions(modes, elevation_modes, ring_weights)
    return replace(_estimate(sweeps, method, max_paths, options), points_total=len(sweeps))


def subtraction_step(scan: Scan | Path | str, found: Estimate, index: int = 0) -> Step:
    """The two angle–delay diagrams after `index` paths have been subtracted.

    They are the phase-mode method's own where it made `found`, and matched-filter ones otherwise.
    """
    if not 0 <= index <= len(found.paths):
        raise EstimationError(f"The steps run from 0 to {len(found.paths)}, so {index} is none.")
    if found.steps:
        return found.steps[min(index, len(found.steps) - 1)]
    sweeps, _ = _intact_sweeps(scan if isinstance(scan, Scan) else Scan(scan))
    with serial_blas():
        return matched_filter_step(screened(sweeps)[0], found.waves, index)


def _estimate(
    sweeps: Sweeps, method: Method, max_paths: int | None, options: PhaseModeOptions
) -> Estimate:
    check_method_settings(method, max_paths, *vars(options).values())
    with serial_blas():
        usable, warnings = screened(sweeps)
        if method == "sage":
            found = estimate_by_sage(usable, max_paths)
        else:
            found = estimate_by_phase_modes(usable, max_paths, options)
    return replace(found, warnings=(*warnings, *found.warnings))


def _intact_sweeps(scan: Scan) -> tuple[Sweeps, list[str]]:
    intact, torn = scan.intact_and_torn(thorough=False)
    warnings = []
    if len(torn):
        warnings.append(
            f"{len(torn):,} of {scan.points_measured:,} sweeps do not match their checksums, and "
            "were left out."
        )
    return stored_sweeps(scan).select(intact), warnings
