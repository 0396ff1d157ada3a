"""A chain of Zaber devices speaking the ASCII protocol. Motors are keyed "device.axis"."""

import math
import re

from sim_instruments.controller import Controller
from sim_instruments.motor import Motor

_COMMAND = re.compile(r"/((?:\d+ *){0,3})([a-z][^:]*)?(?::([0-9A-Fa-f]{2}))?")
_FLAG_PRIORITY = ("FH", "FS", "WH", "WL", "WV", "WT", "WS", "WM", "WR", "NC", "NI", "--")
_DEVICE_SETTINGS = {"deviceid": "50106", "device.id": "50106", "version": "7.38"}


class ZaberController(Controller):
    first_position_digit = r"(?<= -- )\d(?=\d)"

    def __init__(self, motors: dict[str, Motor]) -> None:
        self.has_encoders = False
        self.conditions: set[str] = set()  # flags such as WT, which last as long as their cause
        self.settings = {"accel": 2**31 - 1, "maxspeed.max": 2**40, "driver.current.hold": 20}
        self.sends_alerts = False
        self.sends_checksums = False
        super().__init__({key if "." in key else f"{key}.1": m for key, m in motors.items()})
        self._speeds = dict.fromkeys(self.motors, 153_600)  # these outlive a restart

    def power_up(self) -> None:
        self._input = ""
        self._under_way: set[str] = set()
        self._flags: dict[str, set[str]] = {key: set() for key in self.motors}

    @property
    def busy(self) -> bool:
        return self.sends_alerts and bool(self._under_way)

    def flag(self, key: str, flag: str) -> None:
        self._flags[key].add(flag)

    def turn_knob(self, key: str, count: float) -> None:
        self.motors[key].move_to(count, self._speeds[key])
        self._flags[key].add("NC")

    def receive(self, text: str) -> None:
        *lines, self._input = re.split(r"[\r\n]", self._input + text)
        for line in filter(None, lines):
            self._take(line)
            self.advance()

    def advance(self) -> None:
        for key in [key for key in self._under_way if not self.motors[key].reports_moving]:
            self._under_way.remove(key)
            if self.motors[key].switch_met:
                self._flags[key].add("WL")
            if self.motors[key].alarmed:
                self._flags[key].add("FS")
            if self.sends_alerts:
                device, axis = key.split(".")
                self._say("!", f"{int(device):02d} {axis} IDLE {self._flag([key])}")

    def _take(self, line: str) -> None:
        parts = _COMMAND.fullmatch(line)
        if parts is None or len(line) > 80 or self._fails_checksum(line, parts[3]):
            self.refusals.append(line)  # a device ignores what it cannot trust
            return
        numbers = [int(number) for number in parts[1].split()]
        address, axis = [*numbers, 0, 0][:2]
        message_id = f" {numbers[2]:02d}" if len(numbers) == 3 else ""
        for device in sorted({int(key.split(".")[0]) for key in self.motors}):
            if address not in (0, device):
                continue
            keys = [key for key in self.motors if key.startswith(f"{device}.")]
            chosen = [key for key in keys if not axis or key.endswith(f".{axis}")]
            data = self._execute(chosen, axis, (parts[2] or "").split()) if chosen else "BADAXIS"
            rejected = data.startswith(("BAD", "DEVICEONLY", "DRIVER"))
            if rejected and "encoder" not in line:  # asking is the only way to find out
                self.refusals.append(line)
            status = "BUSY" if self._under_way.intersection(chosen) else "IDLE"
            self._say(
                "@",
                f"{device:02d} {axis}{message_id} {'RJ' if rejected else 'OK'} {status} "
                f"{self._flag(chosen or keys)} {data}",
            )

    @staticmethod
    def _fails_checksum(line: str, checksum: str | None) -> bool:
        return checksum is not None and (sum(map(ord, line[1:-3])) + int(checksum, 16)) % 256 != 0

    def _say(self, mark: str, message: str) -> None:
        checksum = f":{(256 - sum(map(ord, message))) % 256:02X}" if self.sends_checksums else ""
        self.send(f"{mark}{message}{checksum}\r\n")

    def _active_flags(self, keys: list[str]) -> list[str]:
        flags = self.conditions.union(*(self._flags[key] for key in keys))
        if self.stop_button:
            flags.add("FH")
        if not all(map(self._has_reference, keys)):
            flags.add("WR")
        return sorted(flags, key=_FLAG_PRIORITY.index)

    def _has_reference(self, key: str) -> bool:
        return self.motors[key].homed or "WH" in self._flags[key]

    def _flag(self, keys: list[str]) -> str:
        return [*self._active_flags(keys), "--"][0]

    def _execute(self, keys: list[str], axis: int, words: list[str]) -> str:
        match words:
            case []:
                pass
            case ["get", "pos"]:
                return " ".join(str(round(self.motors[key].count)) for key in keys)
            case ["get", "encoder.pos"] if self.has_encoders:
                return " ".join(str(round(self.motors[key].encoder_count)) for key in keys)
            case ["get", "accel"] if (rate := self.motors[keys[0]].acceleration) < math.inf:
                return str(max(round(rate * 1.6384e-4), 1))
            case ["get", setting] if setting in self.settings:
                return str(self.settings[setting])
            case ["get", "limit.min" | "limit.max" as end]:
                places = (self.motors[key].switches[end == "limit.max"] for key in keys)
                return " ".join(str(round(min(max(place, -1e12), 1e12))) for place in places)
            case ["set", "pos", value] if re.fullmatch(r"-?\d+", value):
                for key in keys:
                    self.motors[key].define_count(int(value))
                    self._flags[key] |= set() if self.motors[key].homed else {"WH"}
            case ["get", "maxspeed"]:
                return " ".join(str(self._speeds[key]) for key in keys)
            case ["get", setting] if setting in _DEVICE_SETTINGS:
                return "DEVICEONLY" if axis else _DEVICE_SETTINGS[setting]
            case ["set", "maxspeed", value]:
                if not value.isdigit() or int(value) < 1:
                    return "BADDATA"
                self._speeds.update(dict.fromkeys(keys, int(value)))
            case ["warnings"] | ["warnings", "clear"]:
                flags = self._active_flags(keys)
                if len(words) == 2:
                    self._flags.update({key: self._flags[key] - {"FS", "WL", "WS"} for key in keys})
                return " ".join([f"{len(flags):02d}", *flags])
            case ["home" | "move", *_] if self.stop_button:
                return "DRIVERDISABLED"
            case ["home"]:
                for key in keys:
                    self._flags[key] -= {"NC", "NI", "WM", "WH"}
                    self.motors[key].seek_home(self._speeds[key] / 1.6384)
                self._under_way.update(keys)
            case ["stop"] | ["estop"]:
                for key in keys:
                    self.motors[key].stop()
            case ["move", "abs" | "rel" as kind, value]:
                return self._move(keys, kind, value)
            case _:
                return "BADCOMMAND"
        return "0"

    def _move(self, keys: list[str], kind: str, value: str) -> str:
        if not re.fullmatch(r"-?\d+", value):
            return "BADDATA"
        for key in keys:
            motor = self.motors[key]
            target = int(value) + (motor.count if kind == "rel" else 0)
            if not self._has_reference(key) or not motor.switches[0] <= target <= motor.switches[1]:
                return "BADDATA"
            if self.fault_strikes([motor]):
                break
            self._flags[key] -= {"NC", "NI", "WM"}
            if motor.moving:
                self._flags[key].add("NI")
            motor.move_to(target, self._speeds[key] / 1.6384)
            self._under_way.add(key)
        return "0"
