"""A finished fit as an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from processing.likelihood.whole_scan import WholeFit
from processing.model.wave import Wave
from processing.reporting.caveats import ambiguities, path_warnings
from processing.reporting.diagnosis import is_poor, likeliest_cause
from processing.reporting.diffuse import diffuse_tail
from processing.reporting.paths import paths_of, seen_from_origin
from processing.reporting.rig_findings import rig_findings, rig_warnings
from processing.reporting.split_half import split_half, split_half_warnings, sweep_energy, unshaded
from processing.results.estimate import Estimate, Method
from processing.search.whitening import nulled


def estimate_of(
    whole: WholeFit,
    method: Method,
    settings: dict[str, Any],
    max_paths: int | None,
    empty_tracks: Sequence[Wave] = (),
) -> Estimate:
    """`empty_tracks` hold power that no wave accounted for."""
    fit, observation = whole.sample, whole.sample.observation
    leaks = [track for track in empty_tracks if not track.direction.any()]
    tail = diffuse_tail(nulled(fit, [*fit.waves, *leaks]))
    diffuse, noise = tail or (None, fit.interference.noise)
    noise = max(min(noise, whole.residual_power), observation.least_variance)

    found = paths_of(whole, whole.equations.covariance(), noise)
    ranking = sorted(range(len(found)), key=lambda index: -found[index][0].power_db)
    kept, omitted = ranking[:max_paths], ranking[len(ranking[:max_paths]) :]
    paths, waves = [found[index][0] for index in kept], [found[index][1] for index in kept]

    # Each difference is taken within the sample, where the noise cancels.
    samples, plain = fit.residual.size, unshaded(fit)
    total = whole.residual_power + max(sweep_energy(fit) - fit.energy, 0.0) / samples
    uncut = whole.residual_power + (plain.energy - fit.energy) / samples
    left = whole.residual_power + (unshaded(fit.without(omitted)).energy - fit.energy) / samples
    expected = noise + (10 ** (diffuse.power_db / 10) if diffuse else 0.0)
    unexplained = min(left / total, 1.0)

    warnings = [] if paths else ["No path stands out in this scan."]
    if is_poor(unexplained, min(expected, left) / total):
        cause = (
            f"The list was cut at {max_paths}, as asked."
            if len(paths) == max_paths and (left > 2 * uncut or method == "phase-mode")
            else likeliest_cause(plain, empty_tracks, (uncut - expected) * samples)
        )
        what = "noise and diffuse power account" if diffuse else "noise accounts"
        warnings.append(
            f"The paths leave {100 * unexplained:.3g} % of the power unexplained, where {what} "
            f"for only {100 * expected / total:.2g} %, so the fit is poor. {cause}"
        )
    if paths and diffuse and expected - noise > total - left:
        warnings.append(
            "There is more diffuse power than there is in the paths, so figures from the paths "
            "alone understate the channel's gain and its delay spread."
        )
    check, (rig, calibration) = split_half(fit), rig_findings(whole)
    warnings += [*split_half_warnings(check), *rig_warnings(whole)]
    warnings += path_warnings(observation, fit.array.positions_m, paths, waves)
    return Estimate(
        method=method,
        paths=tuple(paths),
        noise_db=float(10 * np.log10(noise)),
        unexplained_fraction=unexplained,
        noise_fraction=min(min(noise, left) / total, 1.0),
        delay_wrap_ns=observation.band.wrap_s and observation.band.wrap_s * 1e9,
        points_used=len(observation.sweeps),
        points_total=len(observation.sweeps),
        settings={"max_paths": max_paths, **settings},
        warnings=tuple(warnings),
        ambiguities=tuple(ambiguities(observation)),
        waves=tuple(replace(seen_from_origin(observation, wave), rival=None) for wave in waves),
        rig=rig,
        diffuse=diffuse,
        split_half=check,
        rig_calibration=calibration,
    )
