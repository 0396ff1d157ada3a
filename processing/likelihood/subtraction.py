"""A result's waves in a channel: taken out of its sweeps, or replayed at other points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.data.sweeps import Sweeps
from processing.likelihood import passes
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.fit import ChannelFit
from processing.likelihood.measurement import Channel
from processing.model.band import Band
from processing.model.paths import Paths
from processing.model.points import Points
from processing.model.rig import Rig
from processing.model.wave import Wave
from processing.results.estimate import Estimate
from scans.conventions import FloatArray, IndexArray, SweepArray
from scans.errors import ArgumentError

_BLOCK_VALUES = 1 << 19


def centred(channel: Channel, waves: Sequence[Wave]) -> Paths:
    """Waves that are seen from the origin, as the paths of a fit."""
    return Paths.of([wave.seen_from(channel.centre_m, channel.band) for wave in waves])


def less_waves(channel: Channel, waves: Sequence[Wave], rig: Rig) -> Sweeps:
    """The waves are seen from the origin."""
    paths = centred(channel, [wave for wave in waves if wave.amplitude])

    def read(points: IndexArray) -> SweepArray:
        return ChannelFit.of(channel, 0, points, paths, rig).residual

    return replace(channel.sweeps, read=read)


def replayed(found: Estimate, positions_m: FloatArray, frequencies_hz: FloatArray) -> SweepArray:
    """S21 of shape (N, K), with the result's own probe sent to these positions by its own rig.

    No path is blocked.
    """
    from scipy.interpolate import CubicSpline

    if found.sampled_m is None or found.swept_hz is None or not (found.band_hz and found.probe):
        raise ArgumentError("A saved result holds no model of its rig; give the scan itself.")
    if not np.allclose(frequencies_hz, frequencies_hz.clip(*found.band_hz), rtol=1e-9):
        raise ArgumentError("The rig is known only over the band of its scan; keep within that.")
    # A spectrum is scaled to its band's two ends, and a rig's terms to its scan's points.
    band_hz = np.append(frequencies_hz.clip(*found.band_hz), found.band_hz)
    unread = Sweeps(found.sampled_m, band_hz, lambda points: np.zeros(0, np.complex64))
    channel = Channel(unread, Assumptions(probe=found.probe, calibration=found.rig_calibration))
    scanned, paths = (
        channel.array(channel.order[:1], channel.prior_rig),
        centred(channel, found.waves),
    )
    sweeps = np.zeros((len(positions_m), len(band_hz)), np.complex64)
    step = max(1, _BLOCK_VALUES // max(len(band_hz), len(paths)))
    for rows in (slice(start, start + step) for start in range(0, len(sweeps), step)):
        array = replace(scanned, points=Points(positions_m[rows], None, scanned.points.whole))
        passes.add(sweeps[rows], array.arrivals(paths, 0), paths.weights[:, 0])
    # The antennas' ripple has no mean and no slope on the scan's own frequencies, not on these.
    own = CubicSpline(found.swept_hz, scanned.rig.log_response(Band(found.swept_hz)))
    sweeps *= np.exp(own(band_hz) - scanned.rig.log_response(scanned.band)).astype(np.complex64)
    return sweeps[:, :-2]
