"""One scan's part in a fit to two: the paths that it shows, and its normal equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processing.likelihood import thresholds
from processing.likelihood.fit import MultipathFit
from processing.likelihood.normal_equations import NormalEquations
from processing.likelihood.observation import Observation
from processing.likelihood.whole_scan import one_pass
from processing.model.rig import Rig
from processing.model.rig_file import rig_from_json
from processing.model.wave import GAIN, PHASE, Wave
from processing.results.estimate import Estimate
from processing.search.evidence import error_levels
from scans.conventions import FloatArray

_SAMPLE_POINTS = 3072
_HELD = 1e40  # the precision of a parameter that must not move


@dataclass(frozen=True, eq=False)
class ScanFit:
    """`paths` holds, for each wave of `fit`, the number that both scans know it by."""

    fit: MultipathFit
    paths: tuple[int, ...]

    @classmethod
    def of(cls, observation: Observation, found: Estimate) -> "ScanFit":
        rig = observation.prior_rig
        if found.rig_calibration is not None:
            # The stored prior is this scan's own posterior, which must not count a second time.
            fitted = rig_from_json(found.rig_calibration)
            rig = replace(rig.with_flaws(fitted.flaws), values=fitted.values)
        centre_m, band = observation.aperture.centre_m, observation.band
        waves = [wave.seen_from(centre_m, band) for wave in found.waves]
        fit = MultipathFit.of(observation, observation.sample(_SAMPLE_POINTS), waves, rig)
        return cls(fit, tuple(range(len(waves))))

    @property
    def observation(self) -> Observation:
        return self.fit.observation

    @cached_property
    def waves(self) -> dict[int, Wave]:
        """By path, seen from the origin."""
        back_m, band = -self.observation.aperture.centre_m, self.observation.band
        return dict(
            zip(self.paths, (w.seen_from(back_m, band) for w in self.fit.waves), strict=True)
        )

    @cached_property
    def equations(self) -> NormalEquations:
        """For all of the scan's points."""
        fit, with_rig = self.fit, self.observation.assumed.self_calibration
        scale = len(self.observation.sweeps) / len(fit)
        gradients = one_pass(fit, with_rig, None)[1] if scale > 1 else None
        groups, levels = fit.overlaps.groups(), error_levels(fit)
        return NormalEquations(
            self.observation, fit.array, fit.correlation, groups, levels, with_rig, scale, gradients
        )

    @cached_property
    def covariance(self) -> FloatArray:
        return self.equations.covariance()

    def place_of(self, path: int) -> slice:
        """Where its parameters lie in `equations`."""
        return self.equations.places[self.paths.index(path)]

    def stepped(self, step: FloatArray) -> "ScanFit":
        waves, rig_step = self.equations.stepped(step)
        rig: Rig | None = self.fit.rig.stepped(rig_step) if len(rig_step) else None
        return replace(self, fit=self.fit.with_model(waves, rig))

    def with_waves(self, waves: Mapping[int, Wave]) -> "ScanFit":
        """These alone, by path and seen from the origin."""
        centre_m, band = self.observation.aperture.centre_m, self.observation.band
        centred = [wave.seen_from(centre_m, band) for wave in waves.values()]
        return ScanFit(self.fit.with_model(centred), tuple(waves))

    def with_trials(self, waves: Mapping[int, Wave]) -> "ScanFit":
        """Add waves of which only the amplitude is free. Each starts too faint to matter."""
        if not waves:
            return self
        rms = np.sqrt(np.mean(np.abs(self.fit.sweeps) ** 2, dtype=np.float64))
        faint = complex(rms * 10 ** (-thresholds.DYNAMIC_RANGE_DB / 20))
        trials = {path: replace(w, amplitude=faint, blocked=False) for path, w in waves.items()}
        grown = self.with_waves(self.waves | trials)
        for place in map(grown.place_of, trials):
            held = np.delete(np.r_[place], [GAIN, PHASE])
            grown.equations.matrix[held, held] = _HELD
        return grown
