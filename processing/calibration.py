"""Corrections, applied to raw sweeps as they are read."""

import numpy as np

from processing.sweeps import Sweeps
from scans.conventions import IndexArray, SweepArray
from scans.storage.reader import Scan, take_rows


def stored_sweeps(scan: Scan, *, raw: bool = False) -> Sweeps:
    """Every point of `scan`, measured or not, with its corrections applied unless `raw`."""
    header = scan.header
    gain = np.exp(2j * np.pi * scan.frequencies_hz * header.cable_delay_ns * 1e-9)
    if header.through is not None:
        gain /= header.through
    corrected = not raw and bool(describe_corrections(scan))

    def read(points: IndexArray) -> SweepArray:
        sweeps = take_rows(scan.s21, points)
        return sweeps * gain.astype(np.complex64) if corrected else sweeps

    return Sweeps(scan.positions_m, scan.frequencies_hz, read, scan.geometry)


def describe_corrections(scan: Scan) -> list[str]:
    """A phrase for each correction that `stored_sweeps` applies."""
    phrases = []
    if scan.header.through is not None:
        phrases.append("divided by the back-to-back reference sweep")
    if scan.header.cable_delay_ns:
        phrases.append(f"{scan.header.cable_delay_ns:g} ns of cable delay removed")
    return phrases
