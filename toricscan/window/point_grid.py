"""Lay a scan's points out flat: the unrolled torus, or failing that a view along one axis."""

from dataclasses import dataclass

import numpy as np

from scans.conventions import FloatArray, IndexArray
from scans.geometry import ConcentricCircles, Geometry, Torus

_MAX_CELLS = 1024
_SCATTERED_CELLS = (48, 256)
_SAME_PLACE_MM = 1e-3


@dataclass(frozen=True)
class GridAxis:
    """`cells` equal cells from `low` to `high`."""

    name: str
    unit: str
    low: float
    high: float
    cells: int

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.cells

    def cell_of(self, values: FloatArray) -> IndexArray:
        return np.clip((values - self.low) / self.step, 0, self.cells - 1).astype(np.intp)

    def centre_of(self, cell: int) -> float:
        return self.low + (cell + 0.5) * self.step


@dataclass(frozen=True)
class PointGrid:
    """Cells are numbered row by row from the bottom. Several points may share one."""

    title: str
    x: GridAxis
    y: GridAxis
    to_scale: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.cells, self.x.cells


def lay_out(positions_m: FloatArray, geometry: Geometry | None) -> tuple[PointGrid, IndexArray]:
    """The grid, and the cell of each point."""
    if isinstance(geometry, Torus | ConcentricCircles):
        steps, rings = geometry.shape
        step, ring = np.divmod(geometry.nearest_point(positions_m), rings)
        x = _steps("Azimuth", "°", geometry.azimuth_offset_deg, 360 / steps, steps)
        if isinstance(geometry, Torus):
            y = _steps("Tube angle θ", "°", geometry.tube_offset_deg, 360 / rings, rings)
            grid = PointGrid("Unrolled torus", x, y)
        else:
            grid = PointGrid("Unrolled circles", x, _steps("Circle", "", 1, 1, rings))
        return grid, (ring * grid.y.cells // rings) * x.cells + step * x.cells // steps
    positions_mm = 1e3 * np.nan_to_num(positions_m, posinf=0, neginf=0)
    spans_mm = np.ptp(positions_mm, axis=0)
    # Seen from above, unless the array stands upright.
    hidden = 2 if spans_mm[2] <= 2 * spans_mm.min() + _SAME_PLACE_MM else int(spans_mm.argmin())
    across, up = (axis for axis in range(3) if axis != hidden)
    x, y = (_along("xyz"[axis], positions_mm[:, axis], spans_mm.max()) for axis in (across, up))
    title = "Points from above" if hidden == 2 else "Points from the side"
    cells = y.cell_of(positions_mm[:, up]) * x.cells + x.cell_of(positions_mm[:, across])
    return PointGrid(title, x, y, to_scale=True), cells


def _steps(name: str, unit: str, first: float, step: float, count: int) -> GridAxis:
    low = float(first - step / 2)
    return GridAxis(name, unit, low, low + float(step) * count, min(count, _MAX_CELLS))


def _along(name: str, values_mm: FloatArray, widest_mm: float) -> GridAxis:
    """A cell for each place of a lattice; cells of about a point each for anything else."""
    places_mm = np.unique(np.round(values_mm / _SAME_PLACE_MM)) * _SAME_PLACE_MM
    gaps_mm = np.diff(places_mm)
    if 2 <= len(gaps_mm) < _MAX_CELLS and np.ptp(gaps_mm) < 0.05 * gaps_mm.mean():
        return _steps(name, "mm", places_mm[0], gaps_mm.mean(), len(places_mm))
    step_mm = widest_mm / np.clip(np.sqrt(len(values_mm)), *_SCATTERED_CELLS) or 1.0
    return _steps(name, "mm", places_mm[0], step_mm, round(np.ptp(places_mm) / step_mm) + 1)
