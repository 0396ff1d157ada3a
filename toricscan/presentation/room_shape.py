"""A room as polygons and lines, and the views that the window and the report take of them."""

from dataclasses import dataclass

import numpy as np

from processing.model.wavefront import tangent_axes
from processing.results.room import Plane, Room
from scans.conventions import FloatArray, direction_angles_deg, unit_direction
from toricscan.presentation.findings import is_level

FROM_ABOVE = (270.0, 90.0)
OBLIQUE_ELEVATION_DEG = 24.0
# How far a plane is drawn past the rays, where no other plane ends it.
_MARGIN_M = 0.4
_ON_A_PLANE_M = 0.05


@dataclass(frozen=True, eq=False)
class RoomShape:
    """`faces_m` has a polygon for each plane. Each of `rays_m` runs to the origin, by path.

    `azimuth_deg` is that of an eye which sees two walls obliquely, and the direct path side on.
    """

    faces_m: list[FloatArray]
    rays_m: dict[int, FloatArray]
    azimuth_deg: float


def room_shape(room: Room) -> RoomShape:
    rays_m = {
        ray.path: np.array([room.transmitter_m, *ray.points_m, (0, 0, 0)]) for ray in room.rays
    }
    points_m = np.vstack(list(rays_m.values()))
    upright = [np.array(plane.normal) for plane in room.planes if not is_level(plane)]
    wall_deg = direction_angles_deg(upright[0])[0] if upright else 0.0
    sides = unit_direction([wall_deg, wall_deg + 90, 0], [0, 0, 90])
    limits = [(side, float((points_m @ side).max()) + _MARGIN_M) for side in (*sides, *-sides)]
    # A plane with a ray behind it, such as a table's top, ends no other.
    walls = [p for p in room.planes if (points_m @ p.normal).max() < p.distance_m + _ON_A_PLANE_M]
    faces_m = []
    for index, plane in enumerate(room.planes):
        if plane in walls:
            cuts = limits + [(np.array(p.normal), p.distance_m) for p in walls if p is not plane]
        else:
            hits_m = np.array(
                [r.points_m[r.planes.index(index)] for r in room.rays if index in r.planes]
            )
            cuts = [(side, float((hits_m @ side).max()) + _MARGIN_M) for side, _ in limits]
        faces_m.append(_face_m(plane, cuts, 4 * (float(abs(points_m).max()) + _MARGIN_M)))
    eyes_deg = wall_deg + np.array([28, 62, 118, 152])
    side_on = abs(unit_direction(eyes_deg, 0) @ points_m[0]).argmin()
    return RoomShape(faces_m, rays_m, float(eyes_deg[side_on] + 180) % 360)


def projected(points_m: FloatArray, azimuth_deg: float, elevation_deg: float) -> FloatArray:
    """Rightwards and upwards, for a distant eye in that direction; shape (n, 2)."""
    right = unit_direction(azimuth_deg + 90, 0)
    return (
        points_m @ np.array([right, np.cross(unit_direction(azimuth_deg, elevation_deg), right)]).T
    )


def _face_m(plane: Plane, cuts: list[tuple[FloatArray, float]], reach_m: float) -> FloatArray:
    """A large square on the plane, cut to each half-space n·x ≤ d (Sutherland–Hodgman)."""
    normal = np.array(plane.normal)
    square = reach_m * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) @ tangent_axes(normal)
    corners_m = list(plane.distance_m * normal + square)
    for side, limit_m in cuts:
        kept = []
        for start_m, end_m in zip(corners_m, corners_m[1:] + corners_m[:1], strict=True):
            before_m, after_m = start_m @ side - limit_m, end_m @ side - limit_m
            if before_m <= 0:
                kept.append(start_m)
            if before_m * after_m < 0:
                kept.append(start_m + (end_m - start_m) * before_m / (before_m - after_m))
        corners_m = kept
    return np.reshape(corners_m, (-1, 3))
