"""Keysight and Agilent PNA, PNA-X, PNA-L, E5080 and Streamline."""

import itertools
import re

from drivers.options import check_options
from drivers.protocols import SweepRequest
from drivers.scpi_analyzer import Commands, ScpiAnalyzer

# These models' firmware may predate CALC:MEAS; the newest models have nothing else.
_OLD_MODELS = r"E83\d\d|E880\d|N338\d|N52\d\d[AC]"


class KeysightPna(ScpiAnalyzer):
    name = "keysight-pna"
    identity_pattern = r"^(Keysight|Agilent)[^,]*,\s*(?!E50[67])"

    def prepare(self, request: SweepRequest) -> Commands:
        check_options(self.name, self.setup.options, {"commands": ("old", "new")})
        by_model = "old" if re.match(_OLD_MODELS, self.model) else "new"
        if self.setup.options.get("commands", by_model) == "old":
            self.select_named_trace(
                request.parameter, "CALC{ch}:PAR:CAT:EXT?", define="CALC{ch}:PAR:DEF:EXT"
            )
            data, axis = "CALC{ch}:DATA? SDATA", "SENS{ch}:X?"
        else:
            measurement = f"CALC{{ch}}:MEAS{self._measurement_number(request.parameter)}"
            data, axis = f"{measurement}:DATA:SDATA?", f"{measurement}:X?"
        return Commands(
            trigger={"SENS{ch}:SWE:MODE": "HOLD", "TRIG:SOUR": "IMM"},
            averaging={"SENS{ch}:SWE:GRO:COUN": str(request.averages)},
            where_known={"SENS{ch}:AVER:MODE": "SWEEP"},
            data_format={"FORM:DATA": "REAL,64", "FORM:BORD": "SWAP"},
            power=f"SOUR{{ch}}:POW{request.parameter[2]}",
            sweep=(
                "SENS{ch}:AVER:CLE;:SENS{ch}:SWE:MODE GRO;*OPC?"
                if request.averages > 1
                else "SENS{ch}:SWE:MODE SING;*OPC?"
            ),
            data=data,
            axis=axis,
            sweep_time="SENS{ch}:SWE:TIME?",
            display="DISP:ENAB",
        )

    def _measurement_number(self, parameter: str) -> int:
        for number in filter(str.isdigit, self.query_list("SYST:MEAS:CAT? {ch}")):
            if self.query(f"CALC{{ch}}:MEAS{number}:PAR?").strip('"').replace("_", "") == parameter:
                return int(number)
        taken = self.query_list("SYST:MEAS:CAT?")  # the numbers are shared by all channels
        free = next(number for number in itertools.count(1) if str(number) not in taken)
        self.command(f'CALC{{ch}}:MEAS{free}:DEF "{parameter}"')
        return free
