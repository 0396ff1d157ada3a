"""Angle–delay diagrams by matched filtering, which hold for sparse and partial scans too.

A beam is too narrow to search all of the other angle. So each diagram is a cut through the path
that is taken next, focused at its distance, and each later path is drawn from a cut of its own.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from processing.data.sweeps import Sweeps
from processing.estimators.beamformer import Beamformer
from processing.likelihood.assumptions import Assumptions
from processing.likelihood.measurement import Channel
from processing.likelihood.subtraction import less_waves
from processing.model.wave import Wave
from processing.model.wavefront import Wavefront
from processing.results.diagram import Diagram, Step, decibels
from scans.conventions import FloatArray, direction_angles_deg, unit_direction

_POINTS, _LEAST_POINTS, _MOST_VALUES = 1536, 256, 1 << 20
_ROW_DEG = 0.5
_BEAM_STEP_RAD = 1.2
_MAX_BEAMS_PER_ROW = 8
# Rows are steered in blocks, so that a long sweep takes no more memory.
_COLUMNS_PER_BLOCK, _MOST_BLOCKS = 500, 120
_PATCH_ROWS, _PATCH_COLUMNS = 12, 8

Angle = Literal["azimuth", "elevation"]


def matched_filter_step(
    sweeps: Sweeps, waves: Sequence[Wave], index: int, assumed: Assumptions | None = None
) -> Step:
    """The diagrams left by subtracting the first `index` of `waves`, seen from the origin.

    The rig is as `assumed.calibration` has it.
    """
    channel = Channel(sweeps, assumed)
    beams = _Beams(channel, less_waves(channel, waves[:index], channel.prior_rig))
    horizon = Wave(np.array([1.0, 0.0, 0.0]), 0.0, 0.0)
    through = waves[min(index, len(waves) - 1)] if waves else horizon
    later = waves[index + 1 :]
    return Step(
        beams.diagram("azimuth", through, later),
        beams.diagram("elevation", through, later),
        subtracted=tuple(range(index)),
        path=index if index < len(waves) else None,
    )


class _Beams:
    def __init__(self, channel: Channel, left: Sweeps) -> None:
        self._band = band = channel.band
        points = channel.order[: np.clip(_MOST_VALUES // len(band), _LEAST_POINTS, _POINTS)]
        array = channel.array(points, channel.prior_rig)
        self._positions_m = array.positions_m + array.centre_m
        self._beamformer = Beamformer(array, left.read(points))
        self._delays_s = self._beamformer.delays_s
        step_rad = _BEAM_STEP_RAD / (band.wavenumber_rad_m * channel.aperture.width_m)
        affordable = _MAX_BEAMS_PER_ROW * _MOST_VALUES // (len(points) * len(band))
        wanted = int(np.radians(_ROW_DEG) / step_rad) + 1
        self._beams_per_row = max(min(wanted, affordable, _MAX_BEAMS_PER_ROW), 1)

    def diagram(self, angle: Angle, through: Wave, later: Sequence[Wave]) -> Diagram:
        is_azimuth = angle == "azimuth"
        first_deg, end_deg = (0.0, 360.0) if is_azimuth else (-90.0, 90.1)
        angles_deg = np.arange(first_deg, end_deg, _ROW_DEG)
        columns = len(self._delays_s)
        blocks = np.array_split(angles_deg, min(1 + columns // _COLUMNS_PER_BLOCK, _MOST_BLOCKS))
        magnitude = np.vstack([self._cut(angle, through, rows, 0, columns) for rows in blocks])
        for wave in later:
            own_deg = direction_angles_deg(wave.direction)[0 if is_azimuth else 1]
            rows = round((own_deg - angles_deg[0]) / _ROW_DEG)
            rows = rows + np.arange(-_PATCH_ROWS, _PATCH_ROWS + 1)
            rows = rows % len(angles_deg) if is_azimuth else rows.clip(0, len(angles_deg) - 1)
            count = min(2 * _PATCH_COLUMNS + 1, columns)
            middle = round((wave.delay_s - self._delays_s[0]) / self._band.range_s * columns)
            first = middle - count // 2
            patch = np.ix_(rows, (first + np.arange(count)) % columns)
            own_cut = self._cut(angle, wave, angles_deg[rows], first, count)
            magnitude[patch] = np.maximum(magnitude[patch], own_cut)
        return Diagram(
            "matched-filter", angle, angles_deg, self._delays_s * 1e9, decibels(magnitude)
        )

    def _cut(
        self, angle: Angle, wave: Wave, rows_deg: FloatArray, first_column: int, count: int
    ) -> np.ndarray:
        """The strongest beam of each row, at the other angle and the curvature of `wave`."""
        within_row = (np.arange(self._beams_per_row) + 0.5) / self._beams_per_row - 0.5
        swept_deg = (rows_deg[:, None] + _ROW_DEG * within_row).ravel()
        azimuth_deg, elevation_deg = direction_angles_deg(wave.direction)
        angles_deg = (swept_deg, elevation_deg) if angle == "azimuth" else (azimuth_deg, swept_deg)
        front = Wavefront(self._positions_m, unit_direction(*angles_deg), wave.curvature_per_m)
        magnitude = self._beamformer.magnitudes(front.extra_s, first_column, count)
        magnitude /= len(self._band) * front.gain.sum(axis=1, keepdims=True)
        return magnitude.reshape(len(rows_deg), -1, count).max(axis=1)
