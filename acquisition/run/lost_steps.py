"""What a scan does about lost steps: it withdraws the points that are in doubt."""

from acquisition.instruments.controllers import step_wavelengths
from acquisition.planning.rig import Rig
from acquisition.run.journal import Journal
from scans.plan import Plan
from scans.slips import Slip
from scans.storage.reader import Scan
from scans.storage.writer import ScanWriter

_LEAST_SLIP_WAVELENGTHS = 1 / 16
_SWITCH_PLAY_STEPS = 3


def withdraw(slip: Slip, scan: Scan, writer: ScanWriter, journal: Journal) -> str:
    """Returns the sentence that it has recorded."""
    points = writer.mark_doubtful(slip.since_s)
    scan.refresh()
    message = f"The rig has lost steps: {slip.evidence}."
    if len(points):
        message += (
            f" The data are in doubt from point {points[0]} on: the {len(points):,} sweeps that "
            f"followed the first {scan.points_measured:,}. The file keeps them, and no "
            "estimate uses them."
        )
    journal.record("lost-steps", message, int(points[0]) if len(points) else None)
    return message


def slip_at_switches(plan: Plan, errors: dict[str, float], rig: Rig, homed_s: float) -> Slip | None:
    """`errors` are those of the counts, in mm or degrees, since the homing at `homed_s`."""
    for axis in rig.axes:
        counts = abs(errors.get(axis.name, 0.0) * axis.counts_per_unit)
        if (
            axis.described
            and counts > _SWITCH_PLAY_STEPS
            and step_wavelengths(plan, axis.described, counts) > _LEAST_SLIP_WAVELENGTHS
        ):
            error = axis.show(abs(errors[axis.name]))
            return Slip(
                homed_s, f"the axis {axis.name} met its home switch {error} from where it should"
            )
    return None
