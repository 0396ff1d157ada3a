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
    parameter: str | None = None
    s21_name: str | None = None
    positions_name: str | None = None
    frequencies_name: str | None = None
    position_unit: str | None = None
    frequency_unit: str | None = None
    axes: str | None = None
    conjugate: bool = False
    centre: bool = False
    form: str | None = None
    coordinates: str | None = None
    angle_unit: str | None = None
    radius_m: float | None = None
    band_ghz: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    """Positions, shape (..., 3), and words for where they came from."""

    positions_m: FloatArray
    source: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class FrequencyList:
    """Frequencies, and words for where they came from."""

    frequencies_hz: FloatArray
    source: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class SweepBlocks:
    """Sweeps, and words for where they came from and in what form."""

    blocks: Iterable[NDArray[Any]]
    parameter: str
    source: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class ForeignScan:
    """`blocks` reads the sweeps as it is iterated: consecutive (n, K) arrays, in point order."""

    positions_m: FloatArray
    frequencies_hz: FloatArray
    blocks: Iterable[NDArray[Any]]
    warnings: list[str] = field(default_factory=list)
    parameter: str = "S21"
    sources: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, placement: Placement, band: FrequencyList, sweeps: SweepBlocks) -> "ForeignScan":
        return cls(
            placement.positions_m.reshape(-1, 3),
            band.frequencies_hz,
            sweeps.blocks,
            band.warnings + placement.warnings + sweeps.warnings,
            sweeps.parameter,
            {"positions": placement.source, "frequencies": band.source, "sweeps": sweeps.source},
        )


def rows_per_block(frequencies: int) -> int:
    return max(1, BLOCK_BYTES // (16 * frequencies))
