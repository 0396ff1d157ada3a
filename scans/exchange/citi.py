"""One point's sweep as a CITIfile.

scikit-rf's reader takes neither a lone S21 nor frequencies given as segments, and analyzers save
both.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scans.conventions import FloatArray
from scans.exchange.errors import ExchangeError, reading
from scans.exchange.forms import paired
from scans.exchange.labels import sweep_label
from scans.exchange.source import ImportOptions
from scans.exchange.traces import Trace, choose_parameter, parameter_of, without_phase
from scans.plan import MAX_FREQUENCIES
from scans.text import some

_FORMS = {"RI": "ri", "MAGANGLE": "mag-deg", "MA": "mag-deg", "DBANGLE": "db-deg", "DB": "db-deg"}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}


@dataclass
class _Package:
    """Variables and arrays are declared first. Their lists and blocks follow in the same order."""

    variables: list[tuple[str, int]] = field(default_factory=list)
    arrays: list[tuple[str, str]] = field(default_factory=list)
    lists: list[list[str]] = field(default_factory=list)
    blocks: list[list[str]] = field(default_factory=list)


def read_citi_trace(path: Path, text: str, options: ImportOptions) -> Trace:
    with reading(path, "a CITIfile"):
        held = [
            (name, form, block, package)
            for package in _packages(text)
            for (name, form), block in zip(package.arrays, package.blocks, strict=True)
        ]
        names = [name for name, *_ in held]
        if options.s21_name is None:
            parameters = [sweep_label(name).parameter for name in names]
            parameter = choose_parameter(set(filter(None, parameters)), options)
            found = [at for at, name in enumerate(parameters) if name == parameter.name]
            if parameters == [None]:  # a lone trace, named S or DATA
                found = [0]
        else:
            parameter = parameter_of([options.s21_name], options)
            found = [at for at, name in enumerate(names) if name == options.s21_name.upper()]
        if len(found) != 1:
            raise ExchangeError(
                f"{path} has no single trace for {parameter}; choose another `--parameter`, or "
                f"name it with `--s21-name`. Its traces: {some(names, 12) or 'none'}."
            )
        name, form, block, package = held[found[0]]
        if form not in _FORMS or not any("," in line or len(line.split()) > 1 for line in block):
            raise without_phase(path, name)
        values = np.array([line.replace(",", " ").split() for line in block], float)
        frequencies_hz, count = _frequencies_hz(path, package)
        if values.shape != (count, 2):
            raise ValueError(f"{name} does not have the {count} pairs that it announces")
    pairs = paired(*values.T)
    return Trace(parameter, frequencies_hz, "Hz", pairs, name, (None, None), _FORMS[form])


def _packages(text: str) -> list[_Package]:
    packages: list[_Package] = []
    lines = (line.strip().upper() for line in text.split("\n"))
    for line in lines:
        keyword, *words = line.split() or [""]
        if keyword == "CITIFILE":
            packages.append(_Package())
        elif keyword not in (*_ENDS, "VAR", "DATA"):
            continue
        elif not packages:
            raise ValueError("it does not begin with CITIFILE")
        elif keyword == "VAR":
            packages[-1].variables.append((words[0], int(words[-1])))
        elif keyword == "DATA":
            packages[-1].arrays.append(("".join(words[:-1]), words[-1]))
        else:
            into = packages[-1].blocks if keyword == "BEGIN" else packages[-1].lists
            into.append(_until(lines, _ENDS[keyword]))
    if not packages or any(len(one.arrays) != len(one.blocks) for one in packages):
        raise ValueError("it does not hold the traces that it announces")
    return packages


def _until(lines: Iterator[str], end: str) -> list[str]:
    held: list[str] = []
    for line in lines:
        if line == end:
            return held
        if line and line[0] not in "!#":
            held.append(line)
    raise ValueError(f"{end} is missing")


def _frequencies_hz(path: Path, package: _Package) -> tuple[FloatArray | None, int]:
    """The frequencies, which old analyzers leave out, and their number."""
    swept = [at for at, (name, _) in enumerate(package.variables) if name.startswith("FREQ")]
    others = [name for name, count in package.variables if count > 1 and name[:4] != "FREQ"]
    if len(swept) != 1 or others:
        raise ExchangeError(
            f"{path} is damaged, or not one sweep over frequency; save a file for each point."
        )
    count = package.variables[swept[0]][1]
    if count > MAX_FREQUENCIES:
        raise ExchangeError(f"{path} is past the limit of {MAX_FREQUENCIES:,} frequencies.")
    if not package.lists:
        return None, count
    lines = package.lists[swept[0]]
    segments = [line.split()[1:] for line in lines if line.startswith("SEG")]
    if count != (sum(abs(int(segment[2])) for segment in segments) if segments else len(lines)):
        raise ValueError(f"it does not list the {count} frequencies that it announces")
    if not segments:
        return np.array(lines, float), count
    with np.errstate(all="ignore"):
        runs = [np.linspace(float(start), float(stop), int(n)) for start, stop, n in segments]
    return np.concatenate(runs), count
