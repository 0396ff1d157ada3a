"""Checks on what a plan hands to a driver."""

import re
from collections.abc import Collection, Mapping

from drivers.errors import InstrumentError
from drivers.protocols import Options, PositionerSetup


def check_options(driver: str, options: Options, allowed: Mapping[str, Collection[object]]) -> None:
    """Refuse an option that the driver would otherwise ignore, or a value that it cannot send."""
    for name, value in options.items():
        if name not in allowed:
            known = ", ".join(allowed) or "none"
            raise InstrumentError(f"The {driver} driver has no option {name!r}; it has {known}.")
        if value not in allowed[name]:
            values = allowed[name]
            choice = (
                f"a whole number from {values[0]} to {values[-1]}"
                if isinstance(values, range)
                else " or ".join(map(repr, values))
            )
            raise InstrumentError(f"The {driver} option {name} must be {choice}, not {value!r}.")


def check_axes(
    driver: str,
    setup: PositionerSetup,
    channel_pattern: str,
    example: str,
    axis_options: Mapping[str, Collection[object]] | None = None,
) -> None:
    """Channel names go into commands, so only the family's own are let through."""
    for axis in setup.axes:
        if not re.fullmatch(channel_pattern, axis.channel):
            raise InstrumentError(
                f"A {driver} controller has no channel {axis.channel!r}; use {example}."
            )
        check_options(driver, axis.options, axis_options or {})
