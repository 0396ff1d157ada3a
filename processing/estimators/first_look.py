"""How much of a scan its two strongest paths explain, at a small part of an estimate's cost."""

import numpy as np

from processing.data.screening import screened
from processing.data.sweeps import Sweeps
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import Fit
from processing.likelihood.measurement import Measurement
from processing.search.births import births_on, candidate_tracks

_PATHS = 2


def explained_share(sweeps: Sweeps) -> float:
    """Of the power above the noise. The rig is taken as ideal, lest it absorb wrong positions."""
    measurement = Measurement([(screened(sweeps)[0], Assumptions(self_calibration=False))])
    empty = Fit.empty(measurement, len(sweeps))
    tracks, excesses = candidate_tracks(empty, 0)
    strongest = np.argsort(-excesses)[:_PATHS]
    paths = births_on(empty, 0, tracks[strongest], excesses[strongest], _PATHS).paths
    paths = paths[np.argsort(-paths.powers)[:_PATHS]]
    total = empty.channels[0].residual_power
    explained = total - empty.with_model(paths).channels[0].residual_power
    return explained / max(total - empty.covariances[0].noise, explained) if explained > 0 else 0.0
