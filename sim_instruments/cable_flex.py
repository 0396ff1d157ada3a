"""The probe's cable, whose electrical length changes as the rig bends it."""

import numpy as np

from scans.conventions import FloatArray
from scans.plan import Plan
from sim_instruments.stand_ins import with_typical_axes

_BENDS = 5
_WINDING_CYCLES = (0.3, 2.5)  # in a turn; not whole, as a wound cable does not come back to itself
_SLIDING_CYCLES = (0.1, 0.25)  # over a stage's travel
_SLIDING_SHARE = 0.5  # of the winding's amplitude
_SEAM_SLACK_DEG = 0.01  # a motor may stop a step short of where the turn begins


class CableFlex:
    """Sinusoids of each axis. Over the planned points, the delay has no mean and the stated RMS."""

    def __init__(
        self, plan: Plan, planned_m: FloatArray, rms_s: float, random: np.random.Generator
    ) -> None:
        self._turn_start_deg = None if plan.positioner.rig == "gantry" else _turn_start_deg(plan)
        self._travel_m = float(np.maximum(np.ptp(self._stages_m(planned_m), axis=0).max(), 1e-3))
        self._cycles = random.uniform(*_SLIDING_CYCLES, (3, _BENDS))
        self._phases = random.uniform(0, 2 * np.pi, (3, _BENDS))
        self._amplitudes = random.normal(0, _SLIDING_SHARE, (3, _BENDS))
        if self._turn_start_deg is not None:
            self._cycles[0] = random.uniform(*_WINDING_CYCLES, _BENDS)
            self._amplitudes[0] /= _SLIDING_SHARE
        bending = self._bending(planned_m)
        self._mean = bending.mean()
        self._scale_s = rms_s / bending.std() if len(bending) > 1 else 0.0

    def delays_s(self, commanded_m: FloatArray) -> FloatArray:
        return self._scale_s * (self._bending(commanded_m) - self._mean)

    def _stages_m(self, commanded_m: FloatArray) -> FloatArray:
        if self._turn_start_deg is None:
            return commanded_m
        return np.column_stack([np.hypot(*commanded_m[:, :2].T), commanded_m[:, 2]])

    def _bending(self, commanded_m: FloatArray) -> FloatArray:
        travels = self._stages_m(commanded_m) / self._travel_m
        if self._turn_start_deg is not None:
            azimuth_deg = np.degrees(np.arctan2(commanded_m[:, 1], commanded_m[:, 0]))
            wound_deg = (azimuth_deg - self._turn_start_deg + _SEAM_SLACK_DEG) % 360
            travels = np.column_stack([wound_deg / 360, travels])
        bends = np.sin(2 * np.pi * travels[:, :, None] * self._cycles + self._phases)
        return (self._amplitudes * bends).sum(axis=(1, 2))


def _turn_start_deg(plan: Plan) -> float:
    """The table works within one turn: from 0°, or as near to that as its limits allow."""
    table = with_typical_axes(plan).positioner.axes()["azimuth"]
    low, high, backlash = (table.value(key) or 0.0 for key in ("min_{}", "max_{}", "backlash_{}"))
    return max(low + max(backlash, 0.0), min(0.0, high + min(backlash, 0.0) - 360))
