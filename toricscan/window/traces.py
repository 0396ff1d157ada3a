"""Line plots: a point's sweep, its power–delay profile, and the drift."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtWidgets import QHBoxLayout, QToolButton, QWidget

from processing.data.drift import Drift
from processing.results.estimate import RadioPath
from scans.conventions import FloatArray
from toricscan.presentation.pixels import MarkedDiagram, elapsed, profile_places
from toricscan.window import theme
from toricscan.window.path_marks import PathMarks
from toricscan.window.snapshot import PointSweep
from toricscan.window.widgets import Card, Plot

# Smoothing a longer, noisy line takes Qt tens of milliseconds.
_MAX_SMOOTH_SAMPLES = 1100
_PROFILE_RANGE_DB = 80
_TRIANGLE_PIXELS = 8


class Trace(Plot):
    """One curve. `read_out` has a field for x, and one for y."""

    def __init__(self, x_label: str, y_label: str, read_out: str) -> None:
        super().__init__(x_label, y_label, self._read)
        self.read_out = read_out
        self.x_values = self.y_values = np.empty(0)
        self.x_view: tuple[float, float] | None = None
        self.curve = self.plotItem.plot(pen=theme.TRACE, connect="finite", autoDownsample=True)
        self.curve.setClipToView(True)
        self.curve.setDownsampling(method="peak")

    def show_values(self, x: FloatArray, y: FloatArray, when_empty: str = "") -> None:
        self.x_values, self.y_values = x, y
        alone = len(x) == 1
        self.curve.setData(
            x, y, antialias=len(x) <= _MAX_SMOOTH_SAMPLES, symbol="o" if alone else None
        )
        self.message.setText("" if np.isfinite(y).any() else when_empty)

    def show_nothing(self, x: tuple[float, float], y: tuple[float, float], why: str = "") -> None:
        self.show_values(np.empty(0), np.empty(0), why)
        self.set_extent(x, y)

    def fit(self, step: float, lowest: float = -math.inf, up_to: float = -math.inf) -> None:
        """Show `x_view` or the whole curve, between round levels that a sweep seldom moves."""
        finite = self.y_values[np.isfinite(self.y_values)]
        if len(finite):
            left, right = self.x_view or (float(self.x_values.min()), float(self.x_values.max()))
            low = step * (math.ceil(max(finite.min(), lowest) / step) - 1)
            high = step * (math.floor(max(finite.max(), up_to) / step) + 1)
            self.set_extent((left, right) if right > left else (left - 1, left + 1), (low, high))

    def _read(self, x: float, _: float) -> str:
        if not len(self.x_values):
            return ""
        sample = np.abs(self.x_values - x).argmin()
        return self.read_out.format(self.x_values[sample], self.y_values[sample])


class SweepCard(Card):
    def __init__(self) -> None:
        self.latest = QToolButton()
        self.latest.setText("Latest")
        self.latest.setToolTip("Follow the newest sweep again")
        super().__init__("Sweep", self.latest)
        self.plot = Trace("Frequency (GHz)", "Magnitude (dB)", "{:.4f} GHz: {:.2f} dB")
        self.body.addWidget(self.plot, 1)

    def clear(self) -> None:
        self.remark.clear()
        self.plot.show_nothing((0, 10), (-100, -60))

    def show_sweep(self, sweep: PointSweep) -> None:
        self.remark.setText(sweep.caption)
        self.plot.show_values(sweep.frequencies_ghz, sweep.magnitude_db, sweep.problem)
        self.plot.fit(10, np.nanmax(sweep.magnitude_db, initial=-np.inf) - _PROFILE_RANGE_DB)
        if sweep.problem and np.ptp(sweep.frequencies_ghz) > 0:
            self.plot.set_extent(tuple(sweep.frequencies_ghz[[0, -1]]), (-100, -60))


class ProfileCard(Card):
    def __init__(self) -> None:
        super().__init__("Power–delay profile")
        self.plot = Trace("Delay (ns)", "Power (dB)", "{:.2f} ns: {:.1f} dB")
        self.marks = PathMarks(self.plot, "t")
        self.body.addWidget(self.plot, 1)

    def clear(self) -> None:
        self.remark.clear()
        self.plot.show_nothing((0, 50), (-120, -60))

    def show_sweep(self, sweep: PointSweep) -> None:
        profile_db = sweep.profile_db
        self.remark.setText("Hann window" if len(profile_db) else "")
        problem = sweep.problem or "One frequency gives no delay"
        self.plot.show_values(sweep.delays_ns, profile_db, problem)
        self._fit()

    def show_paths(self, paths: Sequence[RadioPath], diagram: MarkedDiagram | None) -> None:
        """The profile takes its view, and the paths' wrapped delays, from `diagram`."""
        self.plot.x_view = diagram.view_ns if diagram else None
        self.marks.place(profile_places(paths, diagram), [_TRIANGLE_PIXELS] * len(paths))
        self._fit()

    def _fit(self) -> None:
        if len(profile_db := self.plot.y_values):
            floor_db = max(np.median(profile_db) - 10, profile_db.max() - _PROFILE_RANGE_DB)
            self.plot.fit(10, floor_db, up_to=max([profile_db.max(), *self.marks.places[:, 1]]) + 5)


class DriftView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.phase = Trace("Time (min)", "Phase drift (°)", "")
        self.gain = Trace("Time (min)", "Gain drift (dB)", "")
        layout = QHBoxLayout(self)
        layout.addWidget(self.phase)
        layout.addWidget(self.gain)

    def clear(self) -> None:
        for plot in (self.phase, self.gain):
            plot.show_nothing((0, 60), (-1, 1), "No drift references")

    def show_drift(self, drift: Drift | None) -> None:
        if drift is None:
            self.clear()
            return
        times, unit = elapsed(drift.time_s)
        for plot, values, least, reading in [
            (self.phase, drift.phase_deg, 1, "{:+.2f}°"),
            (self.gain, drift.gain_db, 0.1, "{:+.3f} dB"),
        ]:
            plot.setLabel("bottom", f"Time ({unit})")
            plot.read_out = f"{{:.2f}} {unit}: {reading}"
            plot.show_values(times, values)
            plot.fit(10 ** math.floor(math.log10(np.abs(values).max(initial=least))) / 2)
