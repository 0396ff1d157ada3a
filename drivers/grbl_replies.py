"""What a GRBL board's codes and status reports mean."""

from dataclasses import dataclass

from drivers.errors import StopButtonError

_STOP_PINS = {
    "R": "reset button is pressed",
    "E": "emergency stop is pressed",
    "H": "feed-hold button is pressed",
    "D": "safety door is open",
    "F": "fault input is active",
}
ERRORS = {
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
    "2": "the target is beyond its soft limits",
    "3": "it was reset while moving",
    "6": "homing was cut short",
    "7": "a door opened during homing",
    "8": "the home switch did not release",
    "9": "the home switch was not found; check the switch, and the travel in $130 to $132",
    "10": "its emergency stop was pressed",
}


@dataclass(frozen=True)
class Status:
    state: str
    fields: dict[str, str]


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
