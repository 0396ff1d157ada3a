"""What the SCPI analyzers share. A family supplies its command table and how it finds a trace."""

import contextlib
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.errors import BadSweepError, InstrumentError, LinkError
from drivers.protocols import AnalyzerSetup, SweepRequest, SweepSettings
from drivers.visa_link import ReplyTimeoutError, VisaLink

# A corrected sweep runs once from each port, which the reported sweep time leaves out.
_SWEEP_TIME_MARGIN = 5.0
_MOST_QUEUED_ERRORS = 100

# Headers that every family knows. {ch} stands for the channel number.
START = "SENS{ch}:FREQ:STAR"
STOP = "SENS{ch}:FREQ:STOP"
POINTS = "SENS{ch}:SWE:POIN"
IF_BANDWIDTH = "SENS{ch}:BWID"
AVERAGING = "SENS{ch}:AVER"
AVERAGES = "SENS{ch}:AVER:COUN"
CORRECTION = "SENS{ch}:CORR:STAT"


@dataclass(frozen=True)
class Commands:
    """A family's command table for one request."""

    trigger: dict[str, str]  # settings that leave the channel waiting for `sweep`
    averaging: dict[str, str]
    data_format: dict[str, str]  # little-endian 64-bit blocks, unless `binary` is false
    power: str
    sweep: str
    data: str
    axis: str
    sweep_type: str = "SENS{ch}:SWE:TYPE"
    sweep_time: str | None = None
    output: str | None = "OUTP:STAT"
    display: str | None = None
    binary: bool = True
    where_known: dict[str, str] = field(default_factory=dict)  # which older firmware lacks


