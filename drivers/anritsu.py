"""Anritsu VectorStar and ShockLine."""

from drivers.options import check_options
from drivers.protocols import SweepRequest
from drivers.scpi_analyzer import Commands, ScpiAnalyzer


class Anritsu(ScpiAnalyzer):
    name = "anritsu"
    identity_pattern = r"^ANRITSU"

    def prepare(self, request: SweepRequest) -> Commands:
        check_options(self.name, self.setup.options, {})
        self.try_command("FDH1")  # an operator's FDH2 would strip the header from data blocks
        self.select_numbered_trace(request.parameter)
        return Commands(
            trigger={
                "SENS{ch}:HOLD:FUNC": "HOLD",
                "TRIG:SOUR": "AUTO",
                "SENS{ch}:SWE:CW": "0",  # CW is no sweep type here
            },
            # Point averaging ends within one sweep, so nothing carries over to the next position.
            averaging={"SENS{ch}:AVER:TYP": "POIN"},
            data_format={"FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
            power=f"SOUR{{ch}}:POW:PORT{request.parameter[2]}",
            sweep="TRIG:SING;*OPC?",
            data="CALC{ch}:SEL:DATA:SDAT?",
            axis="SENS{ch}:FREQ:DATA?",
            sweep_type="SENS{ch}:SWE:TYP",
            sweep_time="SENS{ch}:SWE:TIM?" if self.model.startswith("MS464") else None,
            output=None,
        )
