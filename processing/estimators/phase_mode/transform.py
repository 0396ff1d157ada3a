"""From rings of sweeps to phase modes, and on to angle–delay diagrams: eqs. (13) to (25)."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import fft

from processing.estimators.phase_mode.fields import Field
from processing.estimators.phase_mode.filters import add_filtered, mode_numbers
from processing.results.diagram import Diagram, decibels
from processing.threads import in_threads
from scans.conventions import ComplexArray, FloatArray, IndexArray, SweepArray
from scans.geometry import CircularRings, Torus, nearest_step

_BATCHES = 16


def azimuth_modes(
    field: Field, mode_count: int, ring_weights: FloatArray | None = None
) -> ComplexArray:
    """H of eq. (17), shape (M, K). The weights are scaled to sum to one."""
    geometry = field.geometry
    if not isinstance(geometry, CircularRings):
        return _uneven_ring_modes(field, mode_count)
    steps, radii_m = np.arange(geometry.shape[0]), geometry.ring_radii_m()
    weights = np.ones(len(radii_m)) if ring_weights is None else ring_weights
    weights = weights / weights.sum()

    def spectrum(rings: IndexArray, total: SweepArray) -> SweepArray:
        # Rings of one radius share a filter, so they are summed before the transform.
        total.fill(0)
        for ring in rings:
            field.add(total, steps, ring, weights[ring])
        return _mode_spectrum(total)

    used = np.flatnonzero(weights)
    modes = _filtered_sum(field, spectrum, used, radii_m, mode_count)
    return _turned(modes, geometry.azimuth_offset_deg)


def tube_modes(field: Field, azimuth_deg: float, mode_count: int) -> ComplexArray:
    """H of eq. (25), for the tube ring nearest to this azimuth."""
    torus, step = _tube(field, azimuth_deg)
    ring = field.at(step, np.arange(torus.shape[1]))
    modes = ring_modes(ring, torus.minor_radius_m, field.frequencies_hz, mode_count)
    return _turned(modes, torus.tube_offset_deg)


def tube_diagram(field: Field, azimuth_deg: float, mode_count: int) -> Diagram:
    torus, step = _tube(field, azimuth_deg)
    centre_m = torus.major_radius_m * complex(np.exp(1j * torus.azimuths_rad()[step]))
    modes = tube_modes(field, azimuth_deg, mode_count)
    return mode_diagram(modes, field.frequencies_hz, "theta", (centre_m.real, centre_m.imag, 0.0))


def ring_modes(
    ring: SweepArray, radius_m: float, frequencies_hz: FloatArray, mode_count: int
) -> ComplexArray:
    """Eqs. (13) and (15) for one circle of evenly spaced sweeps, the first at an angle of zero."""
    modes = np.zeros((mode_count, len(frequencies_hz)), np.complex128)
    add_filtered(modes, _mode_spectrum(ring.copy()), radius_m, frequencies_hz)
    return modes


def mode_diagram(
    modes: ComplexArray,
    frequencies_hz: FloatArray,
    angle: Literal["azimuth", "theta"] = "azimuth",
    centre_m: tuple[float, float, float] = (0.0, 0.0, 0.0),
    oversampling: tuple[int, int] = (1, 1),
) -> Diagram:
    """Eq. (19), for evenly spaced frequencies. A wave in the ring's plane peaks near its power."""
    rows, columns = np.multiply(modes.shape, oversampling)
    upwards = modes[:, np.argsort(frequencies_hz)] / modes.size
    image = fft.ifft(fft.fft(upwards, rows, axis=0), columns, axis=1, norm="forward")
    wrap_ns = 1e9 * (len(frequencies_hz) - 1) / np.ptp(frequencies_hz)
    angles_deg, delays_ns = 360 * np.arange(rows) / rows, wrap_ns * np.arange(columns) / columns
    return Diagram("phase-mode", angle, angles_deg, delays_ns, decibels(image), centre_m)


def _mode_spectrum(scratch: SweepArray) -> SweepArray:
    # Eq. (13) is an inverse transform: a forward one would mirror the angle.
    return fft.ifft(scratch, axis=0, overwrite_x=True)


def _turned(modes: ComplexArray, offset_deg: float) -> ComplexArray:
    return modes * np.exp(1j * np.radians(offset_deg) * mode_numbers(len(modes)))[:, None]


def _tube(field: Field, azimuth_deg: float) -> tuple[Torus, int]:
    torus = field.geometry
    assert isinstance(torus, Torus)
    steps = nearest_step(np.radians([azimuth_deg]), torus.shape[0], torus.azimuth_offset_deg)
    return torus, int(steps[0])


def _uneven_ring_modes(field: Field, mode_count: int) -> ComplexArray:
    """Each sample gets the filter of its own distance from the centre, and its own polar angle."""
    x, y, _ = field.geometry.positions_m().T
    numbers = fft.ifftshift(mode_numbers(mode_count))

    def spectrum(steps: IndexArray, _: SweepArray) -> SweepArray:
        basis = np.exp(1j * np.outer(numbers, np.arctan2(y[steps], x[steps]))) / len(x)
        return basis.astype(np.complex64) @ field.at(steps, 0)

    every = np.arange(len(x))
    return _filtered_sum(field, spectrum, every, np.hypot(x, y), mode_count)


def _filtered_sum(
    field: Field,
    spectrum: Callable[[IndexArray, SweepArray], SweepArray],
    members: IndexArray,
    radii_m: FloatArray,
    mode_count: int,
) -> ComplexArray:
    """Σ W × spectrum, over the groups of `members` that have one radius.

    `spectrum` is given a group, and room for one ring's sweeps.
    """
    frequencies_hz = field.frequencies_hz
    members = members[np.argsort(radii_m[members])]
    groups = np.split(members, np.flatnonzero(np.diff(radii_m[members]) > 1e-12) + 1)

    def batch_sum(batch: list[IndexArray]) -> ComplexArray:
        total = np.zeros((mode_count, len(frequencies_hz)), np.complex128)
        room = np.empty((field.geometry.shape[0], len(frequencies_hz)), np.complex64)
        for group in batch:
            add_filtered(total, spectrum(group, room), radii_m[group[0]], frequencies_hz)
        return total

    size = -(-len(groups) // _BATCHES)
    sums = in_threads(batch_sum, (groups[i : i + size] for i in range(0, len(groups), size)))
    return sum(sums, start=next(sums))
