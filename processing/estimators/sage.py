"""The default estimator: maximum likelihood for the paths and the rig, on any set of points.

`processing.model.arrival` states the model. The search runs on a sample of the points, and only
the last steps read the whole scan. docs/method.md gives the reasons.
"""

from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.likelihood.refinement import refined
from processing.likelihood.whole_scan import WholeFit, fitted_to_all
from processing.reporting.caveats import search_warnings
from processing.reporting.summary import estimate_of
from processing.results.estimate import Estimate
from processing.search.detection import detect
from processing.search.evidence import error_levels
from processing.search.model_order import cost, pruned, refocused
from processing.search.noncoherent import NoncoherentSearch
from processing.search.path_search import MAX_PATHS, PathSearch
from processing.search.self_calibration import self_calibrated, total_cost, without_needless_rig

# The large sample is for paths so weak that only the whole scan shows them.
_FIRST_POINTS, _SAMPLE_POINTS, _LARGE_SAMPLE_POINTS = 200, 3072, 24_576
_MAX_ROUNDS, _MAX_WHOLE_SCAN_ROUNDS = 8, 3
# Paths are not met strictly in order of power, and the rig is learnt from all of them.
_SPARE_PATHS = 12
# With no more waves than this, a rig's flaws could stand in for a wave that lies close to one.
_FEW_WAVES = 4


def estimate_by_sage(
    sweeps: Sweeps, max_paths: int | None = None, assumed: Assumptions | None = None
) -> Estimate:
    """`sweeps` must have been screened."""
    observation = Observation(sweeps, assumed)
    search = PathSearch(min(MAX_PATHS, (max_paths or MAX_PATHS) + _SPARE_PATHS))
    fit = calibrated(_with_plain_paths(observation, search), search)
    fit, has_settled = _with_all_paths(fit, search)
    whole = _with_paths_of_the_whole(without_needless_rig(fit), search)
    settings = {
        "detection_threshold": round(observation.threshold, 2),
        "search_points": len(whole.sample),
    }
    estimate = estimate_of(whole, "sage", settings, max_paths, search.tracks_without_a_wave)
    limits = search_warnings(search, whole.sample, has_settled=has_settled)
    return replace(estimate, warnings=(*estimate.warnings, *limits))


def _with_plain_paths(observation: Observation, search: PathSearch) -> MultipathFit:
    """Strong paths show on a few points, and cost less to find there."""
    points = observation.sample(_SAMPLE_POINTS)
    fit = MultipathFit.of(observation, points)
    if len(points) > 2 * _FIRST_POINTS:
        first = MultipathFit.of(observation, points[:_FIRST_POINTS])
        waves = PathSearch(search.most_waves).with_distinct_paths(first, plain_only=True).waves
        fit = refined(fit.with_model(waves), with_rig=observation.assumed.self_calibration)
    return search.with_distinct_paths(fit, plain_only=True)


def _with_all_paths(fit: MultipathFit, search: PathSearch) -> tuple[MultipathFit, bool]:
    """Search, prune and calibrate in rounds; and say whether they ended by adding nothing."""
    proven = None
    for _ in range(_MAX_ROUNDS):
        start, fit = fit, search.with_more_paths(fit)
        if fit is proven:
            return fit, True
        has_changed, earlier, proven = _freedom(fit) != _freedom(start), proven, pruned(fit)
        fit = calibrated(proven, search) if has_changed or not fit.waves else proven
        if _freedom(fit) <= _freedom(start):
            # Where the model fits poorly, one wave dropped can take good ones with it.
            last = fit if fit is proven else pruned(fit)
            return min(last, earlier or last, key=cost), True
    return pruned(fit), False


def calibrated(fit: MultipathFit, search: PathSearch) -> MultipathFit:
    """Give the rig its flaws, unless more waves would explain the scan better."""
    flawed = self_calibrated(fit, search.tracks_without_a_wave)
    if flawed.rig.flaws == fit.rig.flaws and np.isclose(flawed.energy, fit.energy, 1e-3, 0):
        return fit
    if not fit.rig.flaws and len(fit.waves) <= _FEW_WAVES:
        crowded = search.with_close_paths(fit, before_calibration=True)
        if len(crowded.waves) > len(fit.waves):
            flawed = min(flawed, self_calibrated(crowded), key=total_cost)
    search.forget()
    for index in range(len(flawed.waves)):
        flawed = refocused(flawed, index)
    return flawed


def _freedom(fit: MultipathFit) -> int:
    return len(fit.rig) + sum(wave.parameter_count + wave.blocked for wave in fit.waves)


def _with_paths_of_the_whole(fit: MultipathFit, search: PathSearch) -> WholeFit:
    """Fit to all points, and take up any path that only they all together show."""
    observation = fit.observation
    total = len(observation.sweeps)
    if len(fit) == total or search.is_at_a_limit(fit):
        return fitted_to_all(fit, error_levels(fit))
    for _ in range(_MAX_WHOLE_SCAN_ROUNDS):
        positions_m = observation.sweeps.positions_m - observation.aperture.centre_m
        whole_search = NoncoherentSearch(observation, positions_m)
        whole = fitted_to_all(fit, error_levels(fit), whole_search.add)
        noise = min(fit.interference.noise, whole.residual_power)
        correlated = 1 + (fit.interference.correlated_points - 1) * total / len(fit)
        candidates = [
            candidate
            for candidate in whole_search.candidates(
                noise, min(noise, fit.interference.white_noise), correlated
            )
            if 1 < candidate.deviations / candidate.sure_deviations < 2 * np.sqrt(total / len(fit))
        ]
        if not candidates:
            return whole
        points = observation.sample(_LARGE_SAMPLE_POINTS)
        grown = start = MultipathFit.of(observation, points, whole.sample.waves, whole.sample.rig)
        for candidate in candidates:
            floor = start.interference.floor_on(candidate.wave.track_s(start.array.positions_m))
            detection = detect(grown.leftover(), candidate.wave, floor)
            if detection.wave is None:
                break
            grown = search.admitted(grown, detection) or grown
        if grown is start:
            return whole
        fit = pruned(grown)
    return fitted_to_all(fit, error_levels(fit))
