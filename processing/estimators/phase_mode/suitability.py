"""Whether a scan suits the phase-mode method, and with how many modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.data.sweeps import Sweeps
from processing.model.band import Band
from processing.model.ring_sampling import RingSampling, ring_sampling, stable_modes
from scans.conventions import FloatArray
from scans.errors import EstimationError
from scans.geometry import Geometry

MIN_MODES, MAX_MODES = 4, 20_000
_MOST_MISSING_SHARE = 0.1
_USE_SAGE = "use --method sage, which takes any points and frequencies"


@dataclass(frozen=True)
class PhaseModeOptions:
    """`modes` is M for both diagrams, unless `elevation_modes` is given; None chooses it.

    `ring_weights` are those of eq. (17), one for each horizontal ring.
    """

    modes: int | None = None
    elevation_modes: int | None = None
    ring_weights: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class ModeChoice:
    """A flat array has no `elevation_modes`."""

    geometry: Geometry
    azimuth_modes: int
    elevation_modes: int | None
    ring_weights: FloatArray | None
    warnings: list[str]


def choose_modes(sweeps: Sweeps, options: PhaseModeOptions) -> ModeChoice:
    """Raises EstimationError where the method cannot work, and warns where it works badly."""
    geometry = sweeps.geometry
    if geometry is None:
        raise EstimationError(
            "The phase-mode method needs points on a torus, circles or an ellipse, and these are "
            f"not; {_USE_SAGE}."
        )
    if not Band(sweeps.frequencies_hz).is_even:
        raise EstimationError(
            "The phase-mode method needs evenly spaced frequencies, and the steps between this "
            f"scan's usable ones are uneven; {_USE_SAGE}."
        )
    sampling = ring_sampling(geometry, sweeps.frequencies_hz)
    warnings = _check_sampling(sampling) + _check_complete(len(sweeps), geometry.point_count)
    weights = _checked_weights(options.ring_weights, geometry.shape[1])
    stable = sampling.azimuth_modes
    if weights is not None and len(weights) > 1:  # a ring of no weight does not limit M
        stable = stable_modes(sampling.ring_radii_m[weights > 0].min(), sweeps.frequencies_hz.min())
    azimuth = _mode_count("azimuth", options.modes, stable, warnings)
    elevation = None
    if sampling.elevation_modes is not None:
        wanted = options.modes if options.elevation_modes is None else options.elevation_modes
        elevation = _mode_count("elevation", wanted, sampling.elevation_modes, warnings)
    return ModeChoice(geometry, azimuth, elevation, weights, warnings)


def _check_sampling(sampling: RingSampling) -> list[str]:
    counts = sampling.describe_counts()
    if not sampling.suits_phase_modes:
        raise EstimationError(
            f"This scan is too sparse for the phase-mode method: {counts}. Instead, {_USE_SAGE}."
        )
    if sampling.is_sparse:
        return [f"This scan is sparse for the phase-mode method, so paths may be missed: {counts}."]
    return []


def _check_complete(present: int, total: int) -> list[str]:
    missing = f"{total - present:,} of the array's {total:,} points are missing"
    if total - present > _MOST_MISSING_SHARE * total:
        raise EstimationError(
            f"The scan is incomplete, and so too sparse for the phase-mode method: {missing}. "
            f"Finish it, or {_USE_SAGE}."
        )
    return [f"{missing}, and count as zero in the diagrams."] if present < total else []


def _mode_count(diagram: str, wanted: int | None, stable: int, warnings: list[str]) -> int:
    if wanted is None:
        if stable < MIN_MODES:
            raise EstimationError(
                "A ring is under a third of a wavelength in radius, which leaves too few phase "
                f"modes for the {diagram}; {_USE_SAGE}."
            )
        return min(stable, MAX_MODES)
    if not MIN_MODES <= wanted <= MAX_MODES:
        raise EstimationError(f"M must lie between {MIN_MODES} and {MAX_MODES:,}, not {wanted}.")
    # J falls tenfold within about 2·(kr)^⅓ orders past kr.
    if wanted > stable + 4 * (stable / 2) ** (1 / 3):
        warnings.append(
            f"M = {wanted} is unstable for the {diagram} diagram: past M = {stable} the filter of "
            "eq. (16) amplifies noise and hides paths. Give a smaller M, or none."
        )
    return wanted


def _checked_weights(given: Sequence[float] | None, ring_count: int) -> FloatArray | None:
    if given is None:
        return None
    weights = np.asarray(given, np.float64)
    if weights.shape != (ring_count,) or not (0 < weights.sum() < np.inf and weights.min() >= 0):
        raise EstimationError(
            f"Ring weights must be {ring_count} numbers, one for each horizontal ring, none "
            "negative and not all zero."
        )
    return weights
