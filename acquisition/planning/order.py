"""The order in which points are visited.

An array is a grid of azimuth steps by rings. It is walked in serpentine passes, with each rotary
axis in the order of its own angle, so that no move crosses the end of the turn.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from acquisition.planning.rig import Rig
from scans.conventions import IndexArray
from scans.plan_hardware import Order

_COARSEST_COUNT = 6


def visiting_order(rig: Rig, order: Order) -> IndexArray:
    """Every point once. "fastest" is a single pass.

    "progressive" measures a coarse array first. Each later pass is that array shifted into the
    gaps, so whenever the scan stops, its points are spread over the whole array.
    """
    steps, rings = rig.geometry.shape
    along_axis, along_tube = rig.poses(np.arange(steps) * rings), rig.poses(np.arange(rings))
    by_angle = [np.arange(steps), np.arange(rings)]
    for n, poses in enumerate((along_axis, along_tube)):
        if rig.axes[n].unit == "deg":
            by_angle[n] = np.argsort(poses[:, n], kind="stable")
    # The quicker of the two steps is the one to take at every point.
    step_s = [
        rig.travel_s(poses[walk[:-1]], poses[walk[1:]]).mean() if len(walk) > 1 else np.inf
        for poses, walk in zip((along_axis, along_tube), by_angle, strict=True)
    ]
    slow, fast = (0, 1) if step_s[1] <= step_s[0] else (1, 0)
    weights = (rings, 1)
    visited = np.empty(steps * rings, np.intp)
    done = rows_done = 0
    passes = _interlaced((steps, rings)) if order == "progressive" else [((1, 1), (0, 0))]
    for number, (strides, offsets) in enumerate(passes):
        outer, inner = (
            by_angle[n][by_angle[n] % strides[n] == offsets[n]] * weights[n] for n in (slow, fast)
        )
        for start in outer[:: -1 if number % 2 else 1]:
            visited[done : done + len(inner)] = start + inner[:: -1 if rows_done % 2 else 1]
            done, rows_done = done + len(inner), rows_done + 1
    return visited


def _interlaced(shape: tuple[int, int]) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Each pass's strides and offsets, by azimuth step and by ring."""
    ladders = [_strides(count) for count in shape]
    levels = [
        (ladders[0][min(level, len(ladders[0]) - 1)], ladders[1][min(level, len(ladders[1]) - 1)])
        for level in reversed(range(max(map(len, ladders))))
    ]
    yield levels[0], (0, 0)
    for coarse, fine in itertools.pairwise(levels):
        shifts = itertools.product(range(0, coarse[0], fine[0]), range(0, coarse[1], fine[1]))
        # Diagonal shifts come first: they land in the middle of the gaps.
        for shift in sorted(shifts, key=lambda shift: shift.count(0))[:-1]:
            yield coarse, shift


def _strides(count: int) -> list[int]:
    """Rising strides, each a multiple of the last, that divide `count` wherever that can be."""
    strides = [1]
    while True:
        left = count / strides[-1]
        factor = next((factor for factor in (2, 3) if left % factor == 0), 2)
        # Even a small array gets a first pass of well under a fifth of its points.
        if left / factor < (3 if strides[-1] < 3 else _COARSEST_COUNT):
            return strides
        strides.append(strides[-1] * factor)
