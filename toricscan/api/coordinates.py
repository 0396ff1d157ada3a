"""Read the coordinates of axes as a person types them."""

import re

from scans.errors import ArgumentError

_PAIR = re.compile(
    r"([a-z]+)\s*[=:\s]\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*(?:°|deg|mm)?\s*(?:[,;]\s*|$|(?<=\s))"
)


def parse_coordinates(*texts: str) -> dict[str, float]:
    """From texts such as "azimuth=350, radial=200" to coordinates by axis."""
    text = " ".join(texts).strip().lower().replace("−", "-")
    if _PAIR.sub("", text):
        raise ArgumentError(
            f"{text!r} does not say where an axis is; write it as azimuth=350.5, in mm or degrees."
        )
    return {axis: float(number) for axis, number in _PAIR.findall(text)}