class ScpiAnalyzer(ABC):
    """Adopts the operator's channel, never presets, and puts back every setting that it changed."""

    name: str
    identity_pattern: str

    def __init__(self, setup: AnalyzerSetup) -> None:
        self.setup = setup
        self.model = ""
        self._link = VisaLink(setup.address, setup.visa_library, setup.timeout_s)
        self._found: dict[str, str | None] = {}  # the operator's settings, in the order changed
        self._corrected_before: bool | None = None
        self._commands: Commands | None = None
        self._points = 0
        self._sweep_timeout_s = setup.timeout_s
        self._patience = 1

    @abstractmethod
    def prepare(self, request: SweepRequest) -> Commands:
        """Find or add the trace, and return the command table."""

    def connect(self) -> str:
        self._link.open()
        identity = self._link.query("*IDN?")
        if not re.search(self.identity_pattern, identity, re.IGNORECASE):
            raise InstrumentError(
                f"The instrument at {self.setup.address} is {identity!r}, which the {self.name} "
                "driver does not know; check the address, or remove analyzer.driver to have the "
                "family recognised."
            )
        self.model = [*identity.split(","), ""][1].strip()
        self._link.write("*CLS")
        self._take_errors()
        return identity

    def configure(self, request: SweepRequest) -> SweepSettings:
        if not re.fullmatch(r"S[1-9][1-9]", request.parameter):
            raise InstrumentError(f"{request.parameter!r} is not an S-parameter such as S21.")
        if not self._found:
            self._corrected_before = self._is_corrected()
        commands = self._commands = self.prepare(request)
        # The sweep type goes before the band: in CW mode some analyzers will not discuss a band.
        self._change({**commands.trigger, commands.sweep_type: "LIN"})
        self._change({h: value for h, value in commands.where_known.items() if self._remember(h)})
        self._remember(STOP)  # setting the start can move it
        self._change(
            {
                commands.power: f"{request.power_dbm:.6g}",
                START: f"{request.start_hz:.3f}",
                STOP: f"{request.stop_hz:.3f}",
                POINTS: str(request.points),
                IF_BANDWIDTH: f"{request.if_bandwidth_hz:.10g}",
                **commands.averaging,
                AVERAGES: str(request.averages),
                AVERAGING: "ON" if request.averages > 1 else "OFF",
                **commands.data_format,
            }
        )
        if commands.output:
            self._change({commands.output: "ON"})
        if commands.display and self.setup.blank_display and self._remember(commands.display):
            self.try_command(f"{commands.display} OFF")
        self._keep_correction()
        return self._read_back(commands, request)

    def sweep(self) -> None:
        try:
            reply = self._link.query(
                self._fill(self._table().sweep), self._sweep_timeout_s * self._patience
            )
        except ReplyTimeoutError as error:
            self._patience = min(2 * self._patience, 16)
            raise self._explained(error) from error
        if reply.lstrip("+") != "1":
            raise LinkError(f"The analyzer ended a sweep with {reply[:40]!r} in place of 1.")

    def read(self) -> NDArray[np.complex128]:
        # A refused trigger still "completes", and leaves the previous sweep to be read.
        if errors := self._take_errors():
            raise BadSweepError(f"The analyzer reported {errors} during a sweep.")
        numbers = self._numbers(self._table().data)
        if numbers.size != 2 * self._points:
            raise BadSweepError(
                f"The analyzer sent {numbers.size // 2} points in place of {self._points}."
            )
        return numbers.view(np.complex128)

    def close(self) -> None:
        try:
            with contextlib.suppress(InstrumentError):
                if self._found:
                    self._restore()
        finally:
            self._found = {}
            self._link.close()

    def command(self, command: str) -> None:
        """Send a command, and raise with the analyzer's own words if it refuses."""
        if errors := self.try_command(command):
            raise InstrumentError(
                f"The analyzer refused {self._fill(command)} ({errors}); check the plan's [sweep] "
                "and [analyzer] against what this model can do."
            )

    def try_command(self, command: str) -> str:
        """Send a command, and return the errors that it caused, if any."""
        self._link.write(self._fill(command))
        return self._take_errors()

    def query(self, command: str) -> str:
        try:
            return self._link.query(self._fill(command))
        except ReplyTimeoutError as error:
            raise self._explained(error) from error

    def query_number(self, command: str) -> float:
        reply = self.query(command)
        try:
            return float(reply)
        except ValueError:
            raise LinkError(
                f"The analyzer answered {self._fill(command)} with {reply[:40]!r}, not a number."
            ) from None

    def query_list(self, command: str) -> list[str]:
        """The items of one quoted, comma-separated string."""
        text = self.query(command).strip("'\"")
        return [] if text in ("", "NO CATALOG") else [item.strip() for item in text.split(",")]

    def select_named_trace(self, parameter: str, catalogue: str, define: str) -> None:
        """For families that name their traces."""
        items = self.query_list(catalogue)
        names = [
            name
            for name, measured in zip(items[::2], items[1::2], strict=False)
            if measured.upper().replace("_", "") == parameter and re.fullmatch(r"[\w .-]+", name)
        ]
        name = names[0] if names else f"toricscan{self.setup.channel}_{parameter}"
        if not names:
            self.command(f"{define} '{name}','{parameter}'")
        self.command(f"CALC{{ch}}:PAR:SEL '{name}'")

    def select_numbered_trace(self, parameter: str) -> int:
        """For families that number their traces."""
        count = round(self.query_number("CALC{ch}:PAR:COUN?"))
        for trace in range(1, count + 1):
            if self.query(f"CALC{{ch}}:PAR{trace}:DEF?").upper() == parameter:
                break
        else:
            trace = count + 1
            self.command(f"CALC{{ch}}:PAR:COUN {trace}")
            self.command(f"CALC{{ch}}:PAR{trace}:DEF {parameter}")
        self.command(f"CALC{{ch}}:PAR{trace}:SEL")
        return trace

    def _change(self, settings: dict[str, str]) -> None:
        for header, value in settings.items():
            self._remember(header)
            self.command(f"{header} {value}")

    def _remember(self, header: str) -> bool:
        if header not in self._found:
            self._found[header] = self._optional_query(f"{header}?")
        return self._found[header] is not None

    def _restore(self) -> None:
        if not self._link.in_step:
            self.connect()
        for header, value in reversed(self._found.items()):
            if value is not None and header not in self._table().trigger:
                self.try_command(f"{header} {value.replace(',+', ',')}")
        # A band that lies wholly to one side of ours needs its stop set once more.
        was_linear = (self._found.get(self._table().sweep_type) or "").startswith("LIN")
        if self._found.get(STOP) and was_linear:
            self.try_command(f"{STOP} {self._found[STOP]}")
        self._keep_correction()
        for header in reversed(self._table().trigger):
            if self._found.get(header) is not None:
                self.try_command(f"{header} {self._found[header]}")

    def _keep_correction(self) -> None:
        """A change of sweep type, or a band in passing, switches a still valid correction off."""
        if self._corrected_before and not self._is_corrected():
            self.try_command(f"{CORRECTION} ON")

    def _is_corrected(self) -> bool | None:
        reply = self._optional_query(f"{CORRECTION}?")
        return None if reply is None else reply.lstrip("+").upper() in ("1", "ON")

    def _read_back(self, commands: Commands, request: SweepRequest) -> SweepSettings:
        self._points = round(self.query_number(f"{POINTS}?"))
        band_hz = [self.query_number(f"{START}?"), self.query_number(f"{STOP}?")]
        frequencies_hz = self._numbers(commands.axis)
        # A wrong byte order or width raises no error anywhere else.
        if frequencies_hz.size != self._points or not np.allclose(
            frequencies_hz[[0, -1]], band_hz, rtol=1e-6
        ):
            raise InstrumentError(
                "The analyzer's frequency axis disagrees with its own start, stop and points, so "
                "its data format is not the one that was set; switch any emulation mode off."
            )
        if_bandwidth_hz = self.query_number(f"{IF_BANDWIDTH}?")
        averages = round(self.query_number(f"{AVERAGES}?")) if request.averages > 1 else 1
        reported = self._optional_query(commands.sweep_time) if commands.sweep_time else None
        sweep_time_s = max(float(reported or 0), self._points / if_bandwidth_hz) * averages
        self._sweep_timeout_s = self.setup.timeout_s + _SWEEP_TIME_MARGIN * sweep_time_s
        return SweepSettings(
            frequencies_hz=frequencies_hz,
            power_dbm=self.query_number(f"{commands.power}?"),
            if_bandwidth_hz=if_bandwidth_hz,
            averages=averages,
            sweep_time_s=sweep_time_s,
            corrected=self._is_corrected(),
            corrected_before=self._corrected_before,
        )

    def _numbers(self, command: str) -> NDArray[np.float64]:
        try:
            if self._table().binary:
                return np.frombuffer(self._link.query_block(self._fill(command)), "<f8")
            return np.array(self._link.query(self._fill(command)).split(","), dtype=np.float64)
        except ReplyTimeoutError as error:
            raise self._explained(error) from error
        except ValueError as error:
            raise LinkError(f"The analyzer garbled its answer to {self._fill(command)}.") from error

    def _optional_query(self, command: str) -> str | None:
        """None if this model does not know the query, which it shows by silence and an error."""
        try:
            return self._link.query(self._fill(command))
        except ReplyTimeoutError:
            self._link.open()
            if self._take_errors():
                return None
            raise

    def _explained(self, timeout: ReplyTimeoutError) -> LinkError:
        """A query that fails gets no reply; the reason waits in the error queue."""
        with contextlib.suppress(LinkError):
            self._link.open()
            if errors := self._take_errors():
                return LinkError(f"{str(timeout).rstrip('.')}; it reports {errors}.")
        return LinkError(str(timeout))

    def _take_errors(self) -> str:
        errors = []
        for _ in range(_MOST_QUEUED_ERRORS):
            reply = self._link.query("SYST:ERR?")
            if re.match(r"[+-]?0+\s*(,|$)|no error", reply, re.IGNORECASE):
                break
            errors.append(reply)
        return "; ".join(dict.fromkeys(errors))

    def _fill(self, command: str) -> str:
        return command.replace("{ch}", str(self.setup.channel))

    def _table(self) -> Commands:
        if self._commands is None:
            raise InstrumentError("The analyzer must be configured before it can sweep.")
        return self._commands
