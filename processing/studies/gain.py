"""The array's gain in azimuth, elevation and delay: Fig. 5."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processing.estimators.phase_mode.transform import azimuth_modes, mode_diagram, tube_modes
from processing.studies.readings import Row
from processing.studies.setups import Progress, Setup, counted
from scans.conventions import FloatArray

Domain = Literal["azimuth_deg", "theta_deg", "delay_ns"]

_OVERSAMPLING = 8
_DELAY_STEPS = 10


@dataclass(frozen=True, eq=False)
class Beam:
    """The response to a plane wave at `wave`, at each of the evenly spaced `places` of a domain."""

    domain: Domain
    wave: float
    places: FloatArray
    gain_db: FloatArray

    @property
    def half_power_width(self) -> float:
        """In the domain's unit; infinite where the gain never falls that far."""
        centred = np.roll(10 ** (self.gain_db / 10), -int(self.gain_db.argmax()))
        if centred.min() >= 0.5:
            return np.inf
        cells = 0.0
        for side in (centred, np.roll(centred[::-1], 1)):
            below = int(np.argmax(side < 0.5))
            cells += below - (0.5 - side[below]) / (side[below - 1] - side[below])
        return cells * float(self.places[1])


def beams(setup: Setup, progress: Progress) -> Iterator[Beam]:
    """Each is a diagram's power averaged over its other axis, and is 0 dB at its peak."""
    wrap_ns = 1e9 * setup.band.range_s
    cases: list[tuple[Domain, float]] = [("azimuth_deg", phi) for phi in range(0, 360, 20)]
    cases += [("delay_ns", wrap_ns * n / _DELAY_STEPS) for n in range(1, _DELAY_STEPS)]
    setup.check_size(len(cases) * setup.geometry.point_count)
    if setup.elevation_modes:
        cases += [("theta_deg", theta) for theta in range(0, 181, 10)]
    for domain, wave in counted(cases, progress):
        if domain == "theta_deg" and setup.elevation_modes:
            path = setup.lone_path("plane", elevation_deg=wave - 90)
            modes = tube_modes(setup.field(path), path.azimuth_deg, setup.elevation_modes)
        else:
            path = setup.lone_path("plane", elevation_deg=0, **{domain: wave})
            modes = azimuth_modes(setup.field(path), setup.azimuth_modes)
        in_delay = domain == "delay_ns"
        padding = (1, _OVERSAMPLING) if in_delay else (_OVERSAMPLING, 1)
        diagram = mode_diagram(modes, setup.frequencies_hz, oversampling=padding)
        power = np.mean(10 ** (diagram.power_db / 10), axis=0 if in_delay else 1, dtype=np.float64)
        places = diagram.delays_ns if in_delay else diagram.angles_deg
        yield Beam(domain, wave, places, 10 * np.log10(power / power.max()))


def rows(_: Setup, found: Sequence[Beam]) -> Iterator[Row]:
    for beam in found:
        for place, gain_db in zip(beam.places.tolist(), beam.gain_db.tolist(), strict=True):
            yield {"domain": beam.domain, "wave_at": beam.wave, "at": place, "gain_db": gain_db}
