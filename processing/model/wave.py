"""The model of one path, and its parameters as a vector."""

from dataclasses import dataclass, field, replace

import numpy as np

from processing.model.band import Band
from processing.model.wavefront import Wavefront, turned
from scans.conventions import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Places in a parameter vector. Angles are in radians, along the tangent axes; the delay is a
# length in metres, which keeps the matrices well scaled; the gain is a natural logarithm.
ANGLES, CURVATURE, DELAY, GAIN, PHASE, SHAPE = slice(0, 2), 2, 3, 4, 5, slice(6, None)
GEOMETRY = slice(0, 3)


@dataclass(frozen=True, eq=False)
class Wave:
    """At a point: amplitude × shape(f) × (D/d) × exp(-j2π((f - fc)τ + f(d - D)/c)).

    So `amplitude` has the phase at mid-band, which does not swing with τ. `shape` weighs the
    band's `shape_terms`. `rival` is a distinct wave that fitted almost as well when this was found.
    A `blocked` wave has a real gain of its own at each point, since something shadows the array.
    """

    direction: FloatArray
    curvature_per_m: float
    delay_s: float
    amplitude: complex = 0j
    shape: FloatArray = field(default_factory=lambda: np.zeros(1))
    rival: "Wave | None" = None
    blocked: bool = False

    @property
    def parameter_count(self) -> int:
        return SHAPE.start + len(self.shape)

    @property
    def power(self) -> float:
        return abs(self.amplitude) ** 2

    def front(self, positions_m: FloatArray) -> Wavefront:
        return Wavefront(positions_m, self.direction, self.curvature_per_m)

    def track_s(self, positions_m: FloatArray) -> FloatArray:
        """The delay at each point."""
        return self.delay_s + self.front(positions_m).extra_s

    def spectrum(self, band: Band) -> ComplexArray:
        """The sweep at the centre, over the magnitude of `amplitude`."""
        phase_rad = np.angle(self.amplitude) - 2 * np.pi * band.offsets_hz * self.delay_s
        return np.exp(self.shape @ band.shape_terms[: len(self.shape)] + 1j * phase_rad)

    def stepped(self, step: FloatArray, max_curvature_per_m: float = np.inf) -> "Wave":
        curvature_per_m = self.curvature_per_m + float(step[CURVATURE])
        return replace(
            self,
            direction=turned(self.direction, step[ANGLES]),
            curvature_per_m=min(max(curvature_per_m, -max_curvature_per_m), max_curvature_per_m),
            delay_s=self.delay_s + float(step[DELAY]) / SPEED_OF_LIGHT_M_S,
            amplitude=self.amplitude * complex(np.exp(step[GAIN] + 1j * step[PHASE])),
            shape=self.shape + step[SHAPE],
        )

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
