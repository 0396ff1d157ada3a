"""The file in which this computer keeps where one controller's axes are.

It belongs to no plan: the file is found by the port, each axis by its channel, and positions are in
the controller's own counts.
"""

from contextlib import closing, suppress
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from acquisition.instruments.ports import port_names
from drivers.errors import InstrumentError
from scans.state_folder import Note, spare_state_folder, state_file, state_folder

_KIND = "position"
_MOST_SCAN_RUNS = 32


class ChannelEntry(BaseModel):
    """An `AxisPosition` in counts. `home` is what the axis read after its last homing.

    `setup` has the settings that give its counts their size and their zero.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    span: tuple[float, float] | None = None
    counted: bool = True
    doubt: str = ""
    home: float | None = None
    setup: tuple[str, str] | None = None


class _Contents(BaseModel):
    names: list[str]
    number: int  # higher than that of any file saved before it
    channels: dict[str, ChannelEntry]
    doubt: str = ""  # of each channel that is not listed
    scan_runs: list[float] = []  # the times, in their scans, of the latest starts and resumptions


class PositionFile:
    """Reads the newest file that has any name of `address`, or of the `former` one."""

    def __init__(self, address: str, former: str | None = None) -> None:
        names = port_names(address)
        sought = {*names, *(port_names(former) if former else ())}
        self._note = Note(state_file(_KIND, names[0]))
        self._contents = _Contents(names=names, number=0, channels={})
        self._is_first = True  # no older file would be left behind, wherever this one goes
        self._older: dict[Path, list[str]] = {}  # the names in each other file of this controller
        self.warning: str | None = None
        newest = 0
        for path in self._all_files():
            try:
                found = _Contents.model_validate(Note(path).read())
            except ValidationError:
                if path.name != self._note.path.name:
                    continue
                doubt = f"its record, {path}, cannot be read"
                found = _Contents(names=names, number=2**62, channels={}, doubt=doubt)
            else:
                newest = max(newest, found.number)
            if sought & set(found.names):
                self._older[path] = found.names
                self._is_first &= path.parent != state_folder()
                self._contents = max(self._contents, found, key=lambda contents: contents.number)
        kept = self._contents.names if names[0] in self._contents.names else []
        self._contents.names, self._contents.number = sorted({*names, *kept}), newest + 1

    @property
    def is_blank(self) -> bool:
        entries = self._contents.channels.values()
        return not self._contents.doubt and all(entry == ChannelEntry() for entry in entries)

    def entry(self, channel: str) -> ChannelEntry:
        """The entry itself: `save` stores any change to it."""
        return self._contents.channels.setdefault(channel, ChannelEntry(doubt=self._contents.doubt))

    def knows_scan_run(self, started_s: float) -> bool:
        return started_s in self._contents.scan_runs

    def add_scan_run(self, started_s: float) -> None:
        self._contents.scan_runs = [*self._contents.scan_runs, started_s][-_MOST_SCAN_RUNS:]

    def save(self, *, durable: bool) -> None:
        """Raises `InstrumentError` if the next run would not find what is saved now."""
        try:
            self._note.write(self._contents.model_dump(), durable=durable)
        except OSError as cause:
            trouble = (
                f"The rig's position cannot be saved in {self._note.path.parent} "
                f"({cause.strerror or cause})"
            )
            if not self._is_first:
                raise InstrumentError(
                    f"{trouble}, so the rig does not move. Make that folder writable; or name "
                    "another in TORICSCAN_STATE_DIR, and say where the rig is with --found-at."
                ) from cause
            self._note, self._is_first = Note(spare_state_folder() / self._note.path.name), False
            self.warning = (
                f"{trouble}. It is kept in {self._note.path.parent}, which the system may empty; "
                "name a lasting folder in TORICSCAN_STATE_DIR."
            )
            self.save(durable=durable)
        self._is_first = False
        self._retire_older_files()

    def close(self) -> None:
        self._note.close()

    def _retire_older_files(self) -> None:
        """They are out of date from now on, and a plan with an earlier address could find them."""
        while self._older:
            path, names = self._older.popitem()
            if path != self._note.path:
                doubt = f"it has since been driven at {self._contents.names[0]}"
                with suppress(OSError), closing(Note(path)) as note:
                    note.write(
                        _Contents(names=names, number=0, channels={}, doubt=doubt).model_dump()
                    )

    def _all_files(self) -> list[Path]:
        paths = []
        for folder in (state_folder(), spare_state_folder()):
            try:
                paths += [p for p in folder.iterdir() if p.name.startswith(f"{_KIND}-")]
            except FileNotFoundError:
                pass
            except OSError:  # it may hold a file that cannot be seen just now
                self._is_first = False
        return paths
