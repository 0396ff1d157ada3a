"""Algorithm 1: find a path in the two diagrams, refine it, subtract it, and repeat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.leads import leads
from processing.estimators.phase_mode.refining import refine
from processing.estimators.phase_mode.residual import Residual
from processing.estimators.phase_mode.suitability import ModeChoice, PhaseModeOptions, choose_modes
from processing.likelihood.dead_ends import DeadEnds
from processing.likelihood.mixture import Mixture
from processing.likelihood.overlap import Overlaps
from processing.likelihood.reporting import estimate_of
from processing.likelihood.setting import Setting
from processing.likelihood.vetting import DYNAMIC_RANGE_DB, admit, pruned
from processing.likelihood.whole_scan import fitted_to_all
from processing.model.wave import Wave
from processing.results.diagram import Diagram, Step
from processing.results.estimate import Estimate

MAX_STEPS = 100
_SAMPLE_POINTS = 8192
# A peak is tried if it is this far above what fitting on a sample leaves of a subtracted path.
_LEFTOVER_MARGIN = 16.0
_ELEVATION_LIMIT = (
    "The phase-mode method sees paths within about 35° of the horizon, and can miss steeper ones."
)


def estimate_by_phase_modes(
    sweeps: Sweeps, max_paths: int | None, options: PhaseModeOptions
) -> Estimate:
    """`sweeps` must have been screened."""
    return subtract_in_turn(sweeps, choose_modes(sweeps, options), max_paths)


def subtract_in_turn(
    sweeps: Sweeps,
    choice: ModeChoice,
    max_paths: int | None = None,
    on_path: Callable[[int], None] = lambda count: None,
) -> Estimate:
    """The algorithm itself, however well the scan suits it. `on_path` hears of each path found."""
    search = _Search(Setting.of(sweeps), choice)
    warnings = list(choice.warnings)
    for _ in range(MAX_STEPS):
        if len(search.mixture.waves) == max_paths or not search.take_next():
            break
        on_path(len(search.mixture.waves))
    else:
        warnings.append(f"The search stopped at its limit of {MAX_STEPS} steps.")
    settings = {
        "azimuth_modes": choice.azimuth_modes,
        "elevation_modes": choice.elevation_modes,
        "ring_weights": None if choice.ring_weights is None else choice.ring_weights.tolist(),
    }
    search.mixture = pruned(search.mixture)
    estimate = estimate_of(fitted_to_all(search.mixture), "phase-mode", settings, max_paths)
    return replace(
        estimate,
        warnings=(*warnings, *estimate.warnings),
        ambiguities=(*estimate.ambiguities, _ELEVATION_LIMIT),
        steps=tuple(search.steps(estimate.waves)),
    )


class _Search:
    def __init__(self, setting: Setting, choice: ModeChoice) -> None:
        self.mixture = Mixture.of(setting, _SAMPLE_POINTS)
        self._setting = setting
        self._residual = Residual(setting, choice)
        self._dead_ends = DeadEnds()
        self._taken: list[tuple[Step, Wave]] = []

    def take_next(self) -> bool:
        """Refine the highest peak that turns out to be a path. False if none does."""
        mixture, radius_m = self.mixture, self._setting.aperture.radius_m
        azimuth = self._next_azimuth_diagram()
        leftover = _LEFTOVER_MARGIN * mixture.noise_variance / mixture.residual.size
        least_db = 10 * np.log10(max(leftover, self._least_power()))
        tried = leads(azimuth, self._residual.tube, radius_m, least_db)
        return any(self._follow(step, lead) for step, lead in tried)

    def steps(self, final: Sequence[Wave]) -> Iterator[Step]:
        """The step that led to each of the final waves, and one for what they all leave."""
        setting = self._setting
        waves = [wave.seen_from(setting.aperture.centre_m, setting.band) for wave in final]
        waves += [wave for _, wave in self._taken]
        overlaps = Overlaps(waves, self.mixture.positions_m, setting.band)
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
        setting, mixture = self._setting, self.mixture
        waves = [wave.seen_from(-setting.aperture.centre_m, setting.band) for wave in mixture.waves]
        leftover = _LEFTOVER_MARGIN * mixture.energy / mixture.residual.size**2
        self._residual.subtract(waves, max(leftover, self._least_power() / 10))
        return self._residual.azimuth()

    def _least_power(self) -> float:
        strongest = max((wave.power for wave in self.mixture.waves), default=0.0)
        return strongest * 10 ** (-DYNAMIC_RANGE_DB / 10 - 1)

    def _follow(self, step: Step, lead: Wave) -> bool:
        setting, mixture = self._setting, self.mixture
        finding = refine(mixture, lead.seen_from(setting.aperture.centre_m, setting.band))
        if finding.wave is not None:
            on_trial = self._dead_ends.allow_trial(mixture, finding.wave)
            if grown := admit(mixture, finding.wave, on_trial=on_trial):
                self._taken += [(step, wave) for wave in grown.waves[len(mixture.waves) :]]
                self.mixture = grown.all_settled()
                return True
        self.mixture = self._dead_ends.add(mixture, finding.track_s)
        return False
