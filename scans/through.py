"""The back-to-back reference sweep that a plan names, on a scan's own frequencies."""

import numpy as np

from scans.conventions import BoolArray, ComplexArray, FloatArray
from scans.errors import PlanError
from scans.exchange.touchstone import read_touchstone
from scans.frequency_grid import same_grid, show_grid
from scans.plan import Plan

_DEEPEST_NOTCH = 1e-4  # of the strongest value; dividing by less would only amplify noise


def load_through(plan: Plan, frequencies_hz: FloatArray) -> ComplexArray | None:
    """The response of the cables and converters alone, without the attenuator."""
    path = plan.calibration.through_file
    if path is None:
        return None
    # A two-port file holds any pair of ports as its S21, unless it has an S12 and that is wanted.
    parameter, is_two_port = plan.analyzer.s_parameter, path.suffix.lower() == ".s2p"
    known_hz, values = read_touchstone(path, "S21" if is_two_port else parameter)
    if is_two_port and parameter == "S12":
        reverse = read_touchstone(path, parameter)[1]
        values = reverse if reverse.any() else values
    rising = np.argsort(known_hz, kind="stable")
    known_hz, values = known_hz[rising], values[rising]
    if not same_grid(known_hz, frequencies_hz):
        if not _covers_finely(known_hz, frequencies_hz):
            raise PlanError(
                f"{path} has {show_grid(known_hz)}, which does not cover the scan's "
                f"{show_grid(frequencies_hz)} as finely; take it again with `toricscan through`."
            )
        values = _interpolate(known_hz, values, frequencies_hz)
    if not abs(values).min() > _DEEPEST_NOTCH * abs(values).max():
        raise PlanError(
            f"{path} has no signal in {parameter} at some frequencies; check that it is a "
            "back-to-back sweep."
        )
    return values * 10 ** (plan.calibration.through_attenuation_db / 20)


def calibrated_response(plan: Plan) -> ComplexArray:
    """All that the plan's calibration divides out of a sweep."""
    frequencies_hz = plan.sweep.frequencies_hz()
    cable = np.exp(-2j * np.pi * frequencies_hz * plan.calibration.cable_delay_ns * 1e-9)
    through = load_through(plan, frequencies_hz)
    return cable if through is None else cable * through


def _covers_finely(known_hz: FloatArray, wanted_hz: FloatArray) -> bool:
    slack_hz = 1e-9 * wanted_hz[-1]
    if known_hz[0] > wanted_hz[0] + slack_hz or known_hz[-1] < wanted_hz[-1] - slack_hz:
        return False
    steps_hz = np.diff(known_hz)[_steps_in_band(known_hz, wanted_hz)]
    return bool(steps_hz.max() <= 1.01 * np.diff(wanted_hz).max())


def _steps_in_band(known_hz: FloatArray, wanted_hz: FloatArray) -> BoolArray:
    return (known_hz[1:] > wanted_hz[0]) & (known_hz[:-1] < wanted_hz[-1])


def _interpolate(known_hz: FloatArray, values: ComplexArray, wanted_hz: FloatArray) -> ComplexArray:
    """A long cable turns the phase by most of a circle a step, so its delay is taken out first."""
    steps_hz = np.diff(known_hz)
    in_band = _steps_in_band(known_hz, wanted_hz)
    turn = np.angle((values[1:] * values[:-1].conj())[in_band].sum()) / (2 * np.pi)
    # A delay is positive, but that of a calibrated cable may come out a little below zero.
    delay_s = ((0.05 - turn) % 1 - 0.05) / np.median(steps_hz[in_band])
    smooth = values * np.exp(2j * np.pi * known_hz * delay_s)
    return np.interp(wanted_hz, known_hz, smooth) * np.exp(-2j * np.pi * wanted_hz * delay_s)
