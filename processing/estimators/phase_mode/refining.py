"""From a candidate on the diagrams' grid to a spherical wave that can be subtracted."""

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.kernels import phasors
from processing.model.wave import Wave
from processing.search.detection import Detection, detect
from processing.search.noncoherent import NoncoherentSearch
from scans.conventions import SPEED_OF_LIGHT_M_S

# Of the power on its delay track.
_CONVINCING_SHARE = 0.9


def refine(fit: MultipathFit, candidate: Wave) -> Detection:
    """The wave near `candidate` in what `fit` leaves, if there is one.

    A candidate from an artifact can settle on part of a stronger wave, and so make a ghost. So a
    wave that leaves much of its track is held against the best from any direction at much that
    delay. A flat array's candidate has no elevation, and gets that second look in any case.
    """
    floor = fit.interference.floor_on(candidate.track_s(fit.array.positions_m))
    first = detect(fit.leftover(), candidate, floor)
    is_flat = fit.observation.aperture.is_flat
    if first.share > _CONVINCING_SHARE if first.wave else not is_flat:
        return first
    second = detect(fit.leftover(), _best_track_near(fit, candidate.delay_s), floor)
    return max(first, second, key=lambda found: found.wave.power if found.wave else 0.0)


def _best_track_near(fit: MultipathFit, delay_s: float) -> Wave:
    observation, band = fit.observation, fit.observation.band
    cell_s = band.range_s / len(band)
    cells = int(2 * observation.aperture.radius_m / SPEED_OF_LIGHT_M_S / cell_s) + 2
    delays_s = delay_s + cell_s * np.arange(-cells, cells + 1)[: len(band)]
    gate = phasors(delays_s, band.offsets_hz)
    search = NoncoherentSearch(observation, fit.array.positions_m)
    search.add(0, fit.residual @ gate.conj().T @ (gate / len(band)).astype(np.complex64))
    noise = fit.interference.noise
    return search.candidates(noise, noise, 1.0)[0].wave
