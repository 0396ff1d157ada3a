"""Both diagrams of lone paths, and of each step through several: Figs. 7, 8 and 9."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.candidates import candidate_of, delay_reach_ns
from processing.estimators.phase_mode.estimator import subtract_in_turn
from processing.estimators.phase_mode.suitability import ModeChoice
from processing.estimators.phase_mode.transform import tube_diagram
from processing.results.diagram import Step
from processing.results.estimate import RadioPath
from processing.studies.readings import Row, azimuth_diagram
from processing.studies.setups import Progress, Setup, counted
from scans.conventions import direction_angles_deg, unit_direction
from scans.errors import PlanError
from scans.plan import ScenePath

MAX_SCENE_PATHS = 12
_MAX_MULTIPATH_POINTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Sighting:
    """The diagrams in which a path is looked for, and the path refined from them, if any."""

    truth: ScenePath
    step: Step
    refined: RadioPath | None = None


def lone_paths(setup: Setup, progress: Progress) -> Iterator[Sighting]:
    """Each path with no other present. The tube ring is the one at the azimuth's peak."""
    _check_scene(setup)
    for path in counted(setup.paths, progress):
        azimuth, tube = azimuth_diagram(setup, path), None
        if setup.elevation_modes:
            tube = tube_diagram(setup.field(path), azimuth.peak.angle_deg, setup.elevation_modes)
        yield Sighting(path, Step(azimuth, tube))


def subtracted_paths(setup: Setup, progress: Progress) -> Iterator[Sighting]:
    """The paths in the order that Algorithm 1 takes them; then any that it missed."""
    _check_scene(setup)
    geometry, total = setup.geometry, len(setup.paths)
    if geometry.point_count > _MAX_MULTIPATH_POINTS:
        raise PlanError(
            f"This study takes up to {_MAX_MULTIPATH_POINTS:,} points, and the plan has "
            f"{geometry.point_count:,}; give fewer."
        )
    waves, positions_m = setup.synthesizer(*setup.paths), geometry.positions_m()
    sweeps = Sweeps(positions_m, setup.frequencies_hz, lambda rows: waves.at(positions_m[rows]))
    choice = ModeChoice(geometry, setup.azimuth_modes, setup.elevation_modes, None, [])
    progress(0, total + 1)
    estimate = subtract_in_turn(sweeps, choice, total, lambda found: progress(found, total + 1))
    progress(total + 1, total + 1)
    left = list(setup.paths)
    for step in estimate.steps:
        if step.path is not None:
            path = estimate.paths[step.path]
            truth = left.pop(int(np.argmin([_gap(setup, step, path, true) for true in left])))
            yield Sighting(truth, step, path)
    yield from (Sighting(truth, estimate.steps[-1]) for truth in left)


def rows(setup: Setup, sightings: Sequence[Sighting], with_refined: bool = False) -> Iterator[Row]:
    """The `diagram_` values are Algorithm 1's, from the peaks and eq. (26) alone."""
    for sighting in sightings:
        truth, step, refined = sighting.truth, sighting.step, sighting.refined
        peak, tube = step.azimuth.peak, step.elevation
        lead = candidate_of(peak, step, setup.radius_m)
        row: Row = {
            "true_azimuth_deg": truth.azimuth_deg,
            "true_theta_deg": 90 + truth.elevation_deg,
            "true_delay_ns": truth.delay_ns,
            "azimuth_peak_deg": peak.angle_deg,
            "azimuth_peak_delay_ns": peak.delay_ns,
            "azimuth_delta_db": step.azimuth.delta_db,
            "elevation_peak_theta_deg": tube.peak.angle_deg if tube else None,
            "elevation_peak_delay_ns": tube.peak.delay_ns if tube else None,
            "elevation_delta_db": tube.delta_db if tube else None,
            "diagram_theta_deg": 90 + direction_angles_deg(lead.direction)[1] if tube else None,
            "diagram_delay_ns": lead.delay_s * 1e9,
        }
        if with_refined:
            for name in ("azimuth_deg", "theta_deg", "delay_ns"):
                row[f"refined_{name}"] = getattr(refined, name) if refined else None
        yield row


def _gap(setup: Setup, step: Step, found: RadioPath, truth: ScenePath) -> float:
    """In nanoseconds, at the array's rim."""
    one, other = (unit_direction(p.azimuth_deg, p.elevation_deg) for p in (found, truth))
    across_ns = np.linalg.norm(one - other) * delay_reach_ns(setup.radius_m, step.azimuth)
    return float(across_ns + step.azimuth.delay_gap_ns(found.delay_ns, truth.delay_ns))


def _check_scene(setup: Setup) -> None:
    if len(setup.paths) > MAX_SCENE_PATHS:
        raise PlanError(
            f"This study draws up to {MAX_SCENE_PATHS} paths, and the plan's scene has "
            f"{len(setup.paths):,}; keep fewer, or simulate the scan and write its report."
        )
    setup.check_size(4 * len(setup.paths) * setup.geometry.point_count)
