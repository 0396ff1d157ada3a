"""Bound a GRBL board's search for its home switches when it gives no position meanwhile.

One `$H` may home several axes, and all the time that a stage is allowed, a table with a dead switch
would turn. So the search is cut short when the table's own time is over. The counts and pins then
show how far it has got, and it is started again with what is left.
"""

from collections.abc import Collection, Mapping

from drivers.grbl_setup import GrblSetup
from drivers.homing import switch_not_found


class TimedSearch:
    """`reaches` says how far each axis may search, in counts. `tables` are the rotary ones."""

    def __init__(
        self, setup: GrblSetup, reaches: Mapping[str, float], tables: Collection[str]
    ) -> None:
        self._setup, self._reaches = setup, reaches
        self._left = dict(reaches)
        self._unproven_tables = set(tables) & set(reaches)

    def allowed_s(self) -> float:
        """How long the next attempt may take."""
        at_home = dict.fromkeys(self._left, 0.0)
        cases = [self._left, *(at_home | {a: self._left[a]} for a in self._unproven_tables)]
        return min(map(self._setup.homing_s, cases))

    def take_stock(
        self, before: Mapping[str, float], after: Mapping[str, float], pins: Collection[str]
    ) -> None:
        """Take in an attempt that was cut short. Raises `MotionError` if a switch is overdue.

        `before` and `after` are the counts. Grbl starts each cycle's axes from zero.
        """
        cycles = self._setup.homing_cycles(list(self._left))
        begun = [n for n, cycle in enumerate(cycles) if any(after[a] != before[a] for a in cycle)]
        current = max(begun, default=0)
        if self.allowed_s() >= self._setup.homing_s(self._left):
            missing = [axis for axis, left in self._left.items() if left and axis not in pins]
            raise switch_not_found(max(self._reaches.values()), *missing)
        for n, cycle in enumerate(cycles[: current + 1]):
            for axis in cycle:
                if n < current or axis in pins:
                    self._left[axis] = 0.0
                    self._unproven_tables.discard(axis)
                elif self._left[axis]:
                    self._left[axis] -= abs(after[axis])
                    if self._left[axis] <= 0:
                        raise switch_not_found(self._reaches[axis], axis)
