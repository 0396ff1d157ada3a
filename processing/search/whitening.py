"""Turn down tracks that hold power but no further wave, so that a search can see past them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.likelihood.correlation import Correlation
from processing.likelihood.fit import MultipathFit
from processing.likelihood.thresholds import power_ratio
from processing.model.wave import Wave


def nulled(fit: MultipathFit, tracks: Sequence[Wave]) -> MultipathFit:
    """What a fit leaves, less whatever lies at each point on those of the tracks that stand out.

    Those tracks are the waves of the result.
    """
    arrivals = [fit.array.arrival(replace(track, blocked=False)) for track in tracks]
    left = Correlation(fit.residual, fit.array, arrivals, 0.0)
    chance, floor_on = power_ratio(len(fit)), fit.interference.floor_on
    loud = [
        replace(arrival.wave, amplitude=0j)
        for index, arrival in enumerate(arrivals)
        if left.track_power(index) > chance * floor_on(arrival.track_s)
    ]
    if not loud:
        return fit.leftover()
    return replace(fit.leftover().with_model(loud, coherent=False), array=fit.array)


def whitened(fit: MultipathFit, tracks: Sequence[Wave]) -> MultipathFit:
    """As `nulled`, with each track filled up to the floor again; a hole would lower the floor."""
    holed, fills = nulled(fit, tracks), []
    for arrival in holed.arrivals:
        floor = holed.interference.floor_on(arrival.track_s)
        magnitude = np.sqrt(floor / arrival.spectrum_energy)
        fills.append(replace(arrival, gains=magnitude * np.exp(1j * np.angle(arrival.gains))))
    return replace(holed, arrivals=tuple(fills)).without(range(len(fills))).leftover()
