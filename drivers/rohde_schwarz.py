"""Rohde & Schwarz ZVA, ZNA and ZNB."""

from drivers.options import check_options
from drivers.protocols import SweepRequest
from drivers.scpi_analyzer import Commands, ScpiAnalyzer


class RohdeSchwarz(ScpiAnalyzer):
    name = "rohde-schwarz"
    identity_pattern = r"^Rohde\s*[&-]\s*Schwarz"

    def prepare(self, request: SweepRequest) -> Commands:
        check_options(self.name, self.setup.options, {})
        self.select_named_trace(request.parameter, "CALC{ch}:PAR:CAT?", define="CALC{ch}:PAR:SDEF")
        trigger = {"INIT{ch}:CONT": "OFF", "TRIG{ch}:SOUR": "IMM"}
        if self.model.startswith("ZV"):
            trigger["INIT{ch}:SCOP"] = "SING"
        return Commands(
            trigger=trigger,
            # The averaging count alone does not make INIT take that many sweeps.
            averaging={"SENS{ch}:SWE:COUN": str(request.averages)},
            data_format={"FORM:DATA": "REAL,64", "FORM:BORD": "SWAP"},
            power="SOUR{ch}:POW",
            sweep="SENS{ch}:AVER:CLE;:INIT{ch}:IMM;*OPC?",
            data="CALC{ch}:DATA? SDAT",
            axis="CALC{ch}:DATA:STIM?",
            sweep_time="SENS{ch}:SWE:TIME?",
            display="SYST:DISP:UPD",
        )
