"""Choose among grating lobes: distant directions that give much the same wave at these points."""

import numpy as np

from processing.likelihood.fit import ChannelFit
from processing.likelihood.kernels import turns
from processing.likelihood.overlap import SAME_PLACE_RAD, gaps_between
from processing.likelihood.thresholds import FALSE_ALARM_RATE
from processing.model.paths import Paths
from processing.search.coherent import LOBE_SHARE, matched, polished
from scans.conventions import FloatArray


def best_lobe(left: ChannelFit, peaks: Paths, weights: FloatArray) -> Paths | None:
    """The best of the first peak's lobes among the others; None if it has none.

    Lobes differ only a little, by the band and the curvature, so each is first brought to its top.
    """
    waves = turns(peaks.front(left.array.positions_m).extra_s * left.array.band.centre_hz)
    is_alike = np.abs(waves @ waves[0].conj() / len(left.array)) ** 2 > LOBE_SHARE
    if not np.any(is_alike & _are_elsewhere(peaks, left)):
        return None
    lobes = polished(left, peaks[is_alike], weights, last_step_rad=0.02)
    _, snr, energies = matched(left, lobes, weights)
    order = np.argsort(-energies)
    lobes, best = lobes[order], lobes[order[:1]]
    best.has_lobes[:] = True
    # The share of its energy by which noise could have let this lobe beat the true one.
    doubt = -np.log(FALSE_ALARM_RATE) / snr[order[0]]
    is_rival = _are_elsewhere(lobes, left) & (energies[order] > (1 - doubt) * energies.max())
    if is_rival.any():
        best.aliases[:] = lobes.directions[is_rival.argmax()]
    return best


def _are_elsewhere(peaks: Paths, left: ChannelFit) -> np.ndarray:
    return gaps_between(peaks, peaks[:1], left.array).wavefront_rad[:, 0] > 2 * SAME_PLACE_RAD
