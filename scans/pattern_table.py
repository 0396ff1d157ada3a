"""A probe's pattern on a grid of directions, put together from the rows of its file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scans.conventions import ComplexArray, FloatArray, IndexArray
from scans.errors import ToricscanError
from scans.pattern_csv import PatternRows, read_pattern_rows

_DECIMALS = 6
# How far two rows for one direction may differ in field. The two sides of the seam were measured
# a turn apart, and are judged against the peak; any other repeat is judged against itself.
_SEAM_TOLERANCE, _REPEAT_TOLERANCE = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class PatternTable:
    """`gain` is the complex field amplitude, shape (F or 1, E, A), with boresight at (0, 0).

    Each axis rises, not always evenly, and the azimuths lie in [0, 360). The grid may cover only
    part of the sphere. `frequencies_hz` is None where one pattern serves the whole band.
    """

    azimuths_deg: FloatArray
    elevations_deg: FloatArray
    frequencies_hz: FloatArray | None
    gain: ComplexArray
    name: str


def read_pattern_table(path: Path | str) -> PatternTable:
    """From CSV with azimuth_deg, elevation_deg, gain_db, and perhaps phase_deg, frequency_ghz."""
    path = Path(path)
    rows = read_pattern_rows(path)
    if not rows.gain.any():
        raise ToricscanError(f"{path} has a null in every direction; check its gain_db column.")
    wrapped_deg = np.round(rows.azimuths_deg % 360, _DECIMALS) % 360
    frequencies_hz, layer = np.unique(rows.frequencies_hz, return_inverse=True)
    elevations_deg, level = np.unique(rows.elevations_deg.round(_DECIMALS), return_inverse=True)
    ring = layer * len(elevations_deg) + level  # a ring is one elevation at one frequency
    lone = _lone_poles(ring, wrapped_deg, np.flatnonzero(abs(elevations_deg[level]) == 90))
    azimuths_deg = np.unique(np.delete(wrapped_deg, lone))
    if len(azimuths_deg) < 2 or len(elevations_deg) < 2:
        raise ToricscanError(
            f"{path} is a single cut, at one {'azimuth' if len(azimuths_deg) < 2 else 'elevation'}"
            "; give a row for every pair of azimuth and elevation, or use a named pattern."
        )
    shape = len(frequencies_hz), len(elevations_deg), len(azimuths_deg)
    column = np.searchsorted(azimuths_deg, wrapped_deg)
    column[lone] = 0
    cells, gain = _merge_repeats(path, rows, ring * shape[2] + column)

    # Holes are found by counting, since scattered directions would span an enormous grid.
    rings, counts = np.unique(cells // shape[2], return_counts=True)
    poles = np.unique(ring[lone])
    whole = np.union1d(rings[counts == shape[2]], poles)
    if len(whole) < shape[0] * shape[1]:
        holed = _first_absent(whole)
        at_azimuth = _first_absent(cells[cells // shape[2] == holed] % shape[2])
        at_hz = frequencies_hz[holed // shape[1]]
        raise ToricscanError(
            f"{path} has a hole in its grid: no row for azimuth {azimuths_deg[at_azimuth]:g}°, "
            f"elevation {elevations_deg[holed % shape[1]]:g}°"
            f"{f', {at_hz / 1e9:g} GHz' if at_hz else ''}; give a row for every pair of its "
            f"{shape[2]:,} azimuths and {shape[1]:,} elevations."
        )
    grid = np.zeros((shape[0] * shape[1], shape[2]), np.complex128)
    grid.flat[cells] = gain
    grid[poles] = grid[poles, :1]
    band_hz = frequencies_hz if len(frequencies_hz) > 1 else None
    return PatternTable(azimuths_deg, elevations_deg + 0.0, band_hz, grid.reshape(shape), path.name)


def _lone_poles(ring: IndexArray, azimuths_deg: FloatArray, polar: IndexArray) -> IndexArray:
    """Of the rows `polar`, those whose pole is listed at only one azimuth."""
    _, first, pole = np.unique(ring[polar], return_index=True, return_inverse=True)
    spread = pole[azimuths_deg[polar] != azimuths_deg[polar][first][pole]]
    return polar[~np.isin(pole, spread)]


def _merge_repeats(
    path: Path, rows: PatternRows, cell: IndexArray
) -> tuple[IndexArray, ComplexArray]:
    """The grid's cells that have a row, rising, and the mean gain of each."""
    cells, first, which = np.unique(cell, return_index=True, return_inverse=True)
    earlier = first[which]
    allowed = np.where(
        rows.azimuths_deg == rows.azimuths_deg[earlier],
        _REPEAT_TOLERANCE * abs(rows.gain),
        _SEAM_TOLERANCE * abs(rows.gain).max(),
    )
    for row in np.flatnonzero(abs(rows.gain - rows.gain[earlier]) > allowed)[:1]:
        raise ToricscanError(
            f"{path}, lines {rows.lines[earlier[row]]} and {rows.lines[row]} contradict each other "
            f"at azimuth {rows.azimuths_deg[row]:g}°, elevation {rows.elevations_deg[row]:g}°; "
            "keep one polarisation, and tell frequencies apart with a column frequency_ghz."
        )
    sums = np.bincount(which, rows.gain.real) + 1j * np.bincount(which, rows.gain.imag)
    return cells, np.asarray(sums / np.bincount(which), np.complex128)


def _first_absent(rising: IndexArray) -> int:
    return int(np.count_nonzero(rising == np.arange(len(rising))))
