"""The simulated models. A command of another family is an undefined header to each."""

from sim_instruments.analyzer import Analyzer
from sim_instruments.analyzer_state import Capabilities
from sim_instruments.named_traces import Pna, Znx
from sim_instruments.numbered_traces import Ena, VectorStar
from sim_instruments.receiver import Receiver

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
