"""The image method: a plane n·x = d shows a source at x as one at x + 2(d − n·x)·n."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.room.sources import Spot
from scans.conventions import FloatArray

# Planes within this cosine of a right angle give the same image in either order.
SQUARE_COSINE = 0.035
_MOST_IMAGES = 600


@dataclass(frozen=True, eq=False)
class Mirror:
    """The plane that halves the line from a source to its image. `normal` points at the image.

    It was drawn from the path `path`. That bounced off it alone, or else off `partner` too.
    """

    normal: Spot
    middle: Spot
    path: int
    partner: "Mirror | None" = None

    @classmethod
    def between(
        cls, source: Spot, image: Spot, path: int, partner: "Mirror | None" = None
    ) -> "Mirror":
        middle = Spot((source.at + image.at) / 2, (source.variance + image.variance) / 4)
        return cls(direction_between(source, image), middle, path, partner)

    @property
    def distance_m(self) -> float:
        return float(self.normal.at @ self.middle.at)

    def faces(self, points_m: FloatArray) -> np.ndarray:
        return points_m @ self.normal.at < self.distance_m

    def image_of(self, source: Spot) -> Spot:
        return _reflected(source, self.normal, self.middle)


def _reflected(source: Spot, normal: Spot, middle: Spot) -> Spot:
    from_middle_m = source.at - middle.at
    height_m = (from_middle_m * normal.at).sum(axis=-1, keepdims=True)
    lever_m2 = (from_middle_m**2).sum(axis=-1, keepdims=True)
    added_m2 = 2 * (middle.variance + lever_m2 * normal.variance)
    return Spot(source.at - 2 * height_m * normal.at, source.variance + added_m2)


def direction_between(start: Spot, end: Spot) -> Spot:
    line_m = end.at - start.at
    length_m2 = (line_m**2).sum(axis=-1, keepdims=True) + 1e-18
    return Spot(line_m / np.sqrt(length_m2), (start.variance + end.variance) / length_m2)


def images(
    transmitter: Spot, mirrors: Sequence[Mirror], most_bounces: int
) -> tuple[Spot, list[tuple[int, ...]]]:
    """Every image of one bounce or more, and the mirrors that make each."""
    if not mirrors:
        return transmitter[None][:0], []
    normals, middles = joined([m.normal for m in mirrors]), joined([m.middle for m in mirrors])
    distances_m = (normals.at * middles.at).sum(axis=1)
    is_out_of_turn = np.tril(abs(normals.at @ normals.at.T) < SQUARE_COSINE)
    layers, lasts = [transmitter[None]], np.zeros(1, np.intp)
    layer_routes: list[tuple[int, ...]] = [()]
    routes: list[tuple[int, ...]] = []
    while len(layers) <= most_bounces and len(routes) < _MOST_IMAGES:
        is_seen = layers[-1].at @ normals.at.T < distances_m
        if len(layers) > 2:
            is_seen &= ~is_out_of_turn[lasts]
        rows, lasts = np.nonzero(is_seen)
        layers.append(_reflected(layers[-1][rows], normals[lasts], middles[lasts]))
        steps = zip(rows.tolist(), lasts.tolist(), strict=True)
        layer_routes = [(*layer_routes[row], last) for row, last in steps]
        routes += layer_routes
    return joined(layers[1:]), routes


def joined(spots: Sequence[Spot]) -> Spot:
    return Spot(np.vstack([s.at for s in spots]), np.vstack([s.variance for s in spots]))


def traced(
    direction: FloatArray, route: Sequence[int], mirrors: Sequence[Mirror]
) -> list[tuple[int, FloatArray]]:
    """Each mirror of `route` with its bounce point, in the order in which the wave met them.

    The ray is followed backwards from the origin, always to the nearest mirror that is left.
    """
    left, at_m, bounces = list(route), np.zeros(3), []
    while left:
        rates = np.array([mirrors[index].normal.at @ direction for index in left])
        gaps_m = np.array([mirrors[i].distance_m - mirrors[i].normal.at @ at_m for i in left])
        if rates.max() <= 0:
            return []
        lengths_m = np.where(rates > 0, gaps_m / np.maximum(rates, 1e-12), np.inf)
        nearest = int(lengths_m.argmin())
        at_m = at_m + lengths_m[nearest] * direction
        index = left.pop(nearest)
        direction = direction - 2 * rates[nearest] * mirrors[index].normal.at
        bounces.append((index, at_m))
    return bounces[::-1]
