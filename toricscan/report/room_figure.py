"""The room for the report: from above, and in 3-D."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from processing.results.room import Room
from scans.conventions import unit_direction
from toricscan.presentation.findings import is_level, plane_letter
from toricscan.presentation.room_shape import (
    FROM_ABOVE,
    OBLIQUE_ELEVATION_DEG,
    RoomShape,
    projected,
    room_shape,
)
from toricscan.report.figures import MARK, TRACE, PathNumbers

_INK = "#1c2430"
_OFFSET: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
_END: dict[str, Any] = {"linestyle": "", "mec": "white", "mew": 0.5, "zorder": 6}
_RAYS: tuple[dict[str, Any], ...] = (
    {"label": "Direct", "color": MARK, "linewidth": 1.4, "zorder": 4},
    {"label": "One bounce", "color": TRACE, "linewidth": 0.9, "zorder": 3},
    {"label": "More bounces", "color": "#aab3bf", "linewidth": 0.4, "zorder": 2},
)
_BOUNCE_POINTS = 3.5
_FLOOR_SHADE, _WALL_SHADE = 0.14, 0.05


def draw_room(figure: FigureBase, room: Room) -> None:
    shape = room_shape(room)
    above, oblique = figure.subplots(1, 2, width_ratios=(1, 1.15))
    eye_deg = shape.azimuth_deg, OBLIQUE_ELEVATION_DEG
    _draw_view(above, room, shape, FROM_ABOVE)
    _draw_view(oblique, room, shape, eye_deg)
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.margins(0.08)
    oblique.set_axis_off()
    oblique.margins(0.05, 0.16)  # which keeps the room off the arrows in its corner
    _draw_axes(oblique, eye_deg)
    handles, labels = above.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=5, frameon=False)


def _draw_view(axes: Axes, room: Room, shape: RoomShape, eye_deg: tuple[float, float]) -> None:
    is_above = eye_deg == FROM_ABOVE
    for index, (plane, face_m) in enumerate(zip(room.planes, shape.faces_m, strict=True)):
        if not len(face_m):
            continue
        corners = projected(face_m, *eye_deg).T
        is_wall = is_above and not is_level(plane)
        # The planes on the eye's side are cut away, all but their edges.
        is_behind = unit_direction(*eye_deg) @ plane.normal < 0
        shade = _FLOOR_SHADE if is_level(plane) and not is_above else _WALL_SHADE
        axes.fill(*corners, color=TRACE, alpha=shade * is_behind, linewidth=0)
        width_pt = 1.6 if is_wall else 0.6 if is_behind else 0.2
        axes.fill(*corners, fill=False, color=_INK, linewidth=width_pt, joinstyle="round")
        if is_wall:
            outwards = 9 * projected(np.array([plane.normal]), *eye_deg)[0]
            hits_m = [p for ray in room.rays if ray.planes == (index,) for p in ray.points_m]
            # At the quarter of the wall that is farther from its path's number.
            quarters = (corners.T + corners.mean(axis=1)) / 2
            hit = projected(np.array(hits_m or face_m[:1]), *eye_deg)[0]
            place = quarters[np.linalg.norm(quarters - hit, axis=1).argmax()]
            axes.annotate(
                plane_letter(index), place, outwards, weight="bold", color=_INK, **_OFFSET
            )
    rays = {path: projected(ray_m, *eye_deg) for path, ray_m in shape.rays_m.items()}
    for ray in sorted(rays.values(), key=len):
        axes.plot(*ray.T, **_RAYS[min(len(ray) - 2, 2)])
    singles = [path for path, ray in rays.items() if len(ray) == 3]
    places = np.zeros((max(rays) + 1, 2))
    places[singles] = np.reshape([rays[path][1] for path in singles], (-1, 2))
    axes.plot(*places[singles].T, "o", color=TRACE, markersize=_BOUNCE_POINTS, zorder=5)
    sender = next(iter(rays.values()))[0]
    axes.plot(*sender, marker="*", ms=12, color=MARK, label="Transmitter", **_END)
    axes.plot(0, 0, marker="s", ms=6, color=_INK, label="Array", **_END)
    sizes_pt = [_BOUNCE_POINTS] * len(places)
    axes.add_artist(PathNumbers(axes, places, sizes_pt, TRACE, "white", singles))
    axes.set_aspect("equal", adjustable="datalim")


def _draw_axes(axes: Axes, eye_deg: tuple[float, float]) -> None:
    """The scan's axes, as arrows in a corner."""
    corner, length_pt = (0.08, 0.03), 20
    for name, tip in zip("xyz", length_pt * projected(np.eye(3), *eye_deg), strict=True):
        axes.annotate(
            name,
            corner,
            tip * (1 + 5 / np.linalg.norm(tip)),
            xycoords="axes fraction",
            arrowprops={"arrowstyle": "<-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
            **_OFFSET,
        )
