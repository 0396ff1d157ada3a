"""How much of a scan its two strongest waves explain, at a small part of an estimate's cost."""

from processing.data.screening import screened
from processing.data.sweeps import Sweeps
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.search.path_search import PathSearch

_WAVES, _FAILED_TRACKS = 2, 2


class _ShortSearch(PathSearch):
    """Wrong positions give track after track that holds no wave, and each is slow to rule out."""

    def is_at_a_limit(self, fit: MultipathFit) -> bool:
        return super().is_at_a_limit(fit) or len(self.tracks_without_a_wave) >= _FAILED_TRACKS


def explained_share(sweeps: Sweeps) -> float:
    """Of the power above the noise. The rig is taken as ideal, lest it absorb wrong positions."""
    observation = Observation(screened(sweeps)[0], Assumptions(self_calibration=False))
    empty = MultipathFit.of(observation, observation.order)
    fit = _ShortSearch(_WAVES).with_distinct_paths(empty, plain_only=True)
    explained = empty.energy - fit.energy
    signal = empty.energy - fit.interference.noise * fit.residual.size
    return float(explained / max(signal, explained)) if explained > 0 else 0.0
