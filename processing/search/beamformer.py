"""Delay-and-sum beams, and a search of all of them where the array has few enough."""

import numpy as np

from processing.compiled import Singles
from processing.likelihood.fit import MultipathFit
from processing.likelihood.interference import hann_window
from processing.likelihood.kernels import phasors, steer_along_tracks, turns
from processing.model.arrival import VirtualArray
from processing.model.wave import Wave
from processing.model.wavefront import spread_directions
from processing.search.coherent import GRID_STEP_RAD
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray, SweepArray

_MOST_PRODUCTS, _LEAST_POINTS = 5e8, 256
_MAX_STEP_RAD = 0.2
# A peak is taken to be this many grid steps wide each way, in angle and in delay.
_PEAK_STEPS, _MAX_PEAKS = 4, 64
# The grid and the window leave a wave at least this much of its GLRT statistic.
_GRID_SHARE = 0.45


class Beamformer:
    """Beams at `delays_s`, two to a cell, with the cable's flex and the antennas' response out."""

    def __init__(
        self, array: VirtualArray, sweeps: SweepArray, window: FloatArray | None = None
    ) -> None:
        self._band = band = array.band
        sweeps = sweeps * phasors(-array.cable_s[: len(sweeps)], band.frequencies_hz)
        sweeps /= array.response.astype(np.complex64)
        # Profiles have four bins to a cell, and a beam takes every other one. So each row holds
        # the even bins and then the odd ones, both twice over for the wrap.
        profiles = band.profiles(sweeps, 4, window)
        rows = np.hstack([profiles[:, parity::2] for parity in (0, 0, 1, 1)])
        self._profiles = np.stack([rows.real, rows.imag], axis=1)
        self.delays_s = band.profile_delays_s(4)[::2]

    def magnitudes(self, extra_s: FloatArray, first_column: int, count: int) -> Singles:
        """|Σ points and frequencies| of the beams whose delays at each point are `extra_s`."""
        columns = len(self.delays_s)
        shifts = np.rint(extra_s * (2 * columns / self._band.range_s)).astype(np.intp)
        starts = (shifts & 1) * (2 * columns) + ((shifts >> 1) + first_column) % columns
        totals = np.zeros((len(extra_s), 2, count), np.float32)
        steer_along_tracks(self._profiles, starts, turns(-self._band.carrier_hz * extra_s), totals)
        return np.hypot(totals[:, 0], totals[:, 1])


def beam_peaks(fit: MultipathFit) -> list[Wave]:
    """Plane waves that stand out from the other beams at their delay, plainest first.

    They can lie far under diffuse power, where their tracks show nothing. There are none for an
    array that has too many beams to try.
    """
    band, aperture = fit.array.band, fit.observation.aperture
    step_rad = min(GRID_STEP_RAD / (band.wavenumber_rad_m * aperture.width_m), _MAX_STEP_RAD)
    beam_count = 4 * np.pi / step_rad**2
    points = min(len(fit), int(_MOST_PRODUCTS / (beam_count * len(band.profile_delays_s(2)))))
    if points < min(len(fit), _LEAST_POINTS):
        return []
    directions = spread_directions(step_rad)
    beamformer = Beamformer(fit.array, fit.residual[:points], hann_window(band))
    extra_s = directions @ fit.array.positions_m[:points].T / -SPEED_OF_LIGHT_M_S
    magnitudes = beamformer.magnitudes(extra_s, 0, len(beamformer.delays_s))
    ratios = np.log(2) * (magnitudes / np.maximum(np.median(magnitudes, axis=0), 1e-30)) ** 2
    is_peak = (magnitudes >= np.roll(magnitudes, 1, 1)) & (magnitudes >= np.roll(magnitudes, -1, 1))
    beams, columns = np.nonzero(is_peak & (ratios > _GRID_SHARE * fit.observation.threshold))
    heights, peaks = ratios[beams, columns], list[Wave]()
    while heights.any() and len(peaks) < _MAX_PEAKS:
        beam, column = beams[heights.argmax()], columns[heights.argmax()]
        peaks.append(Wave(directions[beam], 0.0, float(beamformer.delays_s[column])))
        apart_rad = np.linalg.norm(directions[beams] - directions[beam], axis=1)
        heights[(apart_rad < _PEAK_STEPS * step_rad) & (abs(columns - column) < _PEAK_STEPS)] = 0
    return peaks
