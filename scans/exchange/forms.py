"""Two real numbers for each complex one: which two, by their names and by their values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray, FloatArray
from scans.exchange.errors import ExchangeError

FORMS = {
    "ri": "real and imaginary parts",
    "db-deg": "dB, and phase in degrees",
    "db-rad": "dB, and phase in radians",
    "mag-deg": "linear magnitude, and phase in degrees",
    "mag-rad": "linear magnitude, and phase in radians",
}
FIRST_PARTS = ("real", "db", "linear", "magnitude")
SECOND_PARTS = ("imaginary", "deg", "rad", "phase")

_TURN_RAD = 2.001 * np.pi  # with room for rounding
# Fewer values than this prove nothing against a name.
_TELLING_COUNT = 16

Parts = tuple[str | None, str | None]


@dataclass(frozen=True)
class Form:
    """`name` is a key of FORMS. With `swapped`, the phase or the imaginary part comes first."""

    name: str
    swapped: bool = False
    reason: str = "the names"
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{FORMS[self.name]}, by {self.reason}"

    def to_complex(self, pairs: ComplexArray) -> ComplexArray:
        first, second = (pairs.imag, pairs.real) if self.swapped else (pairs.real, pairs.imag)
        if self.name == "ri":
            return paired(first, second)
        with np.errstate(all="ignore"):
            size = 10 ** (first / 20) if self.name.startswith("db") else first
            phase_rad = np.radians(second) if self.name.endswith("deg") else second
            return paired(size * np.cos(phase_rad), size * np.sin(phase_rad))


def paired(first: FloatArray, second: FloatArray) -> ComplexArray:
    """The two as one array, so that they are reordered together. An infinity spoils neither."""
    pairs = np.empty(np.shape(first), np.complex128)
    pairs.real, pairs.imag = first, second
    return pairs


def chosen_form(word: str | None) -> str | None:
    name = word and word.strip().lower().replace(",", "-").replace("_", "-")
    if name is not None and name not in FORMS:
        raise ExchangeError(f"{word!r} is not a form; --form takes {', '.join(FORMS)}.")
    return name


def settle_form(
    path: Path, what: str, parts: Parts, sample: ComplexArray, chosen: str | None
) -> Form:
    """`sample` is `paired` sweeps, with frequency along the last axis. `what` names them."""
    swapped = parts[0] in SECOND_PARTS or parts[1] in FIRST_PARTS
    size_part, phase_part = parts[::-1] if swapped else parts
    if size_part in SECOND_PARTS or phase_part in FIRST_PARTS:
        if chosen:
            return Form(chosen, reason="--form")
        raise _doubt(path, what, "are not the two parts of one sweep")
    if chosen:
        return Form(chosen, swapped, "--form")
    if size_part == "real" or phase_part == "imaginary":
        if {size_part, phase_part} - {"real", "imaginary", None}:
            raise _doubt(path, what, "are not the two parts of one sweep")
        return Form("ri", swapped)

    first, second = (sample.imag, sample.real) if swapped else (sample.real, sample.imag)
    warnings = []
    if parts == (None, None):
        if _is_level(second) and _is_phase(first) and not _is_level(first):
            first, second, swapped = second, first, True
        elif not (_is_level(first) and _is_phase(second)):
            return _unnamed_cartesian(path, what, first, second)
    size = _size_scale(path, what, size_part, _finite(first))
    name = f"{size}-{_phase_unit(path, what, phase_part, second)}"
    named = size_part in ("db", "linear") or (size_part, size) == ("magnitude", "mag")
    if not named:
        warnings.append(_guess(what, name))
    elif size_part == "magnitude" and _finite(first).min(initial=0.0) >= 0 and (first > 1).all():
        warnings.append(f"{what} show a gain throughout; if that is in dB, give `--form`.")
    reason = "the names" if named and phase_part in ("deg", "rad") else "the names and the values"
    return Form(name, swapped, "the values" if parts == (None, None) else reason, tuple(warnings))


def _unnamed_cartesian(path: Path, what: str, first: FloatArray, second: FloatArray) -> Form:
    """Real and imaginary parts swing alike about zero; a passive channel's stay within ±1."""
    tops = sorted(_top(part) for part in (first, second))
    alike = not (_is_level(first) or _is_level(second)) and tops[1] < 4 * tops[0]
    # Levels about 0 dB swing too, but only a phase fills its range to the brim.
    fills_a_turn = any(
        0.98 * limit < _top(second) < 1.0001 * limit
        and np.mean(np.abs(second) > limit / 2) > 0.4
        and abs(_top(first) - limit) > 0.05 * limit
        for limit in (np.pi, 180)
    )
    if alike and not fills_a_turn:
        return Form("ri", reason="the values")
    if tops[1] <= 1 or first.size < _TELLING_COUNT:
        return Form("ri", reason="the values", warnings=(_guess(what, "ri"),))
    raise _doubt(path, what, "could be real and imaginary parts, or a level and a phase")


def _size_scale(path: Path, what: str, part: str | None, size: FloatArray) -> str:
    negative = np.count_nonzero(size < 0)
    if part == "db":
        if size.size >= _TELLING_COUNT and not negative and 0 < size.max() < 1:
            raise _doubt(path, what, "are named dB, but lie between 0 and 1 like a magnitude")
        return "db"
    if not negative:
        return "mag"
    if part == "linear" or 2 * negative < size.size:
        raise _doubt(path, what, "hold negative magnitudes")
    return "db"


def _phase_unit(path: Path, what: str, part: str | None, phase: FloatArray) -> str:
    """Wrapped or not, a phase in radians moves by less than a turn from one value to the next."""
    top = _top(phase)
    with np.errstate(invalid="ignore"):
        step = _top(np.diff(phase)) if phase.shape[-1] > 1 else top
    seen = "rad" if top <= _TURN_RAD else "deg" if step > _TURN_RAD else None
    if part in ("deg", "rad"):
        if seen not in (part, None) and phase.size >= _TELLING_COUNT and 1 < top <= 360.1:
            raise _doubt(path, what, f"have a phase that is named {part}, but reaches {top:.4g}")
        return part
    if seen is None:
        raise _doubt(path, what, "have a phase that could be in degrees, or unwrapped radians")
    return seen


def _is_level(values: FloatArray) -> bool:
    finite = _finite(values)
    return bool(min((finite < 0).sum(), (finite > 0).sum()) <= 0.02 * finite.size)


def _is_phase(values: FloatArray) -> bool:
    finite = _finite(values)
    return finite.size >= _TELLING_COUNT and bool(np.ptp(finite) > np.pi)


def _finite(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)]


def _top(values: FloatArray) -> float:
    return float(np.abs(_finite(values)).max(initial=0.0))


def _guess(what: str, name: str) -> str:
    return f"By their values, {what} were read as {FORMS[name]}; `--form` says otherwise."


def _doubt(path: Path, what: str, problem: str) -> ExchangeError:
    return ExchangeError(f"{path} is ambiguous: {what} {problem}; give `--form {'|'.join(FORMS)}`.")
