"""From a lead on the diagrams' grid to a spherical wave that can be subtracted."""

from dataclasses import replace

import numpy as np

from processing.likelihood.examining import Finding, examine
from processing.likelihood.kernels import phasors
from processing.likelihood.mixture import Mixture
from processing.likelihood.survey import Survey
from processing.model.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S

# Of the power on its delay track.
_CONVINCING_SHARE = 0.9


def refine(mixture: Mixture, lead: Wave) -> Finding:
    """The wave near `lead` in what `mixture` leaves, if there is one.

    A lead from an artifact can settle on part of a stronger wave, and so make a ghost. So a fit
    that leaves much of its track is held against the best from any direction at much that delay.
    A flat array's lead has no elevation, and gets that second look even where it found nothing.
    """
    noise, view = mixture.noise_variance, replace(mixture, waves=())
    first = examine(view, lead, noise, mixture.waves)
    is_settled = (
        first.share > _CONVINCING_SHARE if first.wave else not mixture.setting.aperture.is_flat
    )
    if is_settled:
        return first
    second = examine(view, _best_track_near(mixture, lead.delay_s), noise, mixture.waves)
    return max(first, second, key=lambda finding: finding.wave.power if finding.wave else 0.0)


def _best_track_near(mixture: Mixture, delay_s: float) -> Wave:
    setting, band = mixture.setting, mixture.setting.band
    cell_s = band.range_s / len(band)
    cells = int(2 * setting.aperture.radius_m / SPEED_OF_LIGHT_M_S / cell_s) + 2
    delays_s = delay_s + cell_s * np.arange(-cells, cells + 1)[: len(band)]
    gate = phasors(delays_s, band.offsets_hz)
    survey = Survey(setting, mixture.positions_m)
    survey.add(0, mixture.residual @ gate.conj().T @ (gate / len(band)).astype(np.complex64))
    return survey.leads(mixture.noise_variance)[0].wave
