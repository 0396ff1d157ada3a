"""Where the two diagrams say that a path lies: lines 10 to 17 of Algorithm 1."""

import numpy as np

from processing.diagram import Diagram, Peak
from processing.likelihood.wave import Wave
from scans.conventions import SPEED_OF_LIGHT_M_S, unit_direction

# In its own plane a flat array senses no first-order change of elevation, so a fit starts off it.
_FLAT_START_ELEVATION_DEG = 10.0


def lead_of(peak: Peak, tube: Diagram | None, reach_ns: float) -> Wave:
    """The plane wave of an azimuth peak, and of the tube ring at that azimuth.

    Other paths show in the tube's diagram too, so only cells within `reach_ns` of the peak count.
    """
    if tube is None:
        direction = unit_direction(peak.angle_deg, _FLAT_START_ELEVATION_DEG)
        return Wave(direction, 0.0, peak.delay_ns * 1e-9)
    tube = tube.in_elevation()
    nearer_m = np.linalg.norm(tube.centre_m) * np.cos(np.radians(tube.angles_deg))
    delays_ns = tube.delays_ns + 1e9 * nearer_m[:, None] / SPEED_OF_LIGHT_M_S  # eq. (26)
    is_own = tube.delay_gap_ns(delays_ns, peak.delay_ns) <= reach_ns
    row, column = np.unravel_index(np.where(is_own, tube.power_db, -np.inf).argmax(), is_own.shape)
    direction = unit_direction(peak.angle_deg, tube.angles_deg[row])
    return Wave(direction, 0.0, float(delays_ns[row, column]) * 1e-9)


def delay_reach_ns(radius_m: float, diagram: Diagram) -> float:
    """How far from its true delay a path off the horizon can peak in an azimuth diagram."""
    return 1e9 * radius_m / SPEED_OF_LIGHT_M_S / 2 + 2 * diagram.delay_step_ns
