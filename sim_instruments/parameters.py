"""What a trace measures, from the text that defines it."""

import re

from sim_instruments.scpi import ScpiError


def parse_parameter(text: str, ratio: str) -> str:
    """As S21 or b2/a1. `ratio` is a pattern with the family's way to write one."""
    if re.fullmatch(r"S[1-9][1-9]", text := text.upper()):
        return text
    if (ports := re.fullmatch(ratio, text)) is None:
        raise ScpiError(-224)
    return f"b{port_of(ports[1])}/a{ports[2]}"


def port_of(receiver: str) -> int:
    return int(receiver) if receiver.isdigit() else "ABCD".index(receiver) + 1
