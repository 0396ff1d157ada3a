"""The analyzer as a scan uses it: the same instrument and settings throughout, or an error."""

from typing import Any

import numpy as np

from drivers.errors import BadSweepError, InstrumentError, LinkError
from drivers.protocols import AnalyzerSetup, SweepRequest, SweepSettings
from drivers.registry import create_analyzer
from scans.conventions import ComplexArray
from scans.errors import PlanError
from scans.frequency_grid import same_grid, show_grid
from scans.plan import Plan

# Analyzers mark a point that they did not measure with 9.91e37.
_LARGEST_REAL_VALUE = 1e15
_SETTINGS = ("power_dbm", "if_bandwidth_hz", "averages", "corrected")


class VnaSession:
    """Connects at once, but changes nothing on the analyzer until `configure`.

    After a `LinkError` or `BadSweepError`, `ready` is false until `reconnect`.
    """

    settings: SweepSettings

    def __init__(self, plan: Plan) -> None:
        described, sweep = plan.analyzer, plan.sweep
        if described.address is None or sweep.power_dbm is None:
            raise PlanError(
                "A real analyzer needs analyzer.address and sweep.power_dbm; to rehearse without "
                "hardware, add --simulate."
            )
        self._planned_hz = sweep.frequencies_hz()
        self._request = SweepRequest(
            float(self._planned_hz[0]),
            float(self._planned_hz[-1]),
            sweep.points,
            sweep.power_dbm,
            sweep.if_bandwidth_hz,
            sweep.averages,
            described.parameter,
        )
        setup = AnalyzerSetup(
            described.address,
            described.channel,
            described.visa_library,
            described.timeout_s,
            described.blank_display,
            described.options,
        )
        self._driver = create_analyzer(described.own_driver or described.driver, setup)
        try:
            self.identity = self._driver.connect()
        except BaseException:
            self.close()
            raise
        self.ready = False

    def configure(self) -> None:
        self.settings = self._driver.configure(self._request)
        self.ready = True

    def record(self) -> dict[str, Any]:
        """Identity and read-back settings, as plain values."""
        return _record(self.identity, self.settings)

    def warnings(self) -> list[str]:
        asked, got = self._request, self.settings
        found = []
        if got.corrected_before and not got.corrected:
            found.append(
                "The plan's band lies outside the analyzer's calibration, so its correction is "
                "now off; calibrate over the band, or the sweeps will be uncorrected."
            )
        if not same_grid(got.frequencies_hz, self._planned_hz):
            found.append(
                f"The analyzer changed the frequency grid from {show_grid(self._planned_hz)} to "
                f"{show_grid(got.frequencies_hz)}; its grid is the one that is stored."
            )
        for name in ("power_dbm", "if_bandwidth_hz", "averages"):
            if not np.isclose(getattr(asked, name), getattr(got, name)):
                found.append(
                    f"The analyzer set {name} to {getattr(got, name):g} in place of "
                    f"{getattr(asked, name):g}; its value is the one that is stored."
                )
        return found

    def reconnect(self) -> None:
        identity = self._driver.connect()
        if identity != self.identity:
            raise InstrumentError(f"The analyzer was {self.identity!r}, and is now {identity!r}.")
        settings = self._driver.configure(self._request)
        changed = changed_settings(self.record(), _record(identity, settings))
        if not same_grid(settings.frequencies_hz, self.settings.frequencies_hz):
            changed.append(f"its grid is now {show_grid(settings.frequencies_hz)}")
        if changed:
            raise InstrumentError(
                f"The analyzer came back changed ({'; '.join(changed)}); recall its calibration "
                "and state."
            )
        self.ready = True

    def sweep(self) -> None:
        try:
            self._driver.sweep()
        except (LinkError, BadSweepError):
            self.ready = False
            raise

    def read(self) -> ComplexArray:
        try:
            sweep = np.asarray(self._driver.read(), np.complex128)
            if sweep.shape != self.settings.frequencies_hz.shape:
                raise BadSweepError(f"The analyzer sent a trace of shape {sweep.shape}.")
            if not 0 < abs(sweep).max() < _LARGEST_REAL_VALUE:
                raise BadSweepError("The analyzer's trace is all zeros, or holds invalid values.")
        except (LinkError, BadSweepError):
            self.ready = False
            raise
        return sweep

    def close(self) -> None:
        self._driver.close()


def changed_settings(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A phrase for each difference between two of `VnaSession.record`'s results."""
    return [
        f"{name} was {before.get(name)!r} and is now {now[name]!r}"
        for name in ("identity", *_SETTINGS)
        if before.get(name) != now[name]
    ]


def _record(identity: str, settings: SweepSettings) -> dict[str, Any]:
    # A lab's own driver may hand over NumPy scalars, which JSON does not take.
    values = {name: getattr(settings, name) for name in (*_SETTINGS, "sweep_time_s")}
    return {"identity": identity} | {name: np.asarray(v).tolist() for name, v in values.items()}
