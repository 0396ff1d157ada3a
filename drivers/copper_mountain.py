"""Copper Mountain S2VNA and S4VNA, and the Keysight ENA (E5071C) whose dialect they speak."""

from drivers.options import check_options
from drivers.protocols import SweepRequest
from drivers.scpi_analyzer import Commands, ScpiAnalyzer


class CopperMountain(ScpiAnalyzer):
    name = "copper-mountain"
    identity_pattern = r"^(CMT|Copper Mountain|Planar)|^(Keysight|Agilent)[^,]*,\s*E50[67]"

    def prepare(self, request: SweepRequest) -> Commands:
        check_options(self.name, self.setup.options, {})
        is_ena = self.model.startswith("E50")
        # Copper Mountain's software sends no binary data over a raw socket.
        binary = is_ena or not self.setup.address.upper().endswith("SOCKET")
        self.command("DISP:WIND{ch}:ACT")
        self.select_numbered_trace(request.parameter)
        return Commands(
            trigger={"TRIG:SOUR": "BUS", "INIT{ch}:CONT": "ON"},
            where_known={"TRIG:SCOP": "ACT"},
            averaging={"TRIG:AVER": "ON"},
            data_format=(
                {"FORM:DATA": "REAL", "FORM:BORD": "SWAP"} if binary else {"FORM:DATA": "ASC"}
            ),
            binary=binary,
            power="SOUR{ch}:POW",
            sweep="SENS{ch}:AVER:CLE;:TRIG:SING;*OPC?",
            data="CALC{ch}:SEL:DATA:SDAT?",
            axis="SENS{ch}:FREQ:DATA?",
            sweep_time="SENS{ch}:SWE:TIME?" if is_ena else None,
            display="DISP:ENAB",
        )
