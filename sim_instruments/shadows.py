"""Obstacles that hide a path from part of the array."""

import numpy as np

from scans.conventions import FloatArray, unit_direction
from scans.plan import ScenePath

_USUAL_FRACTION = 1 / 3


class Shadows:
    """A blocked path's shadow has a straight edge, at a random angle round the path."""

    def __init__(
        self, paths: tuple[ScenePath, ...], planned_m: FloatArray, random: np.random.Generator
    ) -> None:
        towards = unit_direction([p.azimuth_deg for p in paths], [p.elevation_deg for p in paths])
        self._across = np.cross(towards, random.standard_normal(towards.shape))
        self._gains = np.array([10 ** (-(path.blocked_db or 0.0) / 20) for path in paths])
        self._edges = np.full(len(paths), -np.inf)
        for n in np.flatnonzero(self._gains < 1):
            depths = np.concatenate([[-np.inf], np.sort(planned_m @ self._across[n]), [np.inf]])
            hidden = round((paths[n].blocked_fraction or _USUAL_FRACTION) * len(planned_m))
            self._edges[n] = depths[hidden : hidden + 2].mean()

    def gains(self, commanded_m: FloatArray) -> FloatArray:
        """Shape (N, paths)."""
        return np.where(commanded_m @ self._across.T < self._edges, self._gains, 1.0)
