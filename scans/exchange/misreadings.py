"""Common slips in foreign data that no file shows, each with the change that undoes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from scans.conventions import FloatArray, SweepArray
from scans.exchange.units import METRES

# Of an array's width, or of a radian: what a table's rounding may leave.
_TOLERANCE = 2e-3
_DEGREE_RAD = np.pi / 180
# Rigs step by quarters of a degree, or by a whole share of a turn.
_ROUND_ANGLES_DEG = np.arange(-180, 360.1, 0.25)
_ROUND_ANGLE_MISS_RAD = 5e-4


@dataclass(frozen=True)
class Misreading:
    """`mended_positions` gives None where the positions cannot have suffered this slip."""

    what: str
    mended_positions: Callable[[FloatArray], FloatArray | None] = np.asarray
    mended_sweeps: Callable[[SweepArray], SweepArray] = np.asarray


def grid_shape(positions_m: FloatArray) -> tuple[int, ...]:
    """The lengths of the nested loops that visited these points, slowest first."""
    x, y, z = positions_m.T / (np.ptp(positions_m, axis=0).max() or 1.0)
    radius, count = np.hypot(x, y), len(positions_m)
    with np.errstate(invalid="ignore"):
        around = np.where(radius > 1e-9, (x + 1j * y) / radius, np.nan)
    runs = {1, count}
    for coordinate in (x, y, z, radius, around):
        held = (n for n in range(count // 2, 1, -1) if not count % n and _holds(coordinate, n))
        if not _holds(coordinate, count):
            runs.add(next(held, 1))
    nested = [count]
    for run in sorted(runs, reverse=True)[1:]:
        if not nested[-1] % run:
            nested.append(run)
    return tuple(outer // inner for outer, inner in pairwise(nested))


def _holds(coordinate: FloatArray, run: int) -> bool:
    """Whether a coordinate stays put through each run of points. NaN is any value."""
    rows = coordinate.reshape(-1, run)
    return not (np.abs(rows - rows[:, -1:]) > _TOLERANCE).any()


def _transposed(positions_m: FloatArray) -> FloatArray | None:
    shape = grid_shape(positions_m)
    if len(shape) < 2:
        return None
    return positions_m[np.arange(len(positions_m)).reshape(shape).T.ravel()]


def _with_angles(
    positions_m: FloatArray, mended_rad: Callable[[FloatArray], FloatArray | None]
) -> FloatArray | None:
    """Mends the azimuth; and the second angle too, where the points lie on a torus or a sphere."""
    x, y, height_m = positions_m.T
    radius_m = np.hypot(x, y)
    azimuth = mended_rad(np.arctan2(y, x))
    if azimuth is None:
        return None
    # (r - R)² + z² = ρ² is linear in R and ρ² - R².
    design, squares_m2 = np.c_[2 * radius_m, np.ones_like(x)], radius_m**2 + height_m**2
    (major_m, _), _, rank, _ = np.linalg.lstsq(design, squares_m2, rcond=1e-9)
    minor_m = np.hypot(radius_m - major_m, height_m)
    if rank == 2 and np.ptp(minor_m) < _TOLERANCE * np.ptp(height_m):
        upward = np.arctan2(height_m, radius_m - major_m)
        # A tube angle starts at the bottom, an elevation at the level, and a polar angle on top.
        for start, sense in ((-np.pi / 2, 1), (0.0, 1), (np.pi / 2, -1)):
            angle = mended_rad(np.angle(np.exp(1j * sense * (upward - start))))
            if angle is not None:
                upward = start + sense * angle
                radius_m, height_m = major_m + minor_m * np.cos(upward), minor_m * np.sin(upward)
                break
    return np.c_[radius_m * np.cos(azimuth), radius_m * np.sin(azimuth), height_m]


def _widened(angle_rad: FloatArray) -> FloatArray | None:
    """Radians that were read as degrees span a sliver of a turn."""
    return angle_rad / _DEGREE_RAD if np.abs(angle_rad).max() < 6.3 * _DEGREE_RAD else None


def _unwound(angle_rad: FloatArray) -> FloatArray | None:
    """Degrees that were read as radians wind round many times, but no two round ones meet."""
    seen, which = np.unique(angle_rad.round(4), return_inverse=True)
    if len(seen) > len(_ROUND_ANGLES_DEG):
        return None
    steps = 1 + np.count_nonzero(np.diff(seen) > _ROUND_ANGLE_MISS_RAD)
    for round_deg in (np.arange(steps) * 360 / steps, _ROUND_ANGLES_DEG):
        miss_rad = np.abs(np.angle(np.exp(1j * (seen[:, None] - round_deg))))
        if steps > 2 and miss_rad.min(axis=1).max() < _ROUND_ANGLE_MISS_RAD:
            return np.radians(round_deg[miss_rad.argmin(axis=1)])[which]
    return None


def _with_phase_widened(sweeps: SweepArray) -> SweepArray:
    return (np.abs(sweeps) * np.exp(1j * np.angle(sweeps) / _DEGREE_RAD)).astype(np.complex64)


def _wrong_unit(true: str, taken: str) -> Misreading:
    scaled = partial(np.multiply, METRES[true] / METRES[taken])
    return Misreading(f"the positions are in {true}, and were read as {taken}", scaled)


_UNIT_SLIPS = (("m", "mm"), ("mm", "m"), ("cm", "mm"), ("mm", "cm"), ("cm", "m"), ("in", "mm"))

MISREADINGS = {
    "transposed": Misreading(
        "the order of the sweeps is transposed against that of the positions", _transposed
    ),
    "conjugated": Misreading(
        "the phase is conjugated, so that a delay is exp(+j2πfτ)", mended_sweeps=np.conjugate
    ),
    **{f"{true}-as-{taken}": _wrong_unit(true, taken) for true, taken in _UNIT_SLIPS},
    "rad-as-deg": Misreading(
        "the positions' angles are in radians, and were read as degrees",
        partial(_with_angles, mended_rad=_widened),
    ),
    "deg-as-rad": Misreading(
        "the positions' angles are in degrees, and were read as radians",
        partial(_with_angles, mended_rad=_unwound),
    ),
    "phase-rad-as-deg": Misreading(
        "the phase is in radians, and was read as degrees", mended_sweeps=_with_phase_widened
    ),
}
