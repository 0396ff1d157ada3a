"""Where each path's number goes, so that none hides another number or a mark."""

from collections.abc import Sequence

import numpy as np

from scans.conventions import FloatArray

# Past this many, numbers would hide the picture.
_MOST_NUMBERS = 30

# Up and to the right first. The y axis points up.
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)], float)
_DIGIT_ASPECT = 0.75


def place_numbers(
    marks: FloatArray,
    radii: Sequence[float],
    area: tuple[float, float],
    digit_height: float,
    wanted: Sequence[int],
    insist_on: int | None = None,
) -> dict[int, tuple[float, float]]:
    """The middle of the number of each `wanted` path that has room for one, served in order.

    `marks` (n, 2) are measured from the lower left corner of `area`. All lengths share one unit.
    The path `insist_on` gets its number even in a crowd.
    """
    reach = np.asarray(radii, float)
    numbers: dict[int, tuple[float, float]] = {}
    taken, taken_halves = np.empty((0, 2)), np.empty((0, 2))
    # A mark on the very edge may be a rounding error outside it.
    in_view = np.all((marks > -1) & (marks < np.add(area, 1)), axis=1).tolist()
    queue = sorted((index for index in wanted if in_view[index]), key=lambda i: i != insist_on)
    for index in queue[:_MOST_NUMBERS]:
        half = digit_height / 2 * np.array([_DIGIT_ASPECT * len(str(index + 1)) + 0.15, 1])
        outwards = _SIDES / np.hypot(*_SIDES.T)[:, None] * (reach[index] + 0.1 * digit_height)
        middles = marks[index] + outwards + _SIDES * half
        inside = ((middles >= half) & (middles <= area - half)).all(axis=1)
        gaps = np.maximum(np.abs(middles[:, None] - marks) - half, 0)
        clashes = (np.linalg.norm(gaps, axis=2) < reach).sum(axis=1)
        clashes += (np.abs(middles[:, None] - taken) < half + taken_halves).all(axis=2).sum(axis=1)
        costs = np.where(inside, clashes, np.inf)
        if costs.min() == 0 or index == insist_on:
            x, y = middles[costs.argmin()]
            numbers[index] = float(x), float(y)
            taken, taken_halves = np.vstack([taken, (x, y)]), np.vstack([taken_halves, half])
    return numbers
