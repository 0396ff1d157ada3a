"""The sweeps of a folder's files, which may differ in format but not in frequencies."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray, FloatArray
from scans.exchange.citi import read_citi_trace
from scans.exchange.csv_trace import read_csv_trace
from scans.exchange.errors import ExchangeError
from scans.exchange.forms import Form, settle_form
from scans.exchange.gaps import NO_BAND, stated_band, supplied_band
from scans.exchange.source import FrequencyList, ImportOptions, SweepBlocks, rows_per_block
from scans.exchange.table import read_table_text
from scans.exchange.touchstone import (
    MAX_TOUCHSTONE_BYTES,
    TOUCHSTONE_SUFFIX,
    describe_touchstone,
    parameter_ports,
    read_touchstone,
)
from scans.exchange.traces import Parameter, Trace, choose_parameter
from scans.exchange.units import in_hertz, to_hertz
from scans.frequency_grid import same_grid
from scans.plan import MAX_FREQUENCIES

# Printing rounds frequencies. This share of a step turns no delay in range by more than 0.4°.
_GRID_TOLERANCE_STEPS = 1e-3
_FILES_PER_BLOCK = 64
_CITI = re.compile(r"^\s*CITIFILE\b", re.MULTILINE | re.IGNORECASE)


def read_sweeps(paths: list[Path], options: ImportOptions) -> tuple[FrequencyList, SweepBlocks]:
    parameter = _parameter(paths[0], options)
    files = _Files(replace(options, parameter=parameter.name), parameter)
    # A vote of three, so that an odd first file takes the blame.
    first = [(path, files.trace(path)) for path in paths[:3]]
    model, trace = max(
        first, key=lambda one: sum(_fits(files.grid_hz(*one), files.grid_hz(*b)) for b in first)
    )
    what, how = trace.what, str(files.form(model, trace) or "")
    if TOUCHSTONE_SUFFIX.search(model.name):
        _, unit, how = describe_touchstone(model)
        grid_hz = files.grid_hz(model, trace)
        source = f"the files, in {options.frequency_unit or unit} in {model.name}"
        band = FrequencyList(grid_hz, source, [])
    elif trace.frequencies is not None:
        band = stated_band(model, "the files", trace.frequencies, trace.frequency_unit, options)
    elif supplied := supplied_band(model, len(trace.values), options):
        band = supplied
    else:
        raise ExchangeError(f"{model} has no frequencies; {NO_BAND}.")
    if len(band.frequencies_hz) != len(trace.values):
        raise ExchangeError(
            f"{model} has {len(trace.values)} values and no frequencies, and the plan has "
            f"{len(band.frequencies_hz)}; check that they belong together."
        )
    source = f"{parameter}, {what}; {how or 'complex numbers'} in {model.name}"
    blocks = files.blocks(paths, model, files.grid_hz(model, trace))
    form = files.form(model, trace)
    warnings = [*parameter.warnings, *(form.warnings if form else ())]
    return band, SweepBlocks(blocks, parameter.name, source, warnings)


def _parameter(path: Path, options: ImportOptions) -> Parameter:
    """Chosen once, so that a file which lacks it is refused."""
    if not TOUCHSTONE_SUFFIX.search(path.name):
        return _read_text_trace(path, options).parameter
    wanted = choose_parameter((), options)
    if options.parameter is not None:
        return wanted
    ports = describe_touchstone(path)[0]
    levels = {
        name: float(np.median(np.abs(read_touchstone(path, name)[1])))
        for name in (wanted.name, "S21", "S12")
        if max(parameter_ports(name)) <= ports
    }
    # Programs that measure one trace fill the others with zeros.
    chosen = choose_parameter([name for name, level in levels.items() if level > 1e-9], options)
    strongest = max(levels, key=levels.__getitem__, default=chosen.name)
    if levels and levels[strongest] > 10 * levels.get(chosen.name, np.inf):
        warning = (
            f"In {path.name}, {strongest} is over 20 dB above {chosen.name}; if that is the one "
            f"that was measured, give `--parameter {strongest}`."
        )
        return replace(chosen, warnings=(*chosen.warnings, warning))
    return chosen


def _read_text_trace(path: Path, options: ImportOptions) -> Trace:
    text = read_table_text(path, MAX_TOUCHSTONE_BYTES, 10 * MAX_FREQUENCIES)
    is_citi = path.suffix.lower() in (".cti", ".citi") or _CITI.search(text, 0, 2000)
    return (read_citi_trace if is_citi else read_csv_trace)(path, text, options)


class _Files:
    def __init__(self, options: ImportOptions, parameter: Parameter) -> None:
        self._options, self._parameter = options, parameter
        self._forms: dict[str, Form] = {}

    def trace(self, path: Path) -> Trace:
        if not TOUCHSTONE_SUFFIX.search(path.name):
            return _read_text_trace(path, self._options)
        for flag in ("s21_name", "frequencies_name", "form"):
            if getattr(self._options, flag) is not None:
                raise ExchangeError(
                    f"--{flag.replace('_', '-')} is for a file of arrays or for tables, and "
                    f"{path} is Touchstone; leave it out."
                )
        unit = self._options.frequency_unit
        frequencies_hz, values = read_touchstone(path, self._parameter.name, unit)
        return Trace(self._parameter, frequencies_hz, "Hz", values, "from Touchstone")

    def form(self, path: Path, trace: Trace) -> Form | None:
        """Files with the same headers have the same form, whatever one's values may suggest."""
        if trace.parts is None:
            return None
        if trace.form and not self._options.form:
            return Form(trace.form, reason="the header")
        if trace.what not in self._forms:
            self._forms[trace.what] = settle_form(
                path, trace.what, trace.parts, trace.values, self._options.form
            )
        return self._forms[trace.what]

    def grid_hz(self, path: Path, trace: Trace) -> FloatArray:
        """The frequencies; or the values' numbers, where the file has none."""
        chosen = self._options.frequency_unit
        if trace.frequencies is None:
            return np.arange(1.0, len(trace.values) + 1)
        if TOUCHSTONE_SUFFIX.search(path.name):
            chosen = chosen and "Hz"  # the reader has applied it
        unit = to_hertz(path, trace.frequencies, trace.frequency_unit, chosen)[1]
        return in_hertz(trace.frequencies, unit)

    def blocks(self, paths: list[Path], model: Path, grid_hz: FloatArray) -> Iterator[ComplexArray]:
        step = min(_FILES_PER_BLOCK, rows_per_block(len(grid_hz)))
        for start in range(0, len(paths), step):
            yield np.array([self._sweep(p, model, grid_hz) for p in paths[start : start + step]])

    def _sweep(self, path: Path, model: Path, grid_hz: FloatArray) -> ComplexArray:
        trace = self.trace(path)
        own_hz = self.grid_hz(path, trace)
        if not _fits(grid_hz, own_hz):
            cut_short = _fits(grid_hz[: len(own_hz)], own_hz)
            raise ExchangeError(
                f"{path} {'is truncated' if cut_short else 'has a different frequency grid'}: "
                f"{_contrast(own_hz, grid_hz)} in {model.name}. All files need the same "
                "frequencies; replace this one if it is damaged, or remove its row from the table."
            )
        form = self.form(path, trace)
        values = trace.values if form is None else form.to_complex(trace.values)
        if len(values) > 2 and not values.imag.any() and (np.abs(values) > 0).any():
            raise ExchangeError(
                f"{path} has no phase in {self._parameter.name}, so it holds magnitudes only; "
                "finding directions needs the phase too. Save it again, or choose another "
                "`--parameter`."
            )
        return values


def _fits(model_hz: FloatArray, other_hz: FloatArray) -> bool:
    step_hz = np.ptp(model_hz) / (len(model_hz) - 1) if len(model_hz) > 1 else model_hz[0] * 1e-3
    return same_grid(model_hz, other_hz, relative=0, absolute_hz=_GRID_TOLERANCE_STEPS * step_hz)


def _contrast(odd_hz: FloatArray, usual_hz: FloatArray) -> str:
    if len(odd_hz) != len(usual_hz):
        return f"it has {len(odd_hz)} frequencies, against {len(usual_hz)}"
    row = int(np.abs(odd_hz - usual_hz).argmax())
    return (
        f"frequency {row + 1} is {odd_hz[row] / 1e9:.10g} GHz, against {usual_hz[row] / 1e9:.10g}"
    )
