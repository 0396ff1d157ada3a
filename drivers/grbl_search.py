"""Bound a GRBL board's search for its home switches when it gives no position meanwhile.

One `$H` may home several axes, and one with a dead switch would move for as long as the others are
allowed. So the search is cut short when the first switch is due. The counts and pins then show how
far each axis has got, and the search is started again with what is left.
"""

from collections.abc import Collection, Mapping

from drivers.grbl_setup import GrblSetup
from drivers.homing import switch_not_found


class TimedSearch:
    """`reaches` says how far each axis may search, in counts."""

    def __init__(self, setup: GrblSetup, reaches: Mapping[str, float]) -> None:
        self._setup, self._reaches = setup, reaches
        self._left = dict(reaches)  # of the axes whose switches have not closed yet

    def allowed_s(self) -> float:
        """How long the next attempt may take."""
        at_home = dict.fromkeys(self._reaches, 0.0)
        cases = [at_home | {axis: left} for axis, left in self._left.items()]
        return min(map(self._setup.homing_s, cases or [at_home]))

    def take_stock(
        self, before: Mapping[str, float], after: Mapping[str, float], pins: Collection[str]
    ) -> None:
        """Take in an attempt that was cut short. Raises `MotionError` if a switch is overdue.

        `before` and `after` are the counts. Grbl starts each cycle's axes from zero.
        """
        if len(self._left) <= 1:  # it has had all of its time
            axes = self._left or self._reaches
            raise switch_not_found(max(self._reaches[axis] for axis in axes), *axes)
        cycles = self._setup.homing_cycles(list(self._reaches))
        begun = [n for n, cycle in enumerate(cycles) if any(after[a] != before[a] for a in cycle)]
        current = max(begun, default=0)
        for n, cycle in enumerate(cycles[: current + 1]):
            for axis in self._left.keys() & cycle:
                self._left[axis] -= abs(after[axis])
                if n < current or axis in pins:
                    del self._left[axis]
                elif self._left[axis] <= 0:
                    raise switch_not_found(self._reaches[axis], axis)
