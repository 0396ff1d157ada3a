"""Scan files of known waves, for the window and the report to show."""

import numpy as np

from scans.recognition import recognise_geometry
from scans.storage.creation import create_scan
from scans.storage.header import ScanHeader
from support.waves import Wave, sweeps_of, torus

BAND_HZ = 28e9 + 25e6 * np.arange(80)
WAVES = [Wave(40, 10, 12, 1e-3), Wave(200, -20, 25, 5e-4)]
MARKUP = "<b>Lab</b> & $\\frac{a$ <img src=x> [*]"
SCRIPT = "<script>alert(1)</script> &amp; $x_$"


def store(path, positions_m, waves=WAVES, band_hz=BAND_HZ, *, points=None, spoil=None, **header):
    """Write the waves' sweeps, or only those of `points`. `spoil(sweeps)` may alter them first."""
    sweeps = sweeps_of(waves, positions_m, band_hz, noise_db=-80)
    if spoil:
        spoil(sweeps)
    geometry = recognise_geometry(positions_m)
    with create_scan(
        path, ScanHeader(positions_m, band_hz, "imported", geometry, **header)
    ) as file:
        if points is None:
            file.write_block(0, sweeps)
        else:
            for point in points:
                file.write_block(point, sweeps[point : point + 1])
    return path


def sparse_torus():
    return torus(12)


def dense_torus():
    """Small enough for 48 × 48 points to suit the phase-mode method."""
    return torus(48, 0.024, 0.012)


def circle():
    angles = 2 * np.pi * np.arange(120) / 120
    return 0.06 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]


def lattice(*counts):
    axes = [0.005 * (np.arange(count) - (count - 1) / 2) for count in counts]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def cloud():
    return np.random.default_rng(0).normal(0, 0.05, (150, 3))
