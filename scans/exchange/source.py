"""What the user says about a foreign scan, and what a reader makes of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from scans.conventions import FloatArray
from scans.plan import Plan

BLOCK_BYTES = 1 << 24
MAX_SWEEP_BYTES = 100_000_000_000


@dataclass(frozen=True)
class ImportOptions:
    """The flags of `toricscan import`."""

    positions: Path | None = None
    plan: Plan | None = None
    parameter: str = "S21"
    s21_name: str | None = None
    positions_name: str | None = None
    frequencies_name: str | None = None
    position_unit: str | None = None
    frequency_unit: str | None = None
    axes: str | None = None
    conjugate: bool = False
    centre: bool = False


@dataclass(frozen=True, eq=False)
class ForeignScan:
    """`blocks` reads the sweeps as it is iterated: consecutive (n, K) arrays, in point order."""

    positions_m: FloatArray
    frequencies_hz: FloatArray
    blocks: Iterable[NDArray[Any]]
    warnings: list[str] = field(default_factory=list)


def rows_per_block(frequencies: int) -> int:
    return max(1, BLOCK_BYTES // (16 * frequencies))
