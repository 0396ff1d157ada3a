"""Where the two diagrams say that a path lies: lines 10 to 17 of Algorithm 1."""

from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np

from processing.model.wave import Wave
from processing.results.diagram import Diagram, Peak, Step
from scans.conventions import SPEED_OF_LIGHT_M_S, unit_direction

# In its own plane a flat array senses no first-order change of elevation, so a fit starts off it.
_FLAT_START_ELEVATION_DEG = 10.0
_PEAKS_SEEN, _DELAYS_TRIED, _PEAKS_AT_ONE_DELAY = 2000, 6, 64
# Noise passes this in under one diagram of a hundred.
_NOISE_MARGIN = 4.6


def candidates(
    azimuth: Diagram, tube_at: Callable[[float], Diagram | None], radius_m: float, least_db: float
) -> Iterator[tuple[Step, Wave]]:
    """The highest peak's wave, as in the paper; then others to try, should that be no path.

    A path off the horizon smears into many peaks of much one delay, and its own may not be the
    highest. But only the tube ring at its true azimuth focuses it, so the best by that test comes
    next. After that the delay is given up, for the highest peak elsewhere.
    """

    def candidate(peak: Peak) -> tuple[Step, Wave]:
        step = Step(azimuth, tube_at(peak.angle_deg))
        return step, candidate_of(peak, step, radius_m)

    over_median = (np.log(azimuth.power_db.size) + _NOISE_MARGIN) / np.log(2)
    noise_db = np.median(azimuth.power_db) + 10 * np.log10(over_median)
    peaks = azimuth.peaks(_PEAKS_SEEN, least_db)
    # Aliases can lift the median far over the noise, so the first peak need not clear it.
    highest = next(peaks, None)
    others: Iterator[Peak] = takewhile(lambda peak: peak.power_db > noise_db, peaks)
    for _ in range(_DELAYS_TRIED):
        if highest is None:
            return
        yield candidate(highest)
        beside: list[Peak] = []
        elsewhere: list[Peak] = []
        for peak in others:
            gap_ns = azimuth.delay_gap_ns(peak.delay_ns, highest.delay_ns)
            (beside if gap_ns < 2 * delay_reach_ns(radius_m, azimuth) else elsewhere).append(peak)
        if beside:
            yield max(map(candidate, beside[:_PEAKS_AT_ONE_DELAY]), key=lambda both: both[1].power)
        others = iter(elsewhere)
        highest = next(others, None)


def candidate_of(peak: Peak, step: Step, radius_m: float) -> Wave:
    """The plane wave of an azimuth peak and its tube ring, as strong as the last diagram shows it.

    Other paths show in the tube's diagram too, so only the cells near the peak's delay count.
    """
    if step.elevation is None:
        return _plane_wave(peak.angle_deg, _FLAT_START_ELEVATION_DEG, peak.delay_ns, peak.power_db)
    tube = step.elevation.in_elevation()
    nearer_m = np.linalg.norm(tube.centre_m) * np.cos(np.radians(tube.angles_deg))
    delays_ns = tube.delays_ns + 1e9 * nearer_m[:, None] / SPEED_OF_LIGHT_M_S  # eq. (26)
    is_own = tube.delay_gap_ns(delays_ns, peak.delay_ns) <= delay_reach_ns(radius_m, tube)
    cell = np.unravel_index(np.where(is_own, tube.power_db, -np.inf).argmax(), is_own.shape)
    elevation_deg, delay_ns, power_db = (
        tube.angles_deg[cell[0]],
        delays_ns[cell],
        tube.power_db[cell],
    )
    return _plane_wave(peak.angle_deg, elevation_deg, float(delay_ns), float(power_db))


def delay_reach_ns(radius_m: float, diagram: Diagram) -> float:
    """How far from its true delay a path off the horizon can peak in an azimuth diagram."""
    return 1e9 * radius_m / SPEED_OF_LIGHT_M_S / 2 + 2 * diagram.delay_step_ns


def _plane_wave(azimuth_deg: float, elevation_deg: float, delay_ns: float, power_db: float) -> Wave:
    direction = unit_direction(azimuth_deg, elevation_deg)
    return Wave(direction, 0.0, delay_ns * 1e-9, 10 ** (power_db / 20))
