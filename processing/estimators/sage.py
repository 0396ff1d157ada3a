"""The default estimator: maximum likelihood with spherical waves, on any set of points.

Paths are found one by one in a sample of the points, and re-fitted against each other as in SAGE.
Only the last steps read the whole scan. docs/method.md gives the reasons.
"""

from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.likelihood.dead_ends import DeadEnds
from processing.likelihood.evidence import surprise_needed
from processing.likelihood.examining import Finding, examine, reconsidered
from processing.likelihood.mixture import Mixture
from processing.likelihood.reporting import estimate_of
from processing.likelihood.setting import Setting
from processing.likelihood.survey import Lead, Survey
from processing.likelihood.tracking import track_power
from processing.likelihood.vetting import admit, pruned
from processing.likelihood.whole_scan import WholeFit, fitted_to_all
from processing.results.estimate import Estimate

MAX_PATHS = 200
# The large sample is for paths so weak that only a survey of the whole scan shows them.
_SAMPLE_POINTS, _LARGE_SAMPLE_POINTS = 3072, 24_576
# Long sweeps hold more in each point, so fewer are sampled.
_SAMPLE_VALUES, _LEAST_SAMPLE_POINTS = 1 << 23, 400
_FAINT, _SOUND, _CLEAR = 1.0, 1.1, 2.0  # a lead's significance
_WHOLE_SCAN_PROMINENCE = 3.0
_MAX_WHOLE_SCAN_ROUNDS = 3
# Paths are not met strictly in order of power, and a left-out neighbour would bias the last.
_SPARE_PATHS = 3
_STALE_LEAD_POWER, _LATER_LEAD_SHARE = 0.7, 0.3


def estimate_by_sage(sweeps: Sweeps, max_paths: int | None = None) -> Estimate:
    """`sweeps` must have been screened."""
    setting = Setting.of(sweeps)
    search = _Search(min(MAX_PATHS, (max_paths or MAX_PATHS) + _SPARE_PATHS))
    mixture = pruned(search.sample(Mixture.of(setting, _affordable(setting, _SAMPLE_POINTS))))
    moved = reconsidered(mixture)
    fit = search.whole_scan(mixture if moved is mixture else pruned(moved))
    settings = {
        "detection_threshold": round(surprise_needed(setting), 2),
        "search_points": len(fit.sample),
    }
    estimate = estimate_of(fit, "sage", settings, max_paths)
    return replace(estimate, warnings=(*estimate.warnings, *search.warnings(fit.sample)))


class _Search:
    def __init__(self, most_waves: int) -> None:
        self._most_waves = most_waves
        self._leak_delays_s: list[float] = []

    def sample(self, mixture: Mixture) -> Mixture:
        """Add waves until the sample's residual shows no more."""
        dead_ends = DeadEnds()
        while len(mixture.waves) < self._most_waves:
            view = dead_ends.view(mixture)
            survey = Survey(mixture.setting, mixture.positions_m)
            survey.add(0, view.residual)
            first, *others = survey.leads(mixture.noise_variance)
            is_faint = first.significance < _FAINT
            if is_faint and len(mixture.setting.sweeps) > 2 * len(mixture):
                break  # the survey of the whole scan will show it better
            finding = examine(view, first.wave, mixture.noise_variance, mixture.waves)
            grown = _grown(mixture, finding, dead_ends)
            if grown is not None:
                clear = [lead for lead in others if lead.significance > _CLEAR]
                mixture = self._follow_up(grown, view, clear, dead_ends).all_settled()
                continue
            mixture = dead_ends.add(mixture, finding.track_s)
            if finding.is_leakage:
                self._leak_delays_s.append(float(finding.track_s[0]))
            if is_faint or dead_ends.are_too_many(mixture):
                break
        return mixture

    def whole_scan(self, mixture: Mixture) -> WholeFit:
        """Fit to all points, and take up any path that only they all together show."""
        setting = mixture.setting
        point_count = len(setting.sweeps)
        larger = _affordable(setting, _LARGE_SAMPLE_POINTS)
        if len(mixture) == point_count or len(mixture.waves) >= self._most_waves:
            return fitted_to_all(mixture)
        for _ in range(_MAX_WHOLE_SCAN_ROUNDS):
            survey = Survey(setting, setting.positions_m(np.arange(point_count)))
            fit = fitted_to_all(mixture, survey)
            leads = survey.leads(min(mixture.noise_variance, fit.residual_power))
            leads = [lead for lead in leads if _is_new(lead, len(mixture) / point_count)]
            if not leads:
                return fit
            grown = start = Mixture.of(setting, larger, fit.sample.waves)
            for lead in leads:
                finding = examine(replace(grown, waves=()), lead.wave, start.noise_variance)
                if finding.wave is None:
                    break
                grown = admit(grown, finding.wave, on_trial=False) or grown
            if grown is start:
                return fit
            mixture = pruned(grown)
        return fitted_to_all(mixture)

    def warnings(self, mixture: Mixture) -> list[str]:
        warnings = []
        if self._leak_delays_s:
            band = mixture.setting.band
            delay_ns = band.wrapped_s(self._leak_delays_s[0]) * 1e9
            warnings.append(
                f"A signal at {delay_ns:.2f} ns is the same at every point. That is leakage "
                "between the ports or a probe that did not move, and is not given as a path."
            )
        if len(mixture.waves) >= MAX_PATHS:
            warnings.append(f"The search stopped at its limit of {MAX_PATHS} paths.")
        return warnings

    def _follow_up(
        self, mixture: Mixture, surveyed: Mixture, leads: list[Lead], dead_ends: DeadEnds
    ) -> Mixture:
        """Take the survey's other leads while they are plain paths, which saves new surveys."""
        noise = surveyed.noise_variance
        view = dead_ends.view(mixture)
        for lead in leads:
            if len(mixture.waves) >= self._most_waves:
                break
            before, now = (track_power(state, lead.wave) - noise for state in (surveyed, view))
            if now < _STALE_LEAD_POWER * before:
                continue
            finding = examine(view, lead.wave, noise, mixture.waves)
            grown = (
                _grown(mixture, finding, dead_ends) if finding.share > _LATER_LEAD_SHARE else None
            )
            if grown is None:
                break
            mixture, view = grown, dead_ends.view(grown)
        return mixture


def _affordable(setting: Setting, points: int) -> int:
    return min(points, max(_SAMPLE_VALUES // len(setting.band), _LEAST_SAMPLE_POINTS))


def _grown(mixture: Mixture, finding: Finding, dead_ends: DeadEnds) -> Mixture | None:
    if finding.wave is None:
        return None
    on_trial = dead_ends.allow_trial(mixture, finding.wave)
    return admit(mixture, finding.wave, on_trial=on_trial)


def _is_new(lead: Lead, sampled_share: float) -> bool:
    """Whether a lead of the whole scan is sound, and too faint for the sample to have met it."""
    return (
        lead.significance > _SOUND
        and lead.prominence > _WHOLE_SCAN_PROMINENCE
        and lead.significance * np.sqrt(sampled_share) < _CLEAR
    )
