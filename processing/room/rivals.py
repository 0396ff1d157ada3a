"""What else could lie behind the paths: a transmitter that is out of sight, or a cable."""

from itertools import combinations

import numpy as np

from processing.room.mirrors import SQUARE_COSINE, direction_between, joined
from processing.room.search import Layout, find_layout
from processing.room.sources import SIGNIFICANCE, Sources, Spot

_EARLIEST_PATHS, _PLACES_TRIED = 12, 2


def hidden_transmitter(layout: Layout) -> Spot | None:
    """A place out of sight from which a room is likelier than `layout`, or more economical.

    An image in one wall passes for the transmitter, in a room of slanted planes.
    """
    if layout.is_a_box:
        return None
    sources = layout.sources
    volume_m3 = 4 / 3 * np.pi * sources.ranges_m.min() ** 3
    for place in _likely_places(sources):
        # The place was chosen to fit, out of all that are nearer than the first path's source.
        freedom = np.log1p(volume_m3 * np.mean((2 * np.pi * place.variance) ** -1.5))
        rival = find_layout(sources, place, None)
        if rival.evidence - freedom > layout.evidence or rival.surplus > layout.surplus:
            return place
    return None


def _likely_places(sources: Sources) -> list[Spot]:
    """The likeliest places nearer than any path's source, by how many triples of paths agree.

    With walls at right angles, two single bounces and their double make a rectangle with the
    transmitter. It also lies between the images in two opposite walls, abreast of a third.
    """
    order = np.argsort(sources.ranges_m)
    early = sources.spots[order[sources.is_specular[order]][:_EARLIEST_PATHS]]
    count = len(early.at)
    if count < 3:
        return []
    triples = [(*ends, k) for ends in combinations(range(count), 2) for k in range(count)]
    one, other, third = (early[rows] for rows in np.array([t for t in triples if len({*t}) == 3]).T)
    variance_m2 = one.variance + other.variance + third.variance
    sides = direction_between(third, one), direction_between(third, other)
    skew_rad2 = SIGNIFICANCE**2 * (sides[0].variance + sides[1].variance)[:, 1]
    is_square = (sides[0].at * sides[1].at).sum(axis=1) ** 2 < skew_rad2
    corners = Spot(one.at + other.at - third.at, variance_m2)[is_square]
    line = direction_between(one, other).at
    along_m = ((third.at - one.at) * line).sum(axis=1)
    is_between = (along_m > 0) & (along_m < ((other.at - one.at) * line).sum(axis=1))
    feet = Spot(one.at + along_m[:, None] * line, variance_m2)[is_between]

    places = joined([corners, feet])
    reach_m2 = SIGNIFICANCE**2 * places.variance[:, 1]
    is_nearer = np.linalg.norm(places.at, axis=1) + np.sqrt(reach_m2) < np.linalg.norm(early.at[0])
    # Any three paths have a foot, whereas a right angle is itself a coincidence.
    weights = np.repeat([2, 1], [len(corners.at), len(feet.at)])[is_nearer]
    places, reach_m2 = places[is_nearer], reach_m2[is_nearer]
    agree = ((places.at[:, None] - places.at) ** 2).sum(axis=2) < np.minimum.outer(
        reach_m2, reach_m2
    )
    found: list[Spot] = []
    while len(found) < _PLACES_TRIED and (votes := agree @ weights).max(initial=0) > 1:
        group = agree[int(votes.argmax())].copy()
        found.append(places[np.flatnonzero(group)[reach_m2[group].argmin()]])
        agree[group] = agree[:, group] = False
    return found


def squaring_cable_m(layout: Layout, direct: int) -> float:
    """The length which, taken off every path, best squares the planes, by least squares."""
    singles = [mirror.path for mirror in layout.mirrors if mirror.partner is None]
    sources, trial_m = layout.sources, 1e-3

    def skews(cable_m: float) -> np.ndarray:
        at_m = sources.spots.at - cable_m * sources.directions
        normals = at_m[singles] - at_m[direct]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return np.dstack([normals @ normals.T, np.cross(normals[:, None], normals)])

    now = skews(0.0)
    is_square, is_parallel = (
        np.linalg.norm(part, axis=2) < 2 * SQUARE_COSINE for part in (now[..., :1], now[..., 1:])
    )
    slopes = (skews(trial_m) - now) / trial_m * np.dstack([is_square, *3 * [is_parallel]])
    return float(-(slopes * now).sum() / ((slopes**2).sum() + 1e-12))
