"""Units of foreign positions and frequencies: stated, chosen by the user, or plainly wrong."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
DEGREES = {"deg": 1.0, "rad": 180 / np.pi}
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}

# Past these, a unit that the file states is doubted until the user confirms it.
WIDEST_ARRAY_M = 20.0
_BAND_HZ = (1e6, 2e12)
# Bare numbers this large would be past 100 GHz in any unit but hertz.
_PLAINLY_HERTZ = 1e8

_LENGTH_FLAG = f"--position-unit {'|'.join(METRES)}"

_SIGNS = str.maketrans(
    dict.fromkeys("°º˚", " deg ")
    | dict.fromkeys("φϕΦ", " phi ")
    | dict.fromkeys("θϑΘ", " theta ")
    | {"ρ": " rho ", "″": " in "}
)
_SPELLINGS = {
    "m": r"m|met(er|re|ro)s?",
    "cm": r"cm|centimet(er|re|ro)s?",
    "mm": r"mm|mill?imet(er|re|ro)s?",
    "um": r"[uμ]m|microns?|micromet(er|re|ro)s?",
    "in": r"in|inch(es)?",
    "ft": r"ft|foot|feet",
    "deg": r"degs?|degrees?|grad(os)?|degres?",
    "rad": r"rads?|radians?",
    "Hz": r"hz|hertz",
    "kHz": r"khz|kilohertz",
    "MHz": r"mhz|megahertz",
    "GHz": r"ghz|gigahertz",
}


def words_of(label: str) -> list[str]:
    """The lower-case words of a header or a name, without accents: 'posX (mm)' is pos, x, mm."""
    letters = unicodedata.normalize("NFKD", label.translate(_SIGNS))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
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
    path: Path, lengths: FloatArray, stated: dict[str, str | None], chosen: str | None
) -> tuple[FloatArray, list[str], list[str]]:
    """Columns in metres, the unit of each, and any warnings. `stated` are the file's units."""
    if unitless := [name for name, unit in stated.items() if not (chosen or unit)]:
        raise ExchangeError(
            f"{path} is ambiguous: its positions have no unit for {', '.join(unitless)}. Put the "
            f"unit in the name, as in {unitless[0]}_mm, or give `{_LENGTH_FLAG}`."
        )
    units = [str(chosen or unit) for unit in stated.values()]
    # Dividing gives 125 mm as the very float that 0.125 m is.
    lengths_m = lengths / [1 / METRES[unit] for unit in units]
    return lengths_m, units, _overruled(path, "positions", list(stated.values()), chosen)


def check_width(path: Path, positions_m: FloatArray) -> None:
    with np.errstate(over="ignore"):
        width_m = np.ptp(positions_m, axis=0).max()
    if width_m > WIDEST_ARRAY_M:
        raise ExchangeError(
            f"{path} describes an array {width_m:,.4g} m wide, so its positions look like "
            f"millimetres or centimetres; give their true unit with `{_LENGTH_FLAG}`."
        )


def to_degrees(
    path: Path, angles: FloatArray, stated: dict[str, str | None], chosen: str | None
) -> tuple[FloatArray, list[str], list[str]]:
    """The same for angles, whose values show their unit more often than not."""
    units, warnings = [], _overruled(path, "angles", list(stated.values()), chosen)
    for (name, unit), column in zip(stated.items(), angles.T, strict=True):
        # Angles that the file treats alike share a unit, so a small one is judged with the rest.
        alike = angles[:, [other == unit for other in stated.values()]]
        top = np.abs(alike).max()
        with np.errstate(over="ignore", invalid="ignore"):
            is_round = np.allclose(20 * alike, np.rint(20 * alike), rtol=0, atol=1e-4)
        seen = "deg" if top > 2.02 * np.pi else "rad" if top > 0.5 and not is_round else None
        if chosen or not column.any():
            units.append(chosen or unit or "deg")
            if chosen and seen not in (chosen, None) and top > 1.5 and column.any():
                warnings.append(
                    f"{path} gives {name} up to {np.abs(column).max():.4g}, which looks like "
                    f"{seen}; if it is, import it again with `--angle-unit {seen}`."
                )
        elif unit is None and seen:
            units.append(seen)
            if seen == "rad":
                warnings.append(f"{path} gives {name} no unit; by its values, it is in radians.")
        elif unit and (top < 4.1 * np.pi if unit == "rad" else seen != "rad" or top < 1.5):
            units.append(unit)
        else:
            said = f"in {unit}, which its values belie" if unit else "with no unit"
            raise ExchangeError(
                f"{path} is ambiguous: it gives {name} up to {np.abs(column).max():.4g} {said}; "
                "say whether they are degrees or radians with `--angle-unit deg|rad`."
            )
    return angles * [DEGREES[unit] for unit in units], units, warnings


def to_hertz(
    path: Path, frequencies: FloatArray, stated: str | None, chosen: str | None
) -> tuple[FloatArray, str, list[str]]:
    """Frequencies in hertz, the unit that they were in, and any warnings."""
    flag = f"--frequency-unit {'|'.join(HERTZ)}"
    if not (np.isfinite(frequencies) & (frequencies >= 0)).all():
        raise ExchangeError(f"{path} has a frequency that is negative or not a number; correct it.")
    if len(frequencies) > 1 and np.ptp(frequencies) == 0:
        raise ExchangeError(f"{path} repeats one frequency; delay needs a sweep over a band.")
    top = float(frequencies.max())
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
    return in_hertz(frequencies, unit), unit, _overruled(path, "frequencies", [stated], chosen)


def in_hertz(frequencies: FloatArray, unit: str) -> FloatArray:
    """Rounding to a millihertz gives files in GHz and in Hz the very same grid."""
    with np.errstate(over="ignore"):
        return frequencies if unit == "Hz" else (frequencies * HERTZ[unit]).round(3)


def _overruled(path: Path, what: str, stated: list[str | None], chosen: str | None) -> list[str]:
    others = sorted({unit for unit in stated if unit and chosen and unit != chosen})
    return [f"{path} gives {what} in {unit}; they were read as {chosen}." for unit in others]
