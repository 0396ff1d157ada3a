"""The error of each method on one path in noise, beside the Cramér–Rao bound."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.phase_mode.candidates import candidate_of
from processing.estimators.phase_mode.estimator import estimate_by_phase_modes
from processing.estimators.phase_mode.fields import ScanGrid
from processing.estimators.phase_mode.suitability import PhaseModeOptions
from processing.estimators.phase_mode.transform import tube_diagram
from processing.estimators.sage import estimate_by_sage
from processing.likelihood.measurement import Measurement
from processing.model.bounds import precision_bound
from processing.model.ring_sampling import ring_sampling
from processing.results.diagram import Step
from processing.results.estimate import Estimate
from processing.studies.readings import Row
from processing.studies.setups import Progress, Setup, counted, with_points
from processing.threads import in_threads
from scans.conventions import FloatArray, SweepArray, unit_direction
from scans.errors import PlanError
from scans.geometry import Geometry
from scans.plan import ScenePath

Varied = Literal["points", "snr_db", "elevation_deg"]

SNR_DB, ELEVATION_DEG = 0.0, 10.0
BOUND, SAGE, REFINED, PEAKS = "Cramér–Rao bound", "sage", "phase-mode", "phase-mode, peaks alone"
_SNRS_DB = (-40, -30, -20, 0, 20)
_ELEVATIONS_DEG = (0, 10, 30, 55, 85)
_FEWEST_AROUND = 8
# The arrays tried, as multiples of the one on which SNR and elevation are varied.
_SCALES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2)
_MAX_SAMPLES_HELD = 1 << 24
# A longer sweep takes longer to fit, and gets fewer trials.
_TRIALS_UP_TO_FREQUENCIES = {401: 8, 801: 4, 2001: 2}


@dataclass(frozen=True)
class _Case:
    array: Geometry
    snr_db: float = SNR_DB
    elevation_deg: float = ELEVATION_DEG


def against_points_snr_and_elevation(setup: Setup, progress: Progress) -> Iterator[Row]:
    """Each trial has another azimuth and delay. An RMS error is over the trials that gave a path.

    The plan's own array, where it is too large to try, has only its bound.
    """
    repeats = _trial_count(len(setup.frequencies_hz))
    usual, arrays = _arrays(setup)
    series: dict[Varied, list[_Case]] = {
        "points": [_Case(array) for array in arrays],
        "snr_db": [_Case(usual, snr_db=snr_db) for snr_db in _SNRS_DB],
        "elevation_deg": [_Case(usual, elevation_deg=angle) for angle in _ELEVATIONS_DEG],
    }
    most_points = _MAX_SAMPLES_HELD // len(setup.frequencies_hz)
    cases = dict.fromkeys(case for listed in series.values() for case in listed)
    trials = [case for case in cases if case.array.point_count <= most_points] * repeats
    # Waves from unlike directions pick independent parts of the noise, so one draw serves all.
    shape = (max(case.array.point_count for case in trials), len(setup.frequencies_hz), 2)
    noise = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)[..., 0]
    errors: dict[tuple[_Case, str], list[FloatArray | None]] = defaultdict(list)
    outcomes = in_threads(lambda n: list(_trial(setup, trials[n], noise, n)), range(len(trials)))
    for case in counted(trials, progress):
        for method, error in next(outcomes):
            errors[case, method].append(error)
    for varied, listed in series.items():
        for case in listed:
            label: Row = {
                "varied": varied,
                "points": case.array.point_count,
                "chamber_hours": case.array.point_count * setup.seconds_per_point / 3600,
                "snr_db": case.snr_db,
                "elevation_deg": case.elevation_deg,
            }
            yield label | _figures(BOUND, _bound(setup, case), None, None)
            for method in (SAGE, REFINED, PEAKS):
                if tried := errors[case, method]:
                    found = [error for error in tried if error is not None]
                    rms = np.sqrt(np.mean(np.square(found), axis=0)) if found else None
                    yield label | _figures(method, rms, len(tried), len(found))


def _trial_count(frequencies: int) -> int:
    for most, trials in _TRIALS_UP_TO_FREQUENCIES.items():
        if frequencies <= most:
            return trials
    raise PlanError(
        f"This study takes up to {most:,} frequencies, and the plan has {frequencies:,}; "
        "lower sweep.points."
    )


def _arrays(setup: Setup) -> tuple[Geometry, list[Geometry]]:
    """A square torus just dense enough for both methods, and those about it in size."""
    square = setup.torus.model_copy(update={"points": (1, 1)})
    sampling = setup.sampling
    needed = max(sampling.points_needed_inner, sampling.points_needed_tube or 0)
    largest = int(np.sqrt(_MAX_SAMPLES_HELD / len(setup.frequencies_hz)))
    around = min(max(_FEWEST_AROUND * -(-needed // (3 * _FEWEST_AROUND)), 24), largest)
    counts = {min(max(round(around * scale), _FEWEST_AROUND), largest) for scale in _SCALES}
    arrays = {with_points(square, count) for count in counts | {around}}
    if min(setup.torus.shape) >= _FEWEST_AROUND:
        arrays.add(setup.torus)
    return with_points(square, around), sorted(arrays, key=lambda array: array.point_count)


def _trial(
    setup: Setup, case: _Case, noise: SweepArray, seed: int
) -> Iterator[tuple[str, FloatArray | None]]:
    """Each method's errors of direction and delay, or None where it gave no path."""
    random = np.random.default_rng([1, seed])
    path = setup.lone_path("spherical", elevation_deg=case.elevation_deg)
    path = path.model_copy(
        update={
            "azimuth_deg": random.uniform(0, 360),
            "delay_ns": random.uniform(0.2, 0.8) * 1e9 * setup.band.range_s,
            "distance_m": path.source_distance_m,
        }
    )
    positions_m = case.array.positions_m()
    s21 = setup.synthesizer(path).at(positions_m)
    s21 += np.float32(10 ** (-case.snr_db / 20) / np.sqrt(2)) * noise[: len(s21)]
    sweeps = Sweeps.from_arrays(positions_m, setup.frequencies_hz, s21, case.array)
    yield SAGE, _strongest_error(setup, path, estimate_by_sage(Measurement([(sweeps, None)])))
    if ring_sampling(case.array, setup.frequencies_hz).suits_phase_modes:
        estimate = estimate_by_phase_modes(sweeps, 1, PhaseModeOptions())
        yield REFINED, _strongest_error(setup, path, estimate)
        # The estimator's own first step may have gone on from the highest peak to a lower one.
        azimuth, field = (
            estimate.steps[0].azimuth,
            ScanGrid(case.array, positions_m).measured(sweeps),
        )
        tube = tube_diagram(field, azimuth.peak.angle_deg, estimate.settings["elevation_modes"])
        lead = candidate_of(azimuth.peak, Step(azimuth, tube), setup.radius_m)
        yield PEAKS, _error(setup, path, lead.direction, lead.delay_s * 1e9)


