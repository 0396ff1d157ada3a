"""Fit a diagram to the pixels that show it."""

from dataclasses import replace

import numpy as np

from processing.diagram import Diagram
from scans.conventions import FloatArray

ANGLE_LABELS = {"azimuth": "Azimuth (°)", "elevation": "Elevation (°)", "theta": "θ (°)"}


def keep_peaks(diagram: Diagram, max_angles: int, max_delays: int) -> Diagram:
    """A diagram of at most this size, each cell the strongest of those that it replaces.

    A path is often one cell wide, so dropping or averaging cells would hide it.
    """
    power_db, axes = diagram.power_db, []
    for axis, (centres, limit) in enumerate(
        [(diagram.angles_deg, max_angles), (diagram.delays_ns, max_delays)]
    ):
        limit = max(limit, 2)
        if len(centres) > limit:
            starts = np.rint(np.arange(limit) * len(centres) / limit).astype(np.intp)
            power_db = np.maximum.reduceat(power_db, starts, axis)
            low, high = edges(centres)
            centres = low + (np.arange(limit) + 0.5) * (high - low) / limit
        axes.append(centres)
    return replace(diagram, angles_deg=axes[0], delays_ns=axes[1], power_db=power_db)


def crop(
    diagram: Diagram, angles_deg: tuple[float, float], delays_ns: tuple[float, float]
) -> Diagram:
    """The cells that cover these ranges."""
    rows, columns = _cover(diagram.angles_deg, *angles_deg), _cover(diagram.delays_ns, *delays_ns)
    return replace(
        diagram,
        angles_deg=diagram.angles_deg[rows],
        delays_ns=diagram.delays_ns[columns],
        power_db=diagram.power_db[rows, columns],
    )


def edges(centres: FloatArray) -> tuple[float, float]:
    """The outer edges of evenly spaced cells."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)


def _cover(centres: FloatArray, low: float, high: float) -> slice:
    first, last = np.searchsorted(centres, [low, high])
    return slice(max(min(first - 1, len(centres) - 2), 0), max(last + 1, 2))
