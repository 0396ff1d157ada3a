"""What the controllers' ways home have in common."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.errors import MotionError, RefusedCommandError
from drivers.serial_link import POLL_INTERVAL_S

_ARRIVED_SHARE = 0.01


class SearchOdometer:
    """Adds up how far an axis has searched for its switch, from the counts that it reports.

    A controller redefines its count while it homes. Such a jump is told from travel by its speed,
    which the stretch next to it does not share.
    """

    def __init__(self, channel: str, reach: float) -> None:
        self._channel, self._reach = channel, reach
        self._last: tuple[float, float] | None = None
        self._speed = self._distance = self._uncounted_s = 0.0

    def note(self, count: float) -> None:
        """Raises `MotionError` once the search has gone further than its reach."""
        now = time.perf_counter()
        if self._last is not None and (seconds := now - self._last[0]) > 0:
            before, self._speed = self._speed, (count - self._last[1]) / seconds
            if before * self._speed > 0:
                speed = min(abs(self._speed), 2 * abs(before))  # twice, as replies come unevenly
                self._distance += math.copysign(speed * (seconds + self._uncounted_s), before)
            self._uncounted_s = 0.0 if before * self._speed > 0 else seconds
        self._last = now, count
        if abs(self._distance) > self._reach:
            raise switch_not_found(self._reach, self._channel)


@contextmanager
def after_setting_off(*channels: str) -> Iterator[None]:
    """A refusal no longer means that these axes are where they were."""
    try:
        yield
    except RefusedCommandError as refusal:
        raise MotionError(str(refusal), channels) from refusal


def switch_not_found(reach: float, *channels: str) -> MotionError:
    return MotionError(
        f"The home switch was not found within {reach:g} counts; check the switch, its wiring, the "
        "direction of homing, and that the rig was where it was last seen",
        channels,
    )


def await_count(
    channel: str, read: Callable[[], float], target: float, distance: float, timeout_s: float
) -> None:
    """A controller may claim to be at rest before the end of a move of this distance."""
    deadline, before = time.monotonic() + timeout_s, math.nan
    while abs((count := read()) - target) > _ARRIVED_SHARE * abs(distance) + 1 or count != before:
        if time.monotonic() > deadline:
            raise MotionError(
                f"The axis stopped at count {count:g}, short of {target:g}", [channel]
            )
        before = count
        time.sleep(POLL_INTERVAL_S)
