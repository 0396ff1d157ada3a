"""What a fitted model says that its own rig and probe would measure at other points."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from processing.data.sweeps import Sweeps
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.correlation import Correlation
from processing.likelihood.observation import Observation
from processing.model.band import Band
from processing.model.points import Points
from processing.results.estimate import Estimate
from scans.conventions import FloatArray, SweepArray
from scans.errors import ArgumentError

_BLOCK_VALUES = 1 << 19


def replayed(found: Estimate, positions_m: FloatArray, frequencies_hz: FloatArray) -> SweepArray:
    """S21 of shape (N, K), with the probe sent to these positions. No path is blocked."""
    if found.sampled_m is None or found.swept_hz is None or not (found.band_hz and found.probe):
        raise ArgumentError("A saved result holds no model of its rig; give the scan itself.")
    if not np.allclose(frequencies_hz, frequencies_hz.clip(*found.band_hz), rtol=1e-9):
        raise ArgumentError("The rig is known only over the band of its scan; keep within that.")
    # A spectrum is scaled to its band's two ends, and a rig's terms to its scan's points.
    band_hz = np.append(frequencies_hz.clip(*found.band_hz), found.band_hz)
    unread = Sweeps(found.sampled_m, band_hz, lambda points: np.zeros(0, np.complex64))
    assumed = Assumptions(probe=found.probe, calibration=found.rig_calibration)
    observation = Observation(unread, assumed)
    scanned = observation.array(observation.order[:1], observation.prior_rig)
    waves = [
        replace(wave, blocked=False).seen_from(scanned.centre_m, scanned.band)
        for wave in found.waves
    ]
    sweeps = np.zeros((len(positions_m), len(band_hz)), np.complex64)
    step = max(1, _BLOCK_VALUES // len(band_hz))
    for rows in (slice(start, start + step) for start in range(0, len(sweeps), step)):
        array = replace(scanned, points=Points(positions_m[rows], None, scanned.points.whole))
        sweeps[rows] = Correlation(sweeps[rows], array, [*map(array.arrival, waves)], -1.0).residual
    # The antennas' ripple has no mean and no slope on the scan's own frequencies, not on these.
    own = CubicSpline(found.swept_hz, scanned.rig.log_response(Band(found.swept_hz)))
    sweeps *= (np.exp(own(band_hz)) / scanned.response).astype(np.complex64)
    return sweeps[:, :-2]
