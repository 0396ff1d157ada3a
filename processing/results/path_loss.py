"""Path loss against distance, by least squares in decibels.

close-in:            PL(d) = 20·log10(4πf·1 m/c) + 10·n·log10(d / 1 m) + shadowing
floating intercept:  PL(d) = α + 10·β·log10(d / 1 m) + shadowing
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from processing.results.estimate import as_plain
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray
from scans.errors import EstimationError

_FEWEST_POINTS = 3
# Over less than this ratio of distances a slope says nothing; under the second, little.
_LEAST_SPAN, _SHORT_SPAN = 1.05, 2.0
# Bands this far apart differ by 0.4 dB in free space, which one intercept cannot hold.
_ONE_BAND = 1.05
# Walls that guide and walls that block keep a real channel within this of free space at 1 m.
_FARTHEST_INTERCEPT_DB = 10.0


@dataclass(frozen=True)
class PathLossPoint:
    """One scan. Its loss is that of all paths and the diffuse power together, at mid-band."""

    scan: str
    distance_m: float
    distance_from: Literal["given", "direct path"]
    frequency_ghz: float
    path_loss_db: float


@dataclass(frozen=True)
class PathLossFit:
    """`intercept_db` is the loss at 1 m, and `shadowing_db` the RMS of the points about the line.

    Each `_std` is a standard error. The close-in intercept is free space's, and has none.
    """

    intercept_db: float
    intercept_std_db: float | None
    exponent: float
    exponent_std: float
    shadowing_db: float


@dataclass(frozen=True)
class PathLoss:
    """`floating_intercept` is None where the scans are not of one band."""

    points: tuple[PathLossPoint, ...]
    close_in: PathLossFit
    floating_intercept: PathLossFit | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        return as_plain(self)


def free_space_loss_at_1_m_db(frequencies_ghz: FloatArray) -> FloatArray:
    return 20 * np.log10(4e9 * np.pi * frequencies_ghz / SPEED_OF_LIGHT_M_S)


def path_loss_of(points: Sequence[PathLossPoint], warnings: Sequence[str] = ()) -> PathLoss:
    rows = [(point.distance_m, point.frequency_ghz, point.path_loss_db) for point in points]
    distances_m, frequencies_ghz, loss_db = np.reshape(rows, (-1, 3)).T
    if len(points) < _FEWEST_POINTS or distances_m.max() < _LEAST_SPAN * distances_m.min():
        problem = f"there are {len(points)}" if len(points) < _FEWEST_POINTS else "all are at one"
        need = f"A path-loss fit needs 3 or more scans at known, varied distances; {problem}."
        raise EstimationError(" ".join([need, *warnings]))
    warnings, decades_db = list(warnings), 10 * np.log10(distances_m)
    free_db = free_space_loss_at_1_m_db(frequencies_ghz)
    (n,), (n_std,), shadowing_db = _least_squares(decades_db[:, None], loss_db - free_db)
    close_in, floating = PathLossFit(float(free_db.mean()), None, n, n_std, shadowing_db), None
    if frequencies_ghz.max() > _ONE_BAND * frequencies_ghz.min():
        warnings.append("The scans are of different bands, so only the close-in model is fitted.")
    else:
        terms = np.stack([np.ones(len(points)), decades_db], axis=1)
        (alpha, beta), (alpha_std, beta_std), shadowing_db = _least_squares(terms, loss_db)
        floating = PathLossFit(alpha, alpha_std, beta, beta_std, shadowing_db)
        if abs(gap_db := alpha - close_in.intercept_db) > _FARTHEST_INTERCEPT_DB + 2 * alpha_std:
            warnings.append(
                f"At 1 m the loss is {gap_db:+.0f} dB from free space's. If the antennas' gain or "
                "the cables' loss is still in the scans, the close-in exponent is wrong."
            )
    if distances_m.max() < _SHORT_SPAN * distances_m.min():
        warnings.append("The distances span less than a factor of 2, so the slopes mean little.")
    return PathLoss(tuple(points), close_in, floating, tuple(warnings))


def _least_squares(terms: FloatArray, values: FloatArray) -> tuple[list[float], list[float], float]:
    """The coefficients, their standard errors, and the RMS of what is left."""
    inverse = np.linalg.inv(terms.T @ terms)
    coefficients = inverse @ terms.T @ values
    left = values - terms @ coefficients
    variances = np.diag(inverse) * (left @ left) / (len(values) - len(coefficients))
    return coefficients.tolist(), np.sqrt(variances).tolist(), float(np.sqrt(np.mean(left**2)))
