"""One path in one channel, as a result keeps it."""

from dataclasses import dataclass, field, replace

import numpy as np

from processing.model.band import Band
from processing.model.wavefront import Wavefront
from scans.conventions import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Wave:
    """At a point: amplitude × shape(f) × (D/d) × exp(-j2π((f - fc)τ + f(d - D)/c)).

    So `amplitude` has the phase at mid-band, which does not swing with τ. `shape` weighs the
    band's `shape_terms`. A `blocked` wave has a real gain of its own at each point, since something
    shadows the array.
    """

    direction: FloatArray
    curvature_per_m: float
    delay_s: float
    amplitude: complex = 0j
    shape: FloatArray = field(default_factory=lambda: np.zeros(1))
    blocked: bool = False

    @property
    def power(self) -> float:
        return abs(self.amplitude) ** 2

    def front(self, positions_m: FloatArray) -> Wavefront:
        return Wavefront(positions_m, self.direction, self.curvature_per_m)

    def spectrum(self, band: Band) -> ComplexArray:
        """The sweep at the centre, over the magnitude of `amplitude`."""
        phase_rad = np.angle(self.amplitude) - 2 * np.pi * band.offsets_hz * self.delay_s
        return np.exp(self.shape @ band.shape_terms[: len(self.shape)] + 1j * phase_rad)

    def seen_from(self, offset_m: FloatArray, band: Band) -> "Wave":
        """The same wave, with its parameters referred to another point."""
        front = self.front(offset_m[None])
        gain, extra_s = float(front.gain[0]), float(front.extra_s[0])
        direction = self.direction - self.curvature_per_m * offset_m
        turn = complex(np.exp(-2j * np.pi * band.centre_hz * extra_s))
        return replace(
            self,
            direction=direction / np.linalg.norm(direction),
            curvature_per_m=self.curvature_per_m * gain,
            delay_s=self.delay_s + extra_s,
            amplitude=self.amplitude * gain * turn,
        )
