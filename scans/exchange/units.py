"""Units of foreign positions and frequencies: stated, chosen by the user, or plainly wrong."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}

# Past these, a unit that the file states is doubted until the user confirms it.
_WIDEST_ARRAY_M = 20.0
_BAND_HZ = (1e6, 2e12)
# Bare numbers this large would be past 100 GHz in any unit but hertz.
_PLAINLY_HERTZ = 1e8

_SPELLINGS = {
    "m": r"m|met(er|re|ro)s?",
    "cm": r"cm|centimet(er|re|ro)s?",
    "mm": r"mm|mill?imet(er|re|ro)s?",
    "um": r"[uμ]m|microns?|micromet(er|re|ro)s?",
    "in": r"in|inch(es)?",
    "ft": r"ft|foot|feet",
    "Hz": r"hz|hertz",
    "kHz": r"khz|kilohertz",
    "MHz": r"mhz|megahertz",
    "GHz": r"ghz|gigahertz",
}


def words_of(label: str) -> list[str]:
    """The lower-case words of a header or a name, without accents: 'posX (mm)' is pos, x, mm."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[kMG]Hz)", " ", plain)
    return re.findall(r"[^\W_]+", spaced.casefold())


def find_unit(word: str, units: dict[str, float]) -> str | None:
    """The key of `units` that this word spells."""
    plain = "".join(words_of(word))
    return next((unit for unit in units if re.fullmatch(_SPELLINGS[unit], plain)), None)


def chosen_unit(word: str | None, units: dict[str, float]) -> str | None:
    """The unit that the user asked for, if any."""
    unit = None if word is None else find_unit(word, units)
    if word is not None and unit is None:
        raise ExchangeError(f"{word!r} is not a unit here; choose from {', '.join(units)}.")
    return unit


def to_metres(
    path: Path, positions: FloatArray, stated: list[str | None], chosen: str | None
) -> tuple[FloatArray, list[str]]:
    """(N, 3) positions in metres, with any warnings. `stated` is the file's unit for each axis."""
    flag = f"--position-unit {'|'.join(METRES)}"
    if not np.isfinite(positions).all():
        row = int(np.flatnonzero(~np.isfinite(positions).all(axis=1))[0])
        raise ExchangeError(f"{path}: position {row + 1} is not a number; correct it.")
    units = [chosen or unit for unit in stated]
    if unitless := [axis for axis, unit in zip("xyz", units, strict=True) if unit is None]:
        raise ExchangeError(
            f"{path} is ambiguous: its positions have no unit for {', '.join(unitless)}. Put the "
            f"unit in the name, as in {unitless[0]}_mm, or give `{flag}`."
        )
    # Dividing gives 125 mm as the very float that 0.125 m is.
    positions_m = positions / [1 / METRES[str(unit)] for unit in units]
    width_m = np.ptp(positions_m, axis=0).max()
    if chosen is None and width_m > _WIDEST_ARRAY_M:
        raise ExchangeError(
            f"{path} describes an array {width_m:,.4g} m wide, so its positions look like "
            f"millimetres or centimetres; give their true unit with `{flag}`."
        )
    return positions_m, _overruled(path, "positions", stated, chosen)


def to_hertz(
    path: Path, frequencies: FloatArray, stated: str | None, chosen: str | None
) -> tuple[FloatArray, list[str]]:
    """Frequencies in hertz, with any warnings."""
    flag = f"--frequency-unit {'|'.join(HERTZ)}"
    if not (np.isfinite(frequencies) & (frequencies >= 0)).all():
        raise ExchangeError(f"{path} has a frequency that is negative or not a number; correct it.")
    if len(frequencies) > 1 and np.ptp(frequencies) == 0:
        raise ExchangeError(f"{path} repeats one frequency; delay needs a sweep over a band.")
    top = frequencies.max()
    unit = chosen or stated or ("Hz" if top >= _PLAINLY_HERTZ else None)
    if unit is None:
        raise ExchangeError(
            f"{path} is ambiguous: its frequencies, up to {top:g}, have no unit; give `{flag}`."
        )
    if chosen is None and not _BAND_HZ[0] <= top * HERTZ[unit] <= _BAND_HZ[1]:
        likely = "GHz" if top < 2e3 else "MHz" if top < 1e6 else "Hz"
        raise ExchangeError(
            f"{path} has frequencies up to {top:g} {unit}, which look like {likely}; give their "
            f"true unit with `{flag}`."
        )
    frequencies_hz = frequencies if unit == "Hz" else (frequencies * HERTZ[unit]).round(3)
    return frequencies_hz, _overruled(path, "frequencies", [stated], chosen)


def _overruled(path: Path, what: str, stated: list[str | None], chosen: str | None) -> list[str]:
    others = sorted({unit for unit in stated if unit and chosen and unit != chosen})
    return [f"{path} gives {what} in {unit}; they were read as {chosen}." for unit in others]
