"""Where the two diagrams say that a path lies: lines 10 to 17 of Algorithm 1."""

import numpy as np

from processing.diagram import Diagram, Peak, Step
from processing.likelihood.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, unit_direction

# In its own plane a flat array senses no first-order change of elevation, so a fit starts off it.
_FLAT_START_ELEVATION_DEG = 10.0


def lead_of(peak: Peak, step: Step, radius_m: float) -> Wave:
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
