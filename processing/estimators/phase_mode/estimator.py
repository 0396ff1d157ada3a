"""Algorithm 1: find a path in the two diagrams, refine it, subtract it, and repeat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.candidates import candidates
from processing.estimators.phase_mode.refining import refine
from processing.estimators.phase_mode.residual import Residual
from processing.estimators.phase_mode.suitability import ModeChoice, PhaseModeOptions, choose_modes
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.likelihood.overlap import Overlaps
from processing.likelihood.refinement import refined
from processing.likelihood.thresholds import DYNAMIC_RANGE_DB
from processing.likelihood.whole_scan import fitted_to_all
from processing.model.wave import Wave
from processing.reporting.summary import estimate_of
from processing.results.diagram import Diagram, Step
from processing.results.estimate import Estimate
from processing.search.evidence import error_levels, stronger_neighbours
from processing.search.model_order import pruned, resolved
from processing.search.path_search import PathSearch
from processing.search.self_calibration import self_calibrated, without_needless_rig

MAX_STEPS = 100
_SAMPLE_POINTS = 8192
# A peak is tried if it is this far above what fitting on a sample leaves of a subtracted path.
_LEFTOVER_MARGIN = 16.0
_ELEVATION_LIMIT = (
    "The phase-mode method sees paths within about 35° of the horizon, and can miss steeper ones."
)


def estimate_by_phase_modes(
    sweeps: Sweeps,
    max_paths: int | None,
    options: PhaseModeOptions,
    assumed: Assumptions | None = None,
) -> Estimate:
    """`sweeps` must have been screened."""
    return subtract_in_turn(sweeps, choose_modes(sweeps, options), max_paths, assumed=assumed)


def subtract_in_turn(
    sweeps: Sweeps,
    choice: ModeChoice,
    max_paths: int | None = None,
    on_path: Callable[[int], None] = lambda count: None,
    assumed: Assumptions | None = None,
) -> Estimate:
    """The algorithm itself, however well the scan suits it. `on_path` hears of each path found."""
    search = _Search(Observation(sweeps, assumed), choice)
    warnings = list(choice.warnings)
    for _ in range(MAX_STEPS):
        if len(search.fit.waves) >= (max_paths or np.inf) or not search.take_next():
            break
        on_path(len(search.fit.waves))
    else:
        warnings.append(f"The search stopped at its limit of {MAX_STEPS} steps.")
    settings = {
        "azimuth_modes": choice.azimuth_modes,
        "elevation_modes": choice.elevation_modes,
        "ring_weights": None if choice.ring_weights is None else choice.ring_weights.tolist(),
    }
    # The diagrams show only the waves as an ideal rig sees them, so its flaws are fitted last.
    fit = without_needless_rig(pruned(self_calibrated(search.fit)))
    search.fit = fit.with_model(fit.waves, search.fit.rig) if fit.rig.flaws else fit
    whole = fitted_to_all(fit, error_levels(fit))
    estimate = estimate_of(whole, "phase-mode", settings, max_paths)
    return replace(
        estimate,
        warnings=(*warnings, *estimate.warnings),
        ambiguities=(*estimate.ambiguities, _ELEVATION_LIMIT),
        steps=tuple(search.steps(estimate.waves)),
    )


class _Search:
    def __init__(self, observation: Observation, choice: ModeChoice) -> None:
        self.fit = MultipathFit.of(observation, observation.sample(_SAMPLE_POINTS))
        self._observation = observation
        self._residual = Residual(observation, choice)
        self._judge = PathSearch()
        self._taken: list[tuple[Step, Wave]] = []

    def take_next(self) -> bool:
        """Refine the highest peak that turns out to be a path. False if none does."""
        fit, radius_m = self.fit, self._observation.aperture.radius_m
        azimuth = self._next_azimuth_diagram()
        leftover = _LEFTOVER_MARGIN * fit.interference.noise / fit.residual.size
        least_db = 10 * np.log10(max(leftover, self._least_power()))
        tried = candidates(azimuth, self._residual.tube, radius_m, least_db)
        return any(self._follow(step, candidate) for step, candidate in tried)

    def steps(self, final: Sequence[Wave]) -> Iterator[Step]:
        """The step that led to each of the final waves, and one for what they all leave."""
        observation = self._observation
        waves = [wave.seen_from(observation.aperture.centre_m, observation.band) for wave in final]
        waves += [wave for _, wave in self._taken]
        overlaps = Overlaps(waves, self.fit.array.positions_m, observation.band)
        likeness = overlaps.coherence[: len(final), len(final) :].copy()
        pairs = []
        for _ in final:
            path, index = np.unravel_index(likeness.argmax(), likeness.shape)
            likeness[path], likeness[:, index] = -1, -1
            pairs.append((int(index), int(path)))
        subtracted: tuple[int, ...] = ()
        for taken, number in sorted(pairs):
            yield replace(self._taken[taken][0], subtracted=subtracted, path=number)
            subtracted += (number,)
        azimuth = self._next_azimuth_diagram()
        yield Step(azimuth, self._residual.tube(azimuth.peak.angle_deg), subtracted)

    def _next_azimuth_diagram(self) -> Diagram:
        observation, fit = self._observation, self.fit
        waves = [
            wave.seen_from(-observation.aperture.centre_m, observation.band) for wave in fit.waves
        ]
        leftover = _LEFTOVER_MARGIN * fit.energy / fit.residual.size**2
        self._residual.subtract(waves, max(leftover, self._least_power() / 10))
        return self._residual.azimuth()

    def _least_power(self) -> float:
        strongest = max((wave.power for wave in self.fit.waves), default=0.0)
        return strongest * 10 ** (-DYNAMIC_RANGE_DB / 10 - 1)

    def _follow(self, step: Step, candidate: Wave) -> bool:
        observation, fit = self._observation, self.fit
        centre_m = observation.aperture.centre_m
        detection, count = (
            refine(fit, candidate.seen_from(centre_m, observation.band)),
            len(fit.waves),
        )
        grown = self._judge.admitted(fit, detection)
        wave = detection.wave
        if grown is None and wave is not None and stronger_neighbours(fit.with_wave(wave), count):
            grown = resolved(fit, wave, before_calibration=True)
        if grown is None or len(grown.waves) == count:
            return False
        self._taken += [(step, wave) for wave in grown.waves[count:]]
        self.fit = refined(grown)
        return True
