"""Search each scan, join their paths, and fit that one set of paths to both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.sage import estimate_by_sage
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.observation import Observation
from processing.model.rig import Rig
from processing.model.rig_file import rig_from_json, rig_to_json
from processing.polarization.amplitudes import with_faint_paths
from processing.polarization.joint_fit import matched, refined_together
from processing.polarization.ratios import estimate_of_pair
from processing.polarization.scan_fit import ScanFit
from processing.results.estimate import Estimate

_POINTS_FOR_POWER = 256


def estimate_with_cross(
    scans: Sequence[Sweeps], assumed: Sequence[Assumptions], max_paths: int | None = None
) -> Estimate:
    """The first scan's estimate, with each path's power in the second. Both have been screened."""
    observations, alone = _searched(scans, assumed)
    pair = matched(*map(ScanFit.of, observations, alone))
    pair = refined_together(with_faint_paths(refined_together(pair)))
    return estimate_of_pair(pair, alone, max_paths)


def _searched(
    scans: Sequence[Sweeps], assumed: Sequence[Assumptions]
) -> tuple[list[Observation], list[Estimate]]:
    """The stronger first, since the weaker may hold too little to find the rig from."""
    stronger = int(np.argmax([_mean_power(sweeps) for sweeps in scans]))
    weaker, given = 1 - stronger, list(assumed)
    found = {stronger: estimate_by_sage(scans[stronger], None, given[stronger])}
    learnt = found[stronger].rig_calibration
    if learnt is None or given[weaker].calibration is not None:
        found[weaker] = estimate_by_sage(scans[weaker], None, given[weaker])
    else:
        given[weaker] = replace(given[weaker], calibration=_as_a_start(learnt))
        found[weaker] = _uncalibrated(estimate_by_sage(scans[weaker], None, given[weaker]))
    return list(map(Observation, scans, given)), [found[0], found[1]]


def _as_a_start(calibration: dict[str, Any]) -> dict[str, Any]:
    """The other scan's rig, but no surer of it than of any rig."""
    rig = rig_from_json(calibration)
    return rig_to_json(rig, Rig().with_flaws(rig.flaws).prior_precision)


def _uncalibrated(found: Estimate) -> Estimate:
    """The user gave no calibration, so the result must not speak of one."""
    return replace(
        found,
        rig=found.rig and replace(found.rig, from_calibration=False),
        warnings=tuple(one for one in found.warnings if "stored calibration" not in one),
    )


def _mean_power(sweeps: Sweeps) -> float:
    points = np.arange(0, len(sweeps), len(sweeps) // _POINTS_FOR_POWER + 1)
    return float(np.mean(np.abs(sweeps.read(points)) ** 2, dtype=np.float64))