def _strongest_error(setup: Setup, truth: ScenePath, estimate: Estimate) -> FloatArray | None:
    if not estimate.paths:
        return None
    path = estimate.paths[0]
    return _error(setup, truth, unit_direction(path.azimuth_deg, path.elevation_deg), path.delay_ns)


def _error(setup: Setup, truth: ScenePath, direction: FloatArray, delay_ns: float) -> FloatArray:
    chord = np.linalg.norm(direction - unit_direction(truth.azimuth_deg, truth.elevation_deg))
    late_ns = 1e9 * setup.band.wrapped_s((delay_ns - truth.delay_ns) * 1e-9)
    return np.array([np.degrees(2 * np.arcsin(min(chord / 2, 1))), late_ns])


def _bound(setup: Setup, case: _Case) -> FloatArray:
    distance_m = setup.lone_path("spherical").source_distance_m
    bound = precision_bound(
        case.array.positions_m(),
        setup.frequencies_hz,
        case.snr_db,
        0,
        case.elevation_deg,
        distance_m,
    )
    across_deg = bound.azimuth_std_deg * np.cos(np.radians(case.elevation_deg))
    return np.array([np.hypot(across_deg, bound.elevation_std_deg), bound.delay_std_ns])


def _figures(method: str, rms: FloatArray | None, trials: int | None, found: int | None) -> Row:
    direction_deg, delay_ns = (None, None) if rms is None else rms.tolist()
    return {
        "method": method,
        "trials": trials,
        "trials_with_path": found,
        "direction_error_deg": direction_deg,
        "delay_error_ns": delay_ns,
    }
