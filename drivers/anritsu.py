"""Anritsu VectorStar and ShockLine."""

from drivers.options import ANY_MODEL, check_options
from drivers.protocols import SweepRequest
from drivers.scpi_analyzer import Commands, ScpiAnalyzer
from drivers.traces import Parameter


class Anritsu(ScpiAnalyzer):
    name = "anritsu"
    maker_pattern = "ANRITSU"
    model_pattern = r"MS46[1345]\d"

    def prepare(self, request: SweepRequest, parameter: Parameter) -> Commands:
        check_options(self.name, self.setup.options, ANY_MODEL)
        self.scpi.try_command("FDH1")  # an operator's FDH2 would strip the header from data blocks
        (trace,) = self.traces.add_numbered(parameter.spelled("USR,B{b},A{a},PORT{a}"))
        processing = {
            "a reference-plane extension": f"CALC{{ch}}:PAR{trace}:REF:EXT:DIST?",
            "fixturing": "CALC{ch}:FSIM:NETW:COUN?",
        }
        for port in sorted({parameter.source, parameter.receiver}):
            processing[f"port extension at port {port}"] = f"CALC{{ch}}:REF:EXT:PORT{port}:TIM?"
        return Commands(
            trigger={
                "SENS{ch}:HOLD:FUNC": "HOLD",
                "TRIG:SOUR": "AUTO",
                "SENS{ch}:SWE:CW": "0",  # CW is no sweep type here
            },
            free_running={"SENS{ch}:HOLD:FUNC": "CONT"},
            # Point averaging ends within one sweep, so nothing carries over to the next position.
            averaging={"SENS{ch}:AVER:TYP": "POIN"},
            data_format={"FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
            power=f"SOUR{{ch}}:POW:PORT{parameter.source}",
            sweep="TRIG:SING;*OPC?",
            data="CALC{ch}:SEL:DATA:SDAT?",
            axis="SENS{ch}:FREQ:DATA?",
            processing=processing,
            clear_average=None,
            sweep_mode=None,
            sweep_type="SENS{ch}:SWE:TYP",
            sweep_time="SENS{ch}:SWE:TIM?" if self.model.startswith("MS464") else None,
            output=None,
        )
