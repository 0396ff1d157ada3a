"""Angle–delay diagrams, and the paper's Δ metric."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, unit_direction

_FLOOR_DB = -400.0
PEAK_HALF_WIDTH_CELLS = 5


@dataclass(frozen=True)
class Peak:
    angle_deg: float
    delay_ns: float
    power_db: float


@dataclass(frozen=True, eq=False)
class Diagram:
    """`power_db` has a row for each angle and a column for each delay; both are evenly spaced.

    The phase-mode diagram of a tube ring is in the paper's θ, all round the ring, and its delays
    are those at `centre_m`, the middle of that ring.
    """

    kind: Literal["phase-mode", "matched-filter"]
    angle: Literal["azimuth", "elevation", "theta"]
    angles_deg: FloatArray
    delays_ns: FloatArray
    power_db: NDArray[np.float32]
    centre_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def peak(self) -> Peak:
        return self._peak_at(int(self.power_db.argmax()))

    @property
    def delay_step_ns(self) -> float:
        return float(self.delays_ns[1] - self.delays_ns[0])

    @property
    def delta_db(self) -> float:
        """Δ: the peak over the largest artifact. Infinite where there is no other maximum."""
        peak, *artifact = self.peaks(2)
        return peak.power_db - artifact[0].power_db if artifact else np.inf

    def peaks(self, count: int, above_db: float = -np.inf) -> Iterator[Peak]:
        """The strongest local maxima, each outside the 11 × 11 cells around a stronger one."""
        highest = self.power_db
        for axis in (0, 1):
            highest = np.maximum.reduce([np.roll(highest, step, axis) for step in (-1, 0, 1)])
        left = np.where(self.power_db == highest, self.power_db, -np.inf)
        around = np.arange(-PEAK_HALF_WIDTH_CELLS, PEAK_HALF_WIDTH_CELLS + 1)
        rows, columns = left.shape
        for _ in range(count):
            cell = int(left.argmax())
            if left.flat[cell] <= above_db:
                return
            yield self._peak_at(cell)
            row, column = divmod(cell, columns)
            left[np.ix_((row + around) % rows, (column + around) % columns)] = -np.inf

    def delay_gap_ns(self, delays_ns: FloatArray | float, other_ns: float) -> FloatArray:
        """How far apart delays lie, the shorter way round the wrap."""
        wrap_ns = self.delay_step_ns * len(self.delays_ns)
        return np.abs((np.subtract(delays_ns, other_ns) + wrap_ns / 2) % wrap_ns - wrap_ns / 2)

    def in_elevation(self) -> "Diagram":
        """A θ diagram cut to -90…90° of elevation; any other diagram as it is."""
        if self.angle != "theta":
            return self
        keep = self.angles_deg <= 180 + 1e-9
        angles_deg, power_db = self.angles_deg[keep] - 90, self.power_db[keep]
        return replace(self, angle="elevation", angles_deg=angles_deg, power_db=power_db)

    def place(
        self, azimuth_deg: float, elevation_deg: float, delay_ns: float
    ) -> tuple[float, float]:
        """The angle and delay at which a path belongs in this diagram."""
        angles = {"azimuth": azimuth_deg, "elevation": elevation_deg, "theta": 90 + elevation_deg}
        nearer_m = float(unit_direction(azimuth_deg, elevation_deg) @ self.centre_m)
        first_ns, step_ns = self.delays_ns[0], self.delay_step_ns
        from_edge_ns = delay_ns - 1e9 * nearer_m / SPEED_OF_LIGHT_M_S - first_ns + step_ns / 2
        wrapped_ns = from_edge_ns % (step_ns * len(self.delays_ns)) + first_ns - step_ns / 2
        return angles[self.angle], float(wrapped_ns)

    def _peak_at(self, cell: int) -> Peak:
        row, column = divmod(cell, len(self.delays_ns))
        return Peak(
            float(self.angles_deg[row]),
            float(self.delays_ns[column]),
            float(self.power_db[row, column]),
        )


@dataclass(frozen=True, eq=False)
class Step:
    """What is left once the paths `subtracted` are gone, and the `path` that is taken next.

    Both are indices into the estimate's paths; `path` is None at the last step. A flat array has
    no tube ring, and so no phase-mode elevation diagram.
    """

    azimuth: Diagram
    elevation: Diagram | None
    subtracted: tuple[int, ...] = ()
    path: int | None = None


def decibels(amplitude: NDArray[np.inexact]) -> NDArray[np.float32]:
    magnitude = np.maximum(np.abs(amplitude).astype(np.float64), 10 ** (_FLOOR_DB / 20))
    return (20 * np.log10(magnitude)).astype(np.float32)
