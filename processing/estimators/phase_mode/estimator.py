"""Algorithm 1: find a path in the two diagrams, refine it, subtract it, and repeat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.candidates import candidates
from processing.estimators.phase_mode.residual import Residual
from processing.estimators.phase_mode.suitability import ModeChoice, PhaseModeOptions, choose_modes
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import Fit
from processing.likelihood.measurement import Measurement
from processing.likelihood.overlap import gaps_between
from processing.likelihood.score import FAR_MISFIT
from processing.likelihood.subtraction import centred
from processing.likelihood.whole_scan import fitted_to_all
from processing.model.paths import Paths
from processing.model.wave import Wave
from processing.reporting.summary import estimate_of
from processing.results.caveat import Caveat
from processing.results.diagram import Diagram, Step
from processing.results.estimate import Estimate
from processing.search.births import births_on, candidate_tracks
from processing.search.loop import Search, kept_if_better
from scans.conventions import SPEED_OF_LIGHT_M_S

MAX_STEPS = 100
_SAMPLE_POINTS = 4096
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
    search = _Subtraction(Measurement([(sweeps, assumed)]), choice)
    warnings = [Caveat("phase-mode-sampling", text) for text in choice.warnings]
    for _ in range(MAX_STEPS):
        if len(search.fit.paths) >= (max_paths or np.inf) or not search.take_next():
            break
        on_path(len(search.fit.paths))
    else:
        text = f"The search stopped at its limit of {MAX_STEPS} steps."
        warnings.append(Caveat("search-limit", text))
    settings = {
        "azimuth_modes": choice.azimuth_modes,
        "elevation_modes": choice.elevation_modes,
        "ring_weights": None if choice.ring_weights is None else choice.ring_weights.tolist(),
    }
    # The diagrams show only the waves as an ideal rig sees them, so its flaws are fitted last.
    fit = Search().improved(search.fit, with_births=False)
    search.fit = fit.with_model(fit.paths, search.fit.rigs) if any(fit.rigs) else fit
    whole = fitted_to_all(fit)
    estimate = estimate_of(whole, "phase-mode", settings, max_paths)
    return replace(
        estimate,
        warnings=(*warnings, *estimate.warnings),
        ambiguities=(*estimate.ambiguities, _ELEVATION_LIMIT),
        steps=tuple(search.steps(estimate.waves)),
    )


class _Subtraction:
    def __init__(self, measurement: Measurement, choice: ModeChoice) -> None:
        self.fit, self._channel = Fit.empty(measurement, _SAMPLE_POINTS), measurement.channels[0]
        self._residual = Residual(self._channel, choice)
        self._steps, self._taken = list[Step](), Paths.at()

    def take_next(self) -> bool:
        """Refine the highest peak that turns out to be a path. False if none does."""
        azimuth, radius_m = self._next_azimuth_diagram(), self._channel.aperture.radius_m
        leftover = (
            _LEFTOVER_MARGIN * self.fit.covariances[0].noise / self.fit.channels[0].residual.size
        )
        least_db = 10 * np.log10(max(leftover, self._least_power()))
        tried = candidates(azimuth, self._residual.tube, radius_m, least_db)
        return any(self._follow(step, candidate) for step, candidate in tried)

    def steps(self, final: Sequence[Wave]) -> Iterator[Step]:
        """The step that led to each of the final waves, and one for what they all leave."""
        array = self.fit.channels[0].array
        gaps_rad = gaps_between(centred(self._channel, final), self._taken, array).total_rad
        pairs = []
        for _ in range(min(gaps_rad.shape)):
            path, index = np.unravel_index(gaps_rad.argmin(), gaps_rad.shape)
            gaps_rad[path], gaps_rad[:, index] = np.inf, np.inf
            pairs.append((int(index), int(path)))
        subtracted: tuple[int, ...] = ()
        for taken, number in sorted(pairs):
            yield replace(self._steps[taken], subtracted=subtracted, path=number)
            subtracted += (number,)
        azimuth = self._next_azimuth_diagram()
        yield Step(azimuth, self._residual.tube(azimuth.peak.angle_deg), subtracted)

    def _next_azimuth_diagram(self) -> Diagram:
        channel, part = self._channel, self.fit.channels[0]
        rows = range(len(part.paths))
        waves = [part.paths.wave(row, 0).seen_from(-channel.centre_m, channel.band) for row in rows]
        leftover = _LEFTOVER_MARGIN * part.residual_power / part.residual.size
        self._residual.subtract(waves, max(leftover, self._least_power() / 10))
        return self._residual.azimuth()

    def _least_power(self) -> float:
        return float(self.fit.paths.powers.max(initial=0.0)) * 3 * FAR_MISFIT

    def _follow(self, step: Step, candidate: Wave) -> bool:
        """From a candidate on the diagrams' grid to a spherical wave that can be subtracted.

        A candidate from an artifact can settle on part of a stronger wave, and a flat array's has
        no elevation. So the tracks from other directions at much that delay are searched too.
        """
        fit, band, covariance = self.fit, self._channel.band, self.fit.covariances[0]
        own, others = centred(self._channel, [candidate]).tracks(), candidate_tracks(fit, 0)[0]
        reach_s = self._channel.aperture.radius_m / SPEED_OF_LIGHT_M_S + 2 * band.resolution_s
        others = others[np.abs(band.wrapped_s(others.delays_s - own.delays_s)) < reach_s]
        excesses = covariance.excess_on(own + others)
        if not (excesses[0] or self._channel.aperture.is_flat):
            excesses = np.eye(len(excesses))[0]  # a path this faint, or an artifact, needs no rival
        paths = births_on(fit, 0, own + others, excesses, most=1).paths
        self.fit = kept_if_better(fit, paths[np.argsort(-paths.powers)[:1]])
        new = self.fit.paths[~np.isin(self.fit.paths.serials, fit.paths.serials)]
        self._steps, self._taken = self._steps + [step] * len(new), self._taken + new
        return len(new) > 0
