"""What a real rig measures of a wave. At point n and frequency f, the whole model is

    s21(n, f) = H(f) · L(n) · exp(-j2πf × cable(n)/c)
                × Σ waves a · shape(f) · G(n, f) · (D/d) · exp(-j2πf(τ + (d - D)/c))
                + diffuse(n, f) + noise

H is the antennas' response, and L and `cable` are the cable's changes of gain and of length. G is
the probe's gain towards the source, in its own frame. D and d are the distances from the source to
the array's centre and to where the probe truly was.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processing.model.band import Band
from processing.model.pattern import Pattern
from processing.model.points import Points
from processing.model.rig import Rig
from processing.model.ripple import ProbeRipple
from processing.model.wave import Wave
from processing.model.wavefront import Wavefront
from scans.conventions import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Arrival:
    """One wave at each point: gains[n] × spectrum[f] × exp(-j2πf × extra_s[n]).

    `gains` is the wave's magnitude times `unit_gains`, unless it was fitted point by point. Where
    the probe's pattern changes with frequency, `pattern_weights` (n, J) weighs its spectra.
    """

    wave: Wave
    front: Wavefront
    extra_s: FloatArray
    spectrum: ComplexArray
    unit_gains: ComplexArray
    gains: ComplexArray
    pattern_weights: ComplexArray | None

    @property
    def track_s(self) -> FloatArray:
        """The delay at each point."""
        return self.wave.delay_s + self.extra_s

    @cached_property
    def spectrum_energy(self) -> float:
        return float(np.vdot(self.spectrum, self.spectrum).real)

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.gains, self.gains).real) * self.spectrum_energy


@dataclass(frozen=True, eq=False)
class VirtualArray:
    """The probe at some points, as a rig really placed it. Waves are referred to `centre_m`.

    An array that is not `coherent` has lost the phase between its points, and keeps only delays.
    """

    points: Points
    centre_m: FloatArray
    band: Band
    pattern: Pattern
    rig: Rig
    coherent: bool = True

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def positions_m(self) -> FloatArray:
        """Where the probe truly was."""
        return self.points.positions_m - self.centre_m + self._displacements_m[:3].T

    @cached_property
    def cable_s(self) -> FloatArray:
        return self._displacements_m[3] / SPEED_OF_LIGHT_M_S

    @cached_property
    def response(self) -> ComplexArray:
        return np.exp(self.rig.log_response(self.band))

    @cached_property
    def is_isotropic(self) -> bool:
        return self.pattern.is_omni and not any(self.rig.each(ProbeRipple))

    def arrival(self, wave: Wave) -> Arrival:
        front = wave.front(self.positions_m)
        probe, weights = self.probe_gains(front)
        unit_gains = front.gain * self._cable_gains * probe
        return Arrival(
            wave=wave,
            front=front,
            extra_s=front.extra_s + self.cable_s,
            spectrum=wave.spectrum(self.band) * self.response,
            unit_gains=unit_gains,
            gains=abs(wave.amplitude) * unit_gains,
            pattern_weights=weights,
        )

    def seen_by_probe(self, front: Wavefront) -> FloatArray:
        """The source's direction from each point, in the probe's frame; shape (3, n)."""
        return self.pattern.in_own_frame(self.points, front.towards_source)

    def probe_gains(self, front: Wavefront) -> tuple[ComplexArray, ComplexArray | None]:
        """G at each point, as an RMS over the band, and the weights of the pattern's spectra."""
        if self.is_isotropic:
            return np.ones(len(self), complex), None
        seen = self.seen_by_probe(front)
        if self.pattern.is_omni:
            return np.exp(self.rig.log_probe_gain(seen)), None
        gains = self.pattern.gains(seen)
        if len(gains) == 1 and (self.pattern.spectra == 1).all():
            return gains[0], None
        gains = gains + np.finfo(np.float32).tiny ** 0.5  # so that a null divides
        overall = np.linalg.norm(gains, axis=0) * np.exp(1j * np.angle(gains[0]))
        return overall, (gains / overall).T

    @cached_property
    def _cable_gains(self) -> FloatArray:
        return np.exp(self.rig.log_cable_gain(self.points))

    @cached_property
    def _displacements_m(self) -> FloatArray:
        return self.rig.displacements_m(self.points)
