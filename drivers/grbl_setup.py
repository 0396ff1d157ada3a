"""What a GRBL board's own settings mean for a scan."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

from drivers.errors import RefusedCommandError
from drivers.options import travel_warning
from drivers.protocols import AxisSetup, ControllerInfo, HomeSearch

AXES = "XYZABC"
HOMING_SLACK_S = 1.0  # for replies that come late
_HOMING_CYCLE_SETTINGS = range(44, 50)  # grblHAL's; each is a mask of the axes in one cycle
_STOCK_HOMING_CYCLES = "Z,XY"
_SINGLE_AXIS_BIT, _FORCED_ORIGIN_BIT = 2, 8  # of grblHAL's $22
_REPORTS_HOMING_BIT = 4096  # of grblHAL's $10
_LOCATE_PULL_OFFS = 1.25  # the slow approach, which starts one pull-off from the switch
_MOST_OVERRUN_TURNS = 0.25
_SEARCH_TRAVELS = 1.5  # how far the firmware looks for a switch, in travels
_FLUIDNC_MACROS = ("startup_line0", "startup_line1", "after_reset", "after_homing", "after_unlock")

# Sends a command, and gives the lines of its reply; none if the firmware refuses it.
Ask = Callable[[str], list[str]]


class GrblSetup:
    """Reads the settings, and changes none. `build` is the reply to `$I`."""

    def __init__(
        self, ask: Ask, build: list[str], axes: Sequence[AxisSetup], homing_cycles: str | None
    ) -> None:
        self._axes = {axis.channel: axis for axis in axes}
        self._names = [line.strip("[]") for line in build if line.startswith(("[VER:", "[FIRMW"))]
        self._is_fluidnc = any("FluidNC" in line for line in build)
        self._settings = _values(ask("$$"))
        options = "".join(m[1] for line in build if (m := re.match(r"\[OPT:([^,]*)", line)))
        homing_flags = int(self._number(22) or 0)
        self._forces_origin = "Z" in options or bool(homing_flags & _FORCED_ORIGIN_BIT)
        self.homes_single_axes = (
            self._is_fluidnc or "H" in options or bool(homing_flags & _SINGLE_AXIS_BIT)
        )
        masks = [int(mask) for n in _HOMING_CYCLE_SETTINGS if (mask := self._number(n))]
        self._is_stock = not masks and not self._is_fluidnc
        self._cycles = [[a for bit, a in enumerate(AXES) if mask >> bit & 1] for mask in masks] or [
            sorted(cycle) for cycle in (homing_cycles or _STOCK_HOMING_CYCLES).split(",")
        ]
        if self._is_fluidnc:  # its $$ has no $1, and its $20 is only X's
            names = ["stepping/idle_ms", *(f"axes/{a}/soft_limits" for a in AXES.lower())]
            for axis in map(str.lower, self._axes):  # before 3.9.6 it has no $23 either
                names += [f"axes/{axis}/homing/{key}" for key in ("positive_direction", "mpos_mm")]
            self._settings |= _values([line for name in names for line in ask(f"$/{name}")])
            lines = [line for name in _FLUIDNC_MACROS for line in ask(f"$/macros/{name}")]
        else:
            lines = ask("$N")
        self._startup_lines = {name: line for name, line in _values(lines).items() if line}

    @cached_property
    def reports_inches(self) -> bool:
        return self._number(13) == 1

    @property
    def has_hard_limits(self) -> bool:
        return bool(self._number(21))

    @property
    def _homes_silently(self) -> bool:
        return not (self._is_fluidnc or int(self._number(10) or 0) & _REPORTS_HOMING_BIT)

    def info(self, counts: dict[str, float]) -> ControllerInfo:
        reported_to = 0.00254 if self.reports_inches else 0.001
        return ControllerInfo(
            identity=" ".join(["Grbl", *self._names]),
            steps={axis: max(1 / n, reported_to) for axis, n in self._by_axis(100).items()},
            top_speeds={axis: rate / 60 for axis, rate in self._by_axis(110).items()},
            warnings=(*self._advice(), *self._travel_advice(), *self._homing_advice()),
            problems=tuple(self._problems()),
            accelerations=self._by_axis(120),
            home_searches={axis: s for axis in self._axes if (s := self._search(axis))},
            homes_axes_singly=self.homes_single_axes,
            counts=counts,
        )

    def soft_limits_against(self, end: Mapping[str, float]) -> list[tuple[str, str]]:
        """The commands that switch off, and on again, the soft limits that could bar a move.

        Stock Grbl and FluidNC apply them to each count at its `end`, even if that axis stays still
        or was never homed.
        """
        if self._is_fluidnc:
            names = (f"/axes/{a}/soft_limits" for a in AXES.lower())
            return [(f"${n}=false", f"${n}=true") for n in names if self._settings.get(n) == "true"]
        limits = {axis: self._soft_limits(axis) or (count, count) for axis, count in end.items()}
        is_within = all(low <= end[axis] <= high for axis, (low, high) in limits.items())
        return [("$20=0", "$20=1")] if self._is_stock and not is_within else []

    def homing_cycles(self, axes: list[str]) -> list[list[str]]:
        """The axes of one homing command, in the groups that search together."""
        return [axes] if self.homes_single_axes else self._cycles

    def homing_s(self, reaches: Mapping[str, float]) -> float:
        """The longest that one homing command can take if each switch is within its reach."""
        cycles = self.homing_cycles(list(reaches))
        return sum(self._cycle_s(cycle, max(reaches[axis] for axis in cycle)) for cycle in cycles)

    def check_homing_order(self, channels: Sequence[str]) -> None:
        """A plain $H keeps the firmware's order, and only the plan's was checked for keep-outs."""
        if problem := self._foreign_homing():
            raise RefusedCommandError(problem)
        listed = iter(channels)
        planned = [sorted(itertools.islice(listed, len(cycle))) for cycle in self._cycles]
        together = [cycle for cycle in self._cycles if len(cycle) > 1]
        if planned != self._cycles or list(listed) or together not in ([], [["X", "Y"]]):
            raise RefusedCommandError(
                f"This GRBL controller homes {self._show_cycles()}; list its axes one after "
                "another in that order in positioner.homing_order, or enable single-axis homing."
            )

    def _foreign_homing(self) -> str | None:
        ours = {channel for channel, axis in self._axes.items() if axis.homes}
        others = [axis for cycle in self._cycles for axis in cycle if axis not in ours]
        if self.homes_single_axes or not ours or not others:
            return None
        cure = (
            "build Grbl with HOMING_SINGLE_AXIS_COMMANDS. If it was built to home other axes, say "
            'which in the controller\'s options, as in homing_cycles = "Z,X"'
            if self._is_stock
            else "add 2 to $22, for single-axis homing"
        )
        return (
            f"This GRBL controller homes {self._show_cycles()}, which would move "
            f"{' and '.join(others)}, and the plan does not home that; {cure}."
        )

    def _show_cycles(self) -> str:
        return ", then ".join(" with ".join(cycle) for cycle in self._cycles)

    def _problems(self) -> Iterator[str]:
        for name, line in self._startup_lines.items():
            if _moves(line):
                how = "" if self._is_fluidnc else f" with ${name}="
                yield (
                    f"The GRBL controller's start-up line ${name}={line} moves the rig by itself, "
                    f"after a reset or homing; clear it{how}."
                )
        if self._number(22) == 0 and any(axis.homes for axis in self._axes.values()):
            yield (
                "Homing is switched off in the GRBL controller; set $22=1, or set homing = false "
                "for its axes."
            )
        elif problem := self._foreign_homing():
            yield problem

    def _advice(self) -> Iterator[str]:
        idle_setting = "/stepping/idle_ms" if self._is_fluidnc else "1"
        if self._settings.get(idle_setting, "255") != "255":
            yield (
                "The GRBL controller releases its motors between moves, which can lose "
                f"microsteps; set ${idle_setting}=255."
            )
        for name, line in self._startup_lines.items():
            if not _moves(line):
                yield f"The GRBL controller runs ${name}={line} at start-up; clear that."
        if self._number(21) == 0:
            yield (
                "The GRBL controller's hard limits are off, so no switch stops a move; set $21=1, "
                "unless a turntable has to pass its own home switch."
            )
        for axis in self._axes:
            if self._settings.get(name := f"/axes/{axis.lower()}/soft_limits") == "false":
                yield f"FluidNC does not keep {axis} within its travel; set ${name}=true."
        if self._number(20) == 0 and not self._is_fluidnc:
            yield (
                "The GRBL controller's soft limits are off, so only the plan keeps it within its "
                "travel; set the travel ($130 to $132), then $22=1 and $20=1."
            )

    def _travel_advice(self) -> Iterator[str]:
        for channel, travel in self._by_axis(130).items():
            axis, setting = self._axes[channel], f"${130 + AXES.index(channel)}"
            if axis.travel is None or not axis.homes:
                continue
            if travel < (needed := axis.travel[1] - axis.travel[0]):
                yield (
                    f"The GRBL controller takes the travel of {channel} to be {travel:g}, and "
                    f"gives up homing after {_SEARCH_TRAVELS * travel:g}; set {setting} to at "
                    f"least {needed:g}."
                )
            elif limits := self._soft_limits(channel):
                yield from travel_warning(axis, *limits, setting)

    def _homing_advice(self) -> Iterator[str]:
        for channel, axis in self._axes.items():
            if not (self._homes_silently and axis.turn and axis.homes):
                continue
            unwatched_s = self._cycle_s([channel], 0.0) + HOMING_SLACK_S
            turns = self._seek_speed([channel]) * unwatched_s / axis.turn
            if _MOST_OVERRUN_TURNS < turns < math.inf:
                cure = "lower $25 or raise $24" if self._is_stock else "add 4096 to $10"
                yield (
                    f"The GRBL controller gives no position while it homes, so if the switch of "
                    f"{channel} fails, the table turns over {360 * turns:.0f}° past it; {cure}."
                )

    def _soft_limits(self, axis: str) -> tuple[float, float] | None:
        travel, search = self._by_axis(130).get(axis), self._search(axis)
        if not (self._number(20) and travel) or self._is_fluidnc:
            return None
        upwards = self._forces_origin and search and search.direction < 0
        return (0.0, travel) if upwards else (-travel, 0.0)

    def _search(self, axis: str) -> HomeSearch | None:
        if self._is_fluidnc:
            homing = f"/axes/{axis.lower()}/homing"
            direction = {"true": 1, "false": -1}.get(
                self._settings.get(f"{homing}/positive_direction", "")
            )
            return (
                HomeSearch(direction, 0.0, self._number(f"{homing}/mpos_mm")) if direction else None
            )
        if (downwards := self._number(23)) is None:
            return None
        direction = -1 if int(downwards) >> AXES.index(axis) & 1 else 1
        pull_off, travel = self._number(27) or 0.0, self._by_axis(130).get(axis)
        if travel is None:
            return HomeSearch(direction, pull_off)
        count = -pull_off if direction > 0 else pull_off - travel
        return HomeSearch(direction, pull_off, 0.0 if self._forces_origin else count)

    def _seek_speed(self, cycle: Sequence[str]) -> float:
        """The axes of one cycle search together, all as slowly as the slowest. 0 if unknown."""
        top_rates = (self._by_axis(110).get(axis, math.inf) for axis in cycle)
        return min(self._number(25) or 0.0, *top_rates) / 60

    def _cycle_s(self, cycle: Sequence[str], reach: float) -> float:
        """A search, then a pull-off, a slow approach and a pull-off, each followed by a rest."""
        seek, locate = self._seek_speed(cycle), (self._number(24) or 0.0) / 60
        if not (seek and locate):
            return math.inf
        acceleration = min(self._by_axis(120).get(axis, math.inf) for axis in cycle)

        def phase_s(distance: float, speed: float) -> float:
            peak = min(speed, math.sqrt(distance * acceleration)) if distance else 0.0
            return (peak and distance / peak + peak / acceleration) + (self._number(26) or 0) / 1000

        pull_off, locates = self._number(27) or 0.0, self._number(43) or 1.0
        approach_s = phase_s(_LOCATE_PULL_OFFS * pull_off, min(locate, seek))
        search_s = phase_s(max(reach, pull_off), seek)
        return search_s + locates * approach_s + (locates + 1) * phase_s(pull_off, seek)

    def _number(self, setting: int | str) -> float | None:
        digits = re.match(r"-?\d+\.?\d*", self._settings.get(str(setting), ""))
        return float(digits[0]) if digits else None

    def _by_axis(self, first_setting: int) -> dict[str, float]:
        return {a: n for a in self._axes if (n := self._number(first_setting + AXES.index(a)))}


def _values(lines: list[str]) -> dict[str, str]:
    return {m[1]: m[2].strip() for line in lines if (m := re.match(r"\$([\w/]+)=(.*)", line))}


def _moves(startup_line: str) -> bool:
    """Whether any of its blocks homes, jogs, runs a file, or names a place to go to."""
    for block in re.split(r"[&|]", re.sub(r"\(.*?\)|\s", "", startup_line.upper())):
        sets_offset = re.search(r"G(10|92|43\.1)(?![\d.])", block)
        if re.match(r"\$(H|J|.*RUN)", block) or re.search(r"G(28|30|65)(?![\d.])", block):
            return True
        if re.search(r"[XYZABCUVW][-+.\d#\[]", block) and not sets_offset:
            return True
    return False
