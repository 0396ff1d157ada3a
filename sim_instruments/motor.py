"""One simulated axis, in its controller's units: where it really is, and where it thinks it is."""

import math
import time
from dataclasses import dataclass

_EARLY_IDLE_S = 0.15


@dataclass(frozen=True)
class _Travel:
    origin: float
    end: float
    starts_at: float = 0.0
    ends_at: float = 0.0

    def place_at(self, moment: float) -> float:
        if moment >= self.ends_at:
            return self.end
        share = max(moment - self.starts_at, 0.0) / (self.ends_at - self.starts_at)
        return self.origin + share * (self.end - self.origin)


class Motor:
    """A place is a true position, as a homed controller would count it.

    Until it is homed, the controller counts from wherever the axis stood at power-up.
    """

    def __init__(
        self,
        switches: tuple[float, float] = (-math.inf, math.inf),
        *,
        home: float = 0.0,
        start: float = 0.0,
        step: float = 1.0,
        rotary: bool = False,
        real_time: bool = False,
    ) -> None:
        self.switches = switches
        self.home = home
        self.step = step
        self.rotary = rotary
        self.real_time = real_time
        self.play = 0.0  # backlash: how far the load lags after a move in the negative direction
        self.braking_s = 0.0  # how long it runs on after it is told to stop
        self.homed = False
        self.moves = 0
        self.lowest = self.highest = start
        self.switch_met = 0  # -1 or +1 if the present move ends on a limit switch
        self.alarmed = False  # the present move ends halfway, in a fault of the drive
        self.fault: str | None = None  # "limit-switch", "alarm" or "early-idle", for the next move
        self._zero = start
        self._travel = _Travel(start, start)
        self._lag = 0.0
        self._stuck_at: float | None = None
        self._feigns_rest = False

    def load_at(self, moment: float) -> float:
        """Where the thing that the axis carries is."""
        if self._stuck_at is not None:
            return self._stuck_at
        return self._travel.place_at(moment) + self._lag

    @property
    def place(self) -> float:
        return self._travel.place_at(time.monotonic())

    @property
    def count(self) -> float:
        return round((self.place - self._zero) / self.step) * self.step

    @property
    def moving(self) -> bool:
        return time.monotonic() < self._travel.ends_at

    @property
    def reports_moving(self) -> bool:
        return self.moving and not self._feigns_rest

    def move_to(self, count: float, speed: float) -> None:
        self._set_off(round(count / self.step) * self.step + self._zero, speed)

    def seek_home(self, speed: float) -> None:
        self._zero, self.homed = 0.0, True
        self._set_off(self.home, speed)

    def seek_switch(self, direction: int, speed: float) -> None:
        if direction * (self.place - self.switches[direction > 0]) > 0:  # it is on the switch
            self.switch_met = direction
        else:
            self._set_off(direction * math.inf, speed)

    def define_count(self, count: float) -> None:
        self._zero = self.place - count

    def stop(self) -> None:
        self._halt_after(self.braking_s)

    def lose_power(self) -> None:
        self._halt_after(0.0)
        self.define_count(0.0)
        self.homed = False

    def slip(self) -> None:
        """From now on the motor turns, but its load stands still."""
        self._stuck_at = self.load_at(time.monotonic())

    def _halt_after(self, seconds: float) -> None:
        now, travel = time.monotonic(), self._travel
        if (until := now + seconds) < travel.ends_at:
            self._travel = _Travel(travel.place_at(now), travel.place_at(until), now, until)
            self.switch_met = 0

    def _set_off(self, goal: float, speed: float) -> None:
        origin, now = self.place, time.monotonic()
        end = min(max(goal, self.switches[0]), self.switches[1])
        self.switch_met = 0 if end == goal else int(math.copysign(1, goal - end))
        duration_s = abs(end - origin) / speed if self.real_time else 0.0
        self._feigns_rest = self.alarmed = False
        if end != origin:
            fault, self.fault = self.fault, None
            if fault in ("limit-switch", "alarm"):
                self.alarmed = fault == "alarm"
                self.switch_met = 0 if self.alarmed else int(math.copysign(1, end - origin))
                end, duration_s = (origin + end) / 2, duration_s / 2
            elif fault == "early-idle":
                self._feigns_rest, duration_s = True, max(duration_s, _EARLY_IDLE_S)
            self._lag = self.play if end < origin else 0.0
            self.moves += 1
        self._travel = _Travel(origin, end, now, now + duration_s)
        self.lowest, self.highest = min(self.lowest, end), max(self.highest, end)
