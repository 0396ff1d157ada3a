"""Each analyzer family's own dialect. A command of another family is an undefined header here."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from sim_instruments.analyzer import Analyzer, Capabilities
from sim_instruments.receiver import Receiver
from sim_instruments.scpi import Call, Reply, ScpiError


def _parameter(text: str) -> str:
    if not re.fullmatch(r"S[1-9][1-9]", text.upper()):
        raise ScpiError(-224)
    return text.upper()


class _NamedTraces(Analyzer):
    """Keysight and Rohde & Schwarz name their traces, and write a format as REAL,64."""

    quote = '"'
    signed_format = False

    def add_named_trace_commands(self, catalogue: str, define: str) -> None:
        self.tree.add(catalogue, self._catalogue)
        self.tree.add(define, self._define)
        self.setting("FORMat[:DATA]", "data_bits", self._format, self._show_format)
        self.power("SOURce<ch>:POWer<port>[:LEVel][:IMMediate][:AMPLitude]")
        self.switch("OUTPut<port>[:STATe]", "output")
        self.tree.add("SENSe<ch>:SWEep:TIME?", lambda _: self.real(self.sweep_time_s()))

    def add_selected_trace_commands(self) -> None:
        self.tree.add("CALCulate<ch>:PARameter:SELect", self._select)
        self.tree.add("CALCulate<ch>:PARameter:SELect?", self._selected_name)
        self.tree.add("CALCulate<ch>:DATA?", self._selected_data)

    def quoted(self, items: list[str]) -> str:
        return f"{self.quote}{','.join(items)}{self.quote}"

    def _catalogue(self, _: Call) -> Reply:
        pairs = self.traces.names.items()
        return self.quoted([f"{name},{self.traces.parameters[number]}" for name, number in pairs])

    def _define(self, call: Call) -> Reply:
        name, parameter = [*call.strings(), ""][:2]
        if name in self.traces.names:
            raise ScpiError(-221)
        number = max(self.traces.parameters) + 1
        self.traces.parameters[number] = _parameter(parameter)
        self.traces.names[name] = number
        return None

    def _select(self, call: Call) -> Reply:
        if call.argument[:1] not in "'\"" or call.strings()[0] not in self.traces.names:
            raise ScpiError(-224)
        self.traces.selected = self.traces.names[call.strings()[0]]
        return None

    def _selected_name(self, _: Call) -> Reply:
        return self.quoted([n for n, i in self.traces.names.items() if i == self.traces.selected])

    def _selected_data(self, call: Call) -> Reply:
        call.choice("SDATa")
        return self.trace(self.traces.selected)

    def _format(self, call: Call) -> int:
        text = call.argument.upper().replace(" ", "").replace("ASCII", "ASC")
        bits = {"ASC": 0, "ASC,0": 0, "REAL": 32, "REAL,32": 32, "REAL,64": 64}.get(text)
        if bits is None:
            raise ScpiError(-224)
        return bits

    def _show_format(self, bits: int) -> str:
        return f"{'REAL' if bits else 'ASC'},{'+' * self.signed_format}{bits}"


class Pna(_NamedTraces):
    """An N5230C has only the old measurement commands, an E5080B only the new, an N5227B both."""

    signed_format = True

    def add_commands(self) -> None:
        add = self.tree.add
        self.add_named_trace_commands(
            "CALCulate<ch>:PARameter:CATalog:EXTended?", "CALCulate<ch>:PARameter[:DEFine]:EXTended"
        )
        if "E5080" not in self.identity:
            self.add_selected_trace_commands()
            add("CALCulate<ch>:X?", self._axis)
            add("SENSe<ch>:X?", self._axis)
        if "N5230C" not in self.identity:
            add("CALCulate<ch>:MEASure<m>:DEFine", self._define_measurement)
            add("CALCulate<ch>:MEASure<m>:PARameter?", self._measurement_parameter)
            add("CALCulate<ch>:MEASure<m>:DATA:SDATA?", lambda c: self.trace(c.suffixes["m"]))
            add("CALCulate<ch>:MEASure<m>:X?", self._axis)
        add(
            "SYSTem:MEASurement:CATalog?",
            lambda _: self.quoted([*map(str, self.traces.parameters)]),
        )
        add("SYSTem:CHANnels:CATalog?", lambda _: f'"{self.channel}"')
        add("SYSTem:ACTive:CHANnel?", lambda _: self.integer(self.channel))
        add("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: "+2")
        add("SENSe<ch>:SWEep:MODE", self._sweep_mode)
        add("SENSe<ch>:SWEep:MODE?", self._show_sweep_mode)
        add("SENSe<ch>:SWEep:TIME", self._accept_number)
        self.count("SENSe<ch>:SWEep:GROups:COUNt", "sweeps_per_trigger", lambda: 2_000_000)
        self.choice("SENSe<ch>:AVERage:MODE", "averaging_mode", "POINt", "SWEep")
        self.choice(
            "TRIGger[:SEQuence]:SOURce", "trigger_source", "IMMediate", "EXTernal", "MANual"
        )
        self.switch("DISPlay:ENABle", "display")

    def integer(self, value: int) -> str:
        return f"{value:+d}"

    def _accept_number(self, call: Call) -> Reply:
        call.number()
        return None

    def _axis(self, _: Call) -> Reply:
        return self.array(self.frequencies_hz())

    def _define_measurement(self, call: Call) -> Reply:
        number = call.suffixes["m"]
        if number in self.traces.parameters:
            raise ScpiError(-221)
        self.traces.parameters[number] = parameter = _parameter(call.strings()[0])
        self.traces.names[f"CH{self.channel}_{parameter}_{number}"] = number
        return None

    def _measurement_parameter(self, call: Call) -> Reply:
        if call.suffixes["m"] not in self.traces.parameters:
            raise ScpiError(-114)
        return self.quoted([self.traces.parameters[call.suffixes["m"]]])

    def _sweep_mode(self, call: Call) -> Reply:
        mode = call.choice("HOLD", "CONTinuous", "GROups", "SINGle")
        self.panel.continuous = mode == "CONT"
        self.sweeper.abandon_wait()
        if mode in ("GRO", "SING"):
            if self.panel.trigger_source == "IMM":
                self.trigger(self.panel.sweeps_per_trigger if mode == "GRO" else 1)
            else:
                self.sweeper.wait_for_ever()
        return None

    def _show_sweep_mode(self, _: Call) -> Reply:
        return "CONT" if self.panel.continuous else "HOLD"


class Znx(_NamedTraces):
    """ZVA, ZNA and ZNB."""

    quote = "'"
    default_byte_order = "SWAP"
    no_error = '0,"No error"'

    def add_commands(self) -> None:
        add = self.tree.add
        self.add_named_trace_commands(
            "CALCulate<ch>:PARameter:CATalog?", "CALCulate<ch>:PARameter:SDEFine"
        )
        self.add_selected_trace_commands()
        add("CALCulate<ch>:DATA:STIMulus?", lambda _: self.array(self.frequencies_hz()))
        add("SENSe<ch>:FREQuency:STARt?", self._start)
        add("INITiate<ch>[:IMMediate]", self._initiate)
        add("INSTrument:NSELect?", lambda _: str(self.channel))
        add("INSTrument:PORT:COUNt?", lambda _: "4")
        self.switch("INITiate<ch>:CONTinuous", "continuous")
        self.count("SENSe<ch>:SWEep:COUNt", "sweeps_per_trigger", lambda: 100_000)
        self.choice("TRIGger<ch>[:SEQuence]:SOURce", "trigger_source", "IMMediate", "EXTernal")
        self.switch("SYSTem:DISPlay:UPDate", "display")
        if "ZVA" in self.identity:
            self.if_bandwidth_steps = (1, 2, 5)
            self.choice("INITiate<ch>[:IMMediate]:SCOPe", "trigger_scope", "ALL", "SINGle")

    def real(self, value: float) -> str:
        return f"{value:.15g}"

    def _start(self, _: Call) -> Reply:
        if self.panel.sweep_type == "CW":
            raise ScpiError(-221)
        return self.real(self.panel.start_hz)

    def _initiate(self, _: Call) -> Reply:
        if self.panel.continuous:
            raise ScpiError(-213)
        if self.panel.trigger_source == "IMM":
            self.trigger(self.panel.sweeps_per_trigger)
        else:
            self.sweeper.wait_for_ever()
        return None


class _NumberedTraces(Analyzer):
    """Copper Mountain, the ENA and Anritsu number their traces, and write a format as REAL32."""

    def add_numbered_trace_commands(self) -> None:
        add = self.tree.add
        add("CALCulate<ch>:PARameter:COUNt", self._set_count)
        add("CALCulate<ch>:PARameter:COUNt?", lambda _: self.integer(len(self.traces.parameters)))
        add("CALCulate<ch>:PARameter<t>:DEFine", self._define)
        add("CALCulate<ch>:PARameter<t>:DEFine?", lambda c: self.traces.parameters[self._trace(c)])
        add("CALCulate<ch>:PARameter<t>:SELect", self._select)
        add("CALCulate<ch>[:SELected]:DATA:SDATa?", lambda _: self.trace(self.traces.selected))
        add("SENSe<ch>:FREQuency:DATA?", lambda _: self.array(self.frequencies_hz()))
        bits = {"ASC": 0, "REAL32": 32, "REAL": 64}
        self.setting(
            "FORMat:DATA",
            "data_bits",
            lambda call: bits[call.choice("ASCii", "REAL", "REAL32")],
            {width: name for name, width in bits.items()}.__getitem__,
        )

    def _trace(self, call: Call) -> int:
        if call.suffixes["t"] not in self.traces.parameters:
            raise ScpiError(-114)
        return call.suffixes["t"]

    def _set_count(self, call: Call) -> Reply:
        numbers = range(1, min(max(round(call.number()), 1), 16) + 1)
        self.traces.parameters = {n: self.traces.parameters.get(n, "S11") for n in numbers}
        return None

    def _define(self, call: Call) -> Reply:
        self.traces.parameters[self._trace(call)] = _parameter(call.argument)
        return None

    def _select(self, call: Call) -> Reply:
        self.traces.selected = self._trace(call)
        return None


class Ena(_NumberedTraces):
    """The E5071C, and Copper Mountain's software."""

    internal_trigger = "INT"

    def add_commands(self) -> None:
        add = self.tree.add
        self.capabilities.clamps = True
        self.add_numbered_trace_commands()
        self.power("SOURce<ch>:POWer[:LEVel][:IMMediate][:AMPLitude]")
        self.switch("OUTPut[:STATe]", "output")
        self.switch("DISPlay:ENABle", "display")
        self.switch("INITiate<ch>:CONTinuous", "continuous")
        self.switch("TRIGger[:SEQuence]:AVERage", "trigger_averaging")
        self.choice("TRIGger[:SEQuence]:SCOPe", "trigger_scope", "ALL", "ACTive")
        self.choice(
            "TRIGger[:SEQuence]:SOURce", "trigger_source", "INTernal", "EXTernal", "MANual", "BUS"
        )
        add("TRIGger[:SEQuence]:SINGle", self._single)
        add("DISPlay:WINDow<ch>:ACTivate", lambda _: None)
        add("DISPlay:SPLit", lambda _: None)
        add("SERVice:CHANnel:COUNt?", lambda _: "16")
        add("SERVice:CHANnel:ACTive?", lambda _: str(self.channel))
        add("SERVice:CHANnel<ch>:TRACe:ACTive?", lambda _: str(self.traces.selected))
        if self._is_copper_mountain():
            self.no_error = "0, No error"
        else:
            add("SENSe<ch>:SWEep:TIME[:DATA]?", lambda _: self.real(self.sweep_time_s()))

    def array(self, numbers: NDArray[np.float64]) -> bytes:
        if self.panel.data_bits and self._is_copper_mountain():
            raise ScpiError(-221)  # no binary transfer over a raw socket
        return super().array(numbers)

    def _is_copper_mountain(self) -> bool:
        return self.identity.startswith("CMT")

    def _single(self, _: Call) -> Reply:
        panel = self.panel
        if panel.trigger_source != "BUS" or not panel.continuous:
            raise ScpiError(-211)
        self.trigger(panel.averages if panel.averaging and panel.trigger_averaging else 1)
        return None


