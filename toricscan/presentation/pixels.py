"""Where and how large things are drawn, in the report and the window alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from processing.results.diagram import Diagram, Step
from processing.results.estimate import RadioPath
from scans.conventions import FloatArray
from scans.plan import ScenePath

ANGLE_LABELS = {"azimuth": "Azimuth (°)", "elevation": "Elevation (°)", "theta": "θ (°)"}
RANGE_DB = 50
# Where the paths fill less than this share of the delay range, the view closes in on them.
_SPARSE_SHARE = 0.4
_LEAST_MARGIN_CELLS = 100
# Where there is no path, noise must not take the brightest colour.
_NOISE_HEADROOM_DB = 30


@dataclass(frozen=True, eq=False)
class MarkedDiagram:
    """A diagram, each path's (angle, delay) in it, and the delays that are worth looking at."""

    diagram: Diagram
    places: Sequence[tuple[float, float]]
    view_ns: tuple[float, float]


def marked_diagrams(step: Step, paths: Sequence[RadioPath]) -> list[MarkedDiagram]:
    """The azimuth diagram, and the elevation diagram if there is one. They share their view."""
    diagrams = [whole.in_elevation() for whole in (step.azimuth, step.elevation) if whole]
    places = [[place_in(diagram, path) for path in paths] for diagram in diagrams]
    view_ns = _around([delay for each in places for _, delay in each], step.azimuth.delays_ns)
    return [MarkedDiagram(*pair, view_ns) for pair in zip(diagrams, places, strict=True)]


def profile_places(
    paths: Sequence[RadioPath], azimuth: MarkedDiagram | None
) -> list[tuple[float, float]]:
    """Each path's delay, wrapped as it is in the azimuth diagram, and its power."""
    places = azimuth.places if azimuth else ()
    return [(delay_ns, path.power_db) for (_, delay_ns), path in zip(places, paths, strict=True)]


def _around(paths_ns: Sequence[float], cells_ns: FloatArray) -> tuple[float, float]:
    """A fine sweep's delay range can be a hundred times what a room fills."""
    low_ns, high_ns = edges(cells_ns)
    if paths_ns:
        least_ns = _LEAST_MARGIN_CELLS * (high_ns - low_ns) / len(cells_ns)
        margin_ns = max(np.ptp(paths_ns) / 2, least_ns)
        first_ns, last_ns = min(paths_ns) - margin_ns, max(paths_ns) + margin_ns
        if last_ns - first_ns < _SPARSE_SHARE * (high_ns - low_ns):
            # In whole steps, so that the view stands still while the estimates settle.
            first_ns, last_ns = (least_ns * round(end / least_ns) for end in (first_ns, last_ns))
            return max(first_ns, low_ns), min(last_ns, high_ns)
    return low_ns, high_ns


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
            bounds = np.rint(np.arange(limit + 1) * len(centres) / limit).astype(np.intp)
            # Several times quicker than maximum.reduceat, and the window does this as it draws.
            members = np.minimum(
                bounds[:-1] + np.arange(np.diff(bounds).max())[:, None], bounds[1:] - 1
            )
            power_db = reduce(np.maximum, [power_db.take(cells, axis) for cells in members])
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


def place_in(diagram: Diagram, path: RadioPath | ScenePath) -> tuple[float, float]:
    """Where a path is drawn: an azimuth just short of 360° belongs in the first cell."""
    angle_deg, delay_ns = diagram.place(path.azimuth_deg % 360, path.elevation_deg, path.delay_ns)
    if diagram.angle == "azimuth" and angle_deg > edges(diagram.angles_deg)[1]:
        angle_deg -= 360
    return angle_deg, delay_ns


def delay_range_ns(step: Step) -> tuple[float, float]:
    """From the first delay that a step's diagrams show to the last."""
    return float(step.azimuth.delays_ns[0]), float(step.azimuth.delays_ns[-1])


def edges(centres: FloatArray) -> tuple[float, float]:
    """The outer edges of evenly spaced cells."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)


def _cover(centres: FloatArray, low: float, high: float) -> slice:
    first, last = np.searchsorted(centres, [low, high])
    return slice(max(min(first - 1, len(centres) - 2), 0), max(last + 1, 2))


def mark_scales(paths: Sequence[RadioPath]) -> list[float]:
    """The diameter of each path's mark: 1 for the strongest, 0.35 from 30 dB down."""
    top_db = max((path.power_db for path in paths), default=0.0)
    return [1 - 0.65 * min((top_db - path.power_db) / 30, 1) for path in paths]


def delay_levels_ns(paths: Sequence[RadioPath]) -> tuple[float, float]:
    """The ends of a colour scale for these paths' delays. Round, so that they seldom move."""
    delays_ns = [path.delay_ns for path in paths] or [5.0, 45.0]
    low_ns, high_ns = min(delays_ns), max(delays_ns)
    step_ns = 5.0 if max(-low_ns, high_ns) > 5 else 0.5
    return step_ns * math.floor(low_ns / step_ns - 0.3), step_ns * math.ceil(
        high_ns / step_ns + 0.3
    )


def scale_tops_db(step: Step) -> tuple[float, float]:
    """The tops of the colour scales that suit this step's azimuth and elevation diagrams.

    The phase-mode diagrams of one path can differ by 20 dB, so each gets a scale of its own.
    """
    tops_db = [(one or step.azimuth).peak.power_db for one in (step.azimuth, step.elevation)]
    if step.azimuth.kind == "matched-filter":
        tops_db = [max(tops_db)] * 2
    headroom_db = _NOISE_HEADROOM_DB if step.path is None else 0
    return tops_db[0] + headroom_db, tops_db[1] + headroom_db


def elapsed(times_s: FloatArray) -> tuple[FloatArray, str]:
    """The time since the first, in a unit that suits the span, and that unit."""
    since_s = times_s - times_s[0]
    for unit, seconds in [("h", 3600), ("min", 60)]:
        if since_s[-1] > 3 * seconds:
            return since_s / seconds, unit
    return since_s, "s"
