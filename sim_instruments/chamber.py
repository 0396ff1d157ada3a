"""Everything between the analyzer's ports: the scene, the cables, and a probe that may be off."""

import math
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from scans.conventions import ComplexArray, FloatArray, SweepArray
from scans.plan import Plan, ScenePlan
from sim_instruments.flaws import Flaws, has_flaws
from sim_instruments.scene import Scene

Position = tuple[float, float, float]

_MOST_STOPS = 32  # places at which a flawed lab is worked out, where the probe moves during a sweep


class Chamber:
    """`calibrated` is the response that the plan's calibration will remove.

    Unless the plan gives the simulated cables a delay of their own, they have that response, so
    that a real rig's plan can be rehearsed as it stands.
    """

    def __init__(self, plan: Plan, calibrated: ComplexArray, sweeps_before: int = 0) -> None:
        scene = plan.scene or ScenePlan()
        self.scene = Scene(scene)
        self.parameter = plan.analyzer.parameter
        self.sweeps = sweeps_before
        self.back_to_back = False
        self.probe_at: Callable[[float], Position] = lambda _: (0.0, 0.0, 0.0)
        self._plan = plan
        self._seed = scene.seed
        self._random = np.random.default_rng([scene.seed, sweeps_before])
        self._planned_hz = plan.sweep.frequencies_hz()
        self._points = plan.geometry.point_count
        self._calibrated = calibrated
        self._flaws = Flaws(plan) if has_flaws(plan) else None

    def sweep_duration_s(self, nominal_s: float) -> float:
        simulation = self._plan.simulation
        if simulation.sweep_time_s is not None:
            return simulation.sweep_time_s
        return nominal_s if simulation.real_time else 0.0

    def signal(self, positions_m: FloatArray, frequencies_hz: FloatArray) -> ComplexArray:
        cables = self._cables(frequencies_hz)
        if self.back_to_back:
            return cables * 10 ** (-self._plan.calibration.through_attenuation_db / 20)
        true_m = self._flaws.true_positions_m(positions_m) if self._flaws else positions_m
        if error_m := self._plan.simulation.position_error_mm * 1e-3:
            # A stage's error is mechanical: the same place has the same error on every visit.
            place = zlib.crc32(np.rint(positions_m[0] * 1e6).astype("<i8").tobytes())
            true_m = true_m + np.random.default_rng([self._seed, place]).normal(
                0, error_m / math.sqrt(3), 3
            )
        signal = self._sweep(positions_m, true_m, frequencies_hz) * cables
        if self._plan.simulation.drift_deg:
            signal *= np.exp(-2j * np.pi * frequencies_hz * self._drift_s())
        return signal

    def noise(self, points: int) -> ComplexArray:
        """The noise of one sweep, before the averaging that brings it to the scene's SNR."""
        noise = self.scene.noise((points,), self._random).astype(np.complex128)
        return noise * (math.sqrt(self._plan.sweep.averages) * self._cable_gain(points))

    def scan_blocks(self, positions_m: FloatArray) -> Iterator[SweepArray]:
        """The sweeps at these positions, a block at a time, with no instrument in the way."""
        cables = self._cables(self._planned_hz)
        has_cables = bool((cables != 1).any())
        error_m = self._plan.simulation.position_error_mm * 1e-3
        for rows in self.scene.blocks(len(positions_m), len(self._planned_hz)):
            commanded_m = positions_m[rows]
            places_m = self._flaws.true_positions_m(commanded_m) if self._flaws else commanded_m
            if error_m:
                places_m = places_m + self._random.normal(0, error_m / math.sqrt(3), places_m.shape)
            sweeps = self.scene.noise((len(places_m), len(self._planned_hz)), self._random)
            if self._flaws:
                sweeps += self._flaws.response(self.scene, commanded_m, places_m, self._planned_hz)
            else:
                sweeps += self.scene.response(places_m, self._planned_hz)
            if has_cables:
                sweeps *= cables
            yield sweeps

    def _sweep(
        self, commanded_m: FloatArray, true_m: FloatArray, frequencies_hz: FloatArray
    ) -> ComplexArray:
        if self._flaws is None:
            return self.scene.sweep(true_m, frequencies_hz)
        stops = min(len(true_m), _MOST_STOPS)
        rows = np.arange(stops) * len(true_m) // stops
        sweeps = self._flaws.response(self.scene, commanded_m[rows], true_m[rows], frequencies_hz)
        columns = np.arange(len(frequencies_hz))
        return sweeps[columns * stops // len(columns), columns]

    def _cables(self, frequencies_hz: FloatArray) -> ComplexArray:
        delay_ns = self._plan.simulation.cable_delay_ns
        if delay_ns is None and len(frequencies_hz) == len(self._planned_hz):
            return self._calibrated
        return np.exp(-2j * np.pi * frequencies_hz * (delay_ns or 0.0) * 1e-9)

    def _cable_gain(self, points: int) -> FloatArray | float:
        lossy = self._plan.simulation.cable_delay_ns is None and points == len(self._planned_hz)
        return np.abs(self._calibrated) if lossy else 1.0

    def _drift_s(self) -> float:
        """The cables lengthen along half a cosine, by `drift_deg` at mid-band over the scan."""
        share = (1 - math.cos(math.pi * min(self.sweeps / self._points, 1.0))) / 2
        middle_hz = (self._planned_hz[0] + self._planned_hz[-1]) / 2
        return share * self._plan.simulation.drift_deg / 360 / middle_hz
