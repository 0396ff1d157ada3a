"""What a GRBL board's codes and status reports mean."""

import re
from dataclasses import dataclass

from drivers.errors import InstrumentError, PositionLostError, RefusedCommandError, StopButtonError

_STOP_PINS = {
    "R": "reset button is pressed",
    "E": "emergency stop is pressed",
    "H": "feed-hold button is pressed",
    "D": "safety door is open",
    "F": "fault input is active",
}
_ERRORS = {
    "5": "homing is switched off; set $22=1, or set homing = false for its axes",
    "9": "it is locked by an alarm",
    "15": "the target is beyond its travel",
    "19": "it may not home this axis alone; set allow_single_axis in FluidNC",
    "20": "it has no such axis or command",
    "36": "it has no such axis",
    "46": "it must be homed before any other move; take 4 off $22 to allow one",
}
ALARMS = {
    "1": "a limit switch tripped",
    "2": "the target is beyond its soft limits; `toricscan check` compares them with the plan",
    "3": "it was reset while moving",
    "6": "homing was cut short",
    "7": "a door opened during homing",
    "8": "the home switch did not release",
    "9": "the home switch was not found; check the switch, and the travel in $130 to $132",
    "10": "its emergency stop was pressed",
}

RESET_ALARMS = ("3", "6")  # these lose the position, as a restart does


@dataclass(frozen=True)
class Status:
    state: str
    fields: dict[str, str]


def parse_status(line: str) -> Status | None:
    if not re.fullmatch(r"<\w+(:\d+)?\|.*>", line):
        return None
    state, *fields = line.strip("<>").split("|")
    return Status(state, dict(field.partition(":")[::2] for field in fields))


def refusal(command: str, line: str) -> InstrumentError:
    """The error for a command that was answered with `line`, such as "error:9"."""
    code = line.removeprefix("error:")
    if code == "9":  # locked, though it announced no alarm
        return locked()
    if code in ("13", "18", "50"):  # a door, the reset pin, an emergency stop
        return StopButtonError(
            f"The GRBL controller refuses to move ({line}); release its stop button."
        )
    if code == "22":
        return PositionLostError("The GRBL controller forgot its feed rate: it has restarted.")
    meaning = _ERRORS.get(code, "see the firmware's list of errors")
    return RefusedCommandError(f"The GRBL controller refused {command!r} with {line}: {meaning}.")


def locked() -> PositionLostError:
    return PositionLostError("The GRBL controller is locked, as after a restart, until homed.")


def coordinates(text: str) -> list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return []


def raise_if_stopped(status: Status) -> None:
    for pin in status.fields.get("Pn", ""):
        if pin in _STOP_PINS:
            raise StopButtonError(
                f"The GRBL controller's {_STOP_PINS[pin]} (Pn:{pin}); clear that first."
            )
