"""Algorithm 1: find a path in the two diagrams, refine it, subtract it, and repeat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processing.diagram import Diagram, Peak, Step
from processing.likelihood.correlation import less_waves
from processing.likelihood.examining import examine
from processing.likelihood.mixture import Mixture
from processing.likelihood.overlap import Overlaps
from processing.likelihood.reporting import estimate_of
from processing.likelihood.setting import Setting
from processing.likelihood.tracking import cleared
from processing.likelihood.vetting import admit, pruned
from processing.likelihood.wave import Wave
from processing.likelihood.whole_scan import fitted_to_all
from processing.phase_mode.suitability import ModeChoice, PhaseModeOptions, choose_modes
from processing.phase_mode.transform import RingArray, mode_diagram
from processing.results import Estimate
from processing.sweeps import Sweeps
from scans.conventions import SPEED_OF_LIGHT_M_S, unit_direction
from scans.geometry import Torus

MAX_STEPS = 60
_SAMPLE_POINTS = 8192
_PEAKS_TRIED = 4
# A peak is tried if noise would reach it in under one diagram of a hundred…
_NOISE_MARGIN = 4.6
# …and if it is above what fitting on a sample leaves of a subtracted path.
_LEFTOVER_MARGIN = 8.0
_FLAT_START_ELEVATION_DEG = 10.0
_SAME_WAVE_COHERENCE = 0.5
_ELEVATION_LIMIT = (
    "The phase-mode method sees paths within about 35° of the horizon, and can miss steeper ones."
)


def estimate_by_phase_modes(
    sweeps: Sweeps, max_paths: int | None, options: PhaseModeOptions
) -> Estimate:
    """`sweeps` must have been screened."""
    choice, setting = choose_modes(sweeps, options), Setting.of(sweeps)
    array = RingArray(choice.geometry, sweeps.positions_m)
    mixture = Mixture.of(setting, _SAMPLE_POINTS)
    steps: list[Step] = []
    taken: list[Wave] = []
    for _ in range(MAX_STEPS):
        residual = less_waves(sweeps, mixture.waves, setting.aperture.centre_m)
        first, *others = _leads(array, choice, residual, mixture)
        steps[len(taken) :] = [first[0]]
        if len(taken) == max_paths:
            break
        found = _first_path(mixture, [first, *others])
        if found is None:
            break
        steps[-1], grown = found
        taken += grown.waves[len(mixture.waves) :]
        mixture = grown.all_settled()
    settings = {
        "azimuth_modes": choice.azimuth_modes,
        "elevation_modes": choice.elevation_modes,
        "ring_weights": None if choice.ring_weights is None else choice.ring_weights.tolist(),
    }
    estimate = estimate_of(fitted_to_all(pruned(mixture)), "phase-mode", settings, max_paths)
    return replace(
        estimate,
        warnings=(*choice.warnings, *estimate.warnings),
        ambiguities=(*estimate.ambiguities, _ELEVATION_LIMIT),
        steps=tuple(_numbered(steps, taken, estimate, mixture)),
    )


def _leads(
    array: RingArray, choice: ModeChoice, residual: Sweeps, mixture: Mixture
) -> Iterator[tuple[Step, Wave | None]]:
    """The diagrams for each of the highest azimuth peaks, and its wave unless it is only noise."""
    frequencies_hz = residual.frequencies_hz
    modes = array.azimuth_modes(residual, choice.azimuth_modes, choice.ring_weights)
    azimuth = mode_diagram(modes, frequencies_hz)
    over_median = (np.log(azimuth.power_db.size) + _NOISE_MARGIN) / np.log(2)
    least_db = max(
        float(np.median(azimuth.power_db)) + 10 * np.log10(over_median),
        10 * np.log10(_LEFTOVER_MARGIN * mixture.noise_variance / mixture.residual.size),
    )
    for rank, peak in enumerate(azimuth.peaks(_PEAKS_TRIED)):
        if isinstance(choice.geometry, Torus) and choice.elevation_modes:
            modes, centre_m = array.tube_modes(residual, peak.angle_deg, choice.elevation_modes)
            elevation = mode_diagram(modes, frequencies_hz, "theta", centre_m)
            step, wave = Step(azimuth, elevation), _tube_wave(choice.geometry, peak, elevation)
        else:
            direction = unit_direction(peak.angle_deg, _FLAT_START_ELEVATION_DEG)
            step, wave = Step(azimuth, None), Wave(direction, 0.0, peak.delay_ns * 1e-9)
        # A small diagram is so full of sidelobes that its median says little of the noise.
        is_strong = peak.power_db > 10 * np.log10(mixture.noise_variance / len(frequencies_hz))
        yield step, wave if peak.power_db > least_db or (is_strong and not rank) else None


def _tube_wave(torus: Torus, peak: Peak, tube: Diagram) -> Wave:
    """The tube diagram's highest cell among those that can be the azimuth peak's own path."""
    tube = tube.in_elevation()
    ns_per_m, cell_ns = 1e9 / SPEED_OF_LIGHT_M_S, tube.delays_ns[1]
    wrap_ns = cell_ns * len(tube.delays_ns)
    nearer_ns = torus.major_radius_m * np.cos(np.radians(tube.angles_deg)) * ns_per_m
    delays_ns = tube.delays_ns + nearer_ns[:, None]  # eq. (26)
    gap_ns = np.abs((delays_ns - peak.delay_ns + wrap_ns / 2) % wrap_ns - wrap_ns / 2)
    slack_ns = (torus.major_radius_m + torus.minor_radius_m) * ns_per_m / 2 + 2 * cell_ns
    own = np.where(gap_ns <= slack_ns, tube.power_db, -np.inf)
    row, column = np.unravel_index(own.argmax(), own.shape)
    direction = unit_direction(peak.angle_deg, tube.angles_deg[row])
    return Wave(direction, 0.0, float(delays_ns[row, column]) * 1e-9)


def _first_path(
    mixture: Mixture, leads: list[tuple[Step, Wave | None]]
) -> tuple[Step, Mixture] | None:
    view = cleared(mixture, [])
    for step, lead in leads:
        if lead is None:
            continue
        finding = examine(view, lead, mixture.noise_variance)
        grown = finding.wave and admit(mixture, finding.wave, finding.share)
        if grown is not None:
            return step, grown
    return None


def _numbered(
    steps: list[Step], taken: list[Wave], estimate: Estimate, mixture: Mixture
) -> Iterator[Step]:
    """Tie each step to its path, and leave out the steps whose wave was later dropped."""
    setting = mixture.setting
    final = [wave.seen_from(setting.aperture.centre_m, setting.band) for wave in estimate.waves]
    coherence = Overlaps([*final, *taken], mixture.positions_m, setting.band).coherence
    step_of_path = {
        int(row.argmax()): path
        for path, row in enumerate(coherence[: len(final), len(final) :])
        if row.max() > _SAME_WAVE_COHERENCE
    }
    subtracted: tuple[int, ...] = ()
    for index, path in sorted(step_of_path.items()):
        yield replace(steps[index], subtracted=subtracted, path=path)
        subtracted += (path,)
    yield replace(steps[-1], subtracted=subtracted)
