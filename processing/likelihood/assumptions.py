"""What is known of the equipment before a scan is fitted."""

from dataclasses import dataclass, field
from typing import Any

from scans.plan_hardware import RigKind
from scans.probe import Probe


@dataclass(frozen=True, eq=False)
class Assumptions:
    """`calibration` is what a rig file holds, and `rig_kind` is None where the scan names none.

    A rig that `is_real` is never taken for ideal, so its errors count even where no path shows
    them. Without `self_calibration` the rig is ideal, or just as `calibration` has it.
    """

    self_calibration: bool = True
    probe: Probe = field(default_factory=Probe)
    calibration: dict[str, Any] | None = None
    rig_kind: RigKind | None = None
    is_real: bool = False
