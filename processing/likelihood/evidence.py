"""Whether a wave is there: judged against the residue along its own delay track.

Position errors, drift and the probe's pattern leave a residue along each strong path's track,
far above the noise. Against the noise alone, that residue would pass for more paths.
"""

from dataclasses import dataclass

import numpy as np

from processing.likelihood.mixture import Mixture
from processing.likelihood.setting import Setting
from processing.model.wave import Wave

# Fitting direction, curvature and amplitude uses up this many of the points' complex values.
_FITTED_POINTS = 2.5
_FALSE_ALARM_MARGIN = 14.0


@dataclass(frozen=True)
class Evidence:
    """`surprise` is -ln of the chance that one trial wave gains so much from random phases.

    `share` is the wave's part of all that stood above the noise on its track.
    """

    surprise: float
    share: float

    @classmethod
    def of(cls, wave: Wave, present: Mixture, absent: Mixture, noise_variance: float) -> "Evidence":
        gain = max(absent.energy - present.energy, 0.0) / len(present)
        residue = present.residue(wave)
        # Noise alone scatters the residue by this much, which must not count against a weak wave.
        noise = noise_variance * (1 + 2 / np.sqrt(len(present)))
        return cls(
            surprise=(len(present) - _FITTED_POINTS) * float(np.log1p(gain / residue)),
            share=gain / (gain + max(residue - noise, 0.0)) if gain else 0.0,
        )


def surprise_needed(setting: Setting) -> float:
    """A margin over the best that all the distinct directions and curvatures reach by chance."""
    aperture = setting.aperture
    widest, second = 1 + setting.band.wavenumber_rad_m * aperture.spreads_m[:2]
    curvatures = 1 + widest * aperture.width_m * aperture.max_curvature_per_m / 2
    return float(np.log(4 * np.pi * widest * second * curvatures)) + _FALSE_ALARM_MARGIN
