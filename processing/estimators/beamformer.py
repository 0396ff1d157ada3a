"""Delay-and-sum beams."""

import numpy as np
from numba import types

from processing.compiled import F32, INDEX, Singles, compiled, reads, writes
from processing.likelihood.kernels import turns
from processing.model.arrival import VirtualArray
from scans.conventions import FloatArray, IndexArray, SweepArray


class Beamformer:
    """Beams at `delays_s`, two to a cell, with the cable's flex and the antennas' response out."""

    def __init__(self, array: VirtualArray, sweeps: SweepArray) -> None:
        self._band = band = array.band
        sweeps = sweeps * turns(np.outer(-array.cable_s, band.frequencies_hz))
        sweeps /= array.response.astype(np.complex64)
        # Profiles have four bins to a cell, and a beam takes every other one. So each row holds
        # the even bins and then the odd ones, both twice over for the wrap.
        profiles = band.profiles(sweeps, 4)
        rows = np.hstack([profiles[:, parity::2] for parity in (0, 0, 1, 1)])
        self._profiles = np.stack([rows.real, rows.imag], axis=1)
        self.delays_s = band.profile_delays_s(4)[::2]

    def magnitudes(self, extra_s: FloatArray, first_column: int, count: int) -> Singles:
        """|Σ points and frequencies| of the beams whose delays at each point are `extra_s`."""
        columns = len(self.delays_s)
        shifts = np.rint(extra_s * (2 * columns / self._band.range_s)).astype(np.intp)
        starts = (shifts & 1) * (2 * columns) + ((shifts >> 1) + first_column) % columns
        totals = np.zeros((len(extra_s), 2, count), np.float32)
        _steer_along_tracks(self._profiles, starts, turns(-self._band.carrier_hz * extra_s), totals)
        return np.hypot(totals[:, 0], totals[:, 1])


@compiled(reads(F32, 3), reads(INDEX, 2), reads(types.complex64, 2), writes(F32, 3))
def _steer_along_tracks(
    profiles: Singles, starts: IndexArray, weights: SweepArray, totals: Singles
) -> None:
    """totals[track, t] += Σ weights × profiles[row, starts[track, row] + t], in two parts."""
    length = totals.shape[2]
    for first in range(0, len(profiles), 16):
        for track in range(len(starts)):
            total_re, total_im = totals[track, 0], totals[track, 1]
            for row in range(first, min(first + 16, len(profiles))):
                start, weight = starts[track, row], weights[track, row]
                real, imag = profiles[row, 0, start:], profiles[row, 1, start:]
                for t in range(length):
                    total_re[t] += weight.real * real[t] - weight.imag * imag[t]
                    total_im[t] += weight.real * imag[t] + weight.imag * real[t]
