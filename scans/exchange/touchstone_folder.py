"""Write a folder with one Touchstone file a point, and a table of their positions."""

from pathlib import Path

from scans.exchange.position_table import write_position_table
from scans.exchange.source import ForeignScan
from scans.exchange.touchstone import write_touchstone

TABLE_NAME = "positions.csv"


def write_folder(folder: Path, scan: ForeignScan, comment: str) -> None:
    digits = len(str(len(scan.positions_m)))
    names = [f"point_{number:0{digits}}.s2p" for number in range(1, len(scan.positions_m) + 1)]
    sweeps = (sweep for block in scan.blocks for sweep in block)
    for name, sweep in zip(names, sweeps, strict=True):
        write_touchstone(folder / name, scan.frequencies_hz, sweep, comment)
    write_position_table(folder / TABLE_NAME, names, scan.positions_m)
