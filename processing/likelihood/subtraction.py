"""A scan with waves taken out of it as it is read."""

from collections.abc import Sequence
from dataclasses import replace

from processing.data.sweeps import Sweeps
from processing.likelihood.correlation import Correlation
from processing.likelihood.observation import Observation
from processing.model.rig import Rig
from processing.model.wave import Wave
from scans.conventions import IndexArray, SweepArray


def less_waves(observation: Observation, waves: Sequence[Wave], rig: Rig) -> Sweeps:
    """The waves are seen from the origin."""
    if not waves:
        return observation.sweeps
    centred = [wave.seen_from(observation.aperture.centre_m, observation.band) for wave in waves]

    def read(points: IndexArray) -> SweepArray:
        array = observation.array(points, rig)
        arrivals = [array.arrival(wave) for wave in centred]
        return Correlation(observation.read(points), array, arrivals, fit_gains=True).residual

    return replace(observation.sweeps, read=read)