class VectorStar(_NumberedTraces):
    """VectorStar and ShockLine."""

    internal_trigger = "AUTO"
    default_byte_order = "SWAP"
    no_error = "No Error"

    def add_commands(self) -> None:
        add = self.tree.add
        self.header_style = 1
        self.add_numbered_trace_commands()
        self.power("SOURce<ch>:POWer:PORT<port>")
        self.choice("SENSe<ch>:SWEep:TYPe", "sweep_type", "LINear", "LOGarithmic")
        self.switch("SENSe<ch>:SWEep:CW[:STATe]", "single_frequency")
        self.choice("SENSe<ch>:AVERage:TYPe", "averaging_mode", "POINtbypoint", "SWEepbysweep")
        self.choice("TRIGger[:SEQuence]:SOURce", "trigger_source", "AUTO", "EXTernal", "MANual")
        self.setting(
            "SENSe<ch>:HOLD:FUNCtion",
            "continuous",
            lambda call: call.choice("CONTinuous", "HOLD") == "CONT",
            lambda continuous: "CONT" if continuous else "HOLD",
        )
        add("TRIGger[:SEQuence][:REMote]:SINGle", self._single)
        add("CALCulate<ch>:PARameter<t>:DATA:SDATa?", lambda call: self.trace(call.suffixes["t"]))
        add("FDH<style>", lambda call: setattr(self, "header_style", call.suffixes["style"]))
        if "MS464" in self.identity:
            add("SENSe<ch>:SWEep:TIMe?", lambda _: self.real(self.sweep_time_s()))

    def leave_as_an_operator_might(self) -> None:
        super().leave_as_an_operator_might()
        self.panel.output, self.header_style = True, 2
        self.panel.sweep_type, self.panel.single_frequency = "LOG", True

    def describe(self, error: ScpiError) -> str:
        return str(error)

    def round_if_bandwidth(self, hertz: float) -> float:
        half_decades = round(2 * math.log10(hertz))
        return float(10 ** (half_decades // 2) * (3 if half_decades % 2 else 1))

    def text_array(self, numbers: NDArray[np.float64]) -> bytes:
        return self.block(super().text_array(numbers))

    def block(self, data: bytes) -> bytes:
        if self.header_style == 0:
            return super().block(data)
        return b"#9%09d%b" % (len(data), data) if self.header_style == 1 else data

    def _single(self, _: Call) -> Reply:
        if self.panel.trigger_source == "AUTO":
            self.trigger(1)
        else:
            self.sweeper.wait_for_ever()
        return None


MODELS: dict[str, tuple[type[Analyzer], str]] = {
    "N5227B": (Pna, "Keysight Technologies,N5227B,SIMULATED,A.17.20.07"),
    "N5230C": (Pna, "Agilent Technologies,N5230C,SIMULATED,A.09.42.22"),
    "E5080B": (Pna, "Keysight Technologies,E5080B,SIMULATED,A.17.20.07"),
    "ZNA67": (Znx, "Rohde-Schwarz,ZNA67-4Port,SIMULATED,2.73"),
    "ZNB40": (Znx, "Rohde-Schwarz,ZNB40-2Port,SIMULATED,3.45"),
    "ZVA67": (Znx, "Rohde&Schwarz,ZVA67-4Port,SIMULATED,3.60"),
    "C4220": (Ena, "CMT, C4220, SIMULATED, 25.3.1/2"),
    "E5071C": (Ena, "Agilent Technologies,E5071C,SIMULATED,B.13.01"),
    "MS4647B": (VectorStar, "ANRITSU,MS4647B,SIMULATED,V2023.9.1"),
    "MS46522B": (VectorStar, "ANRITSU,MS46522B,SIMULATED,V2023.9.1,1"),
}


def create_analyzer(
    model: str, receiver: Receiver, capabilities: Capabilities, channel: int = 1
) -> Analyzer:
    family, identity = MODELS[model]
    return family(identity, receiver, capabilities, channel)
