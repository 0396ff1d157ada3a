"""Begin or resume a scan. Whatever can be refused is refused before the first move."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.instruments.controllers import controller_warnings
from acquisition.instruments.motion_system import MotionSystem
from acquisition.instruments.vna_session import VnaSession, changed_settings
from acquisition.planning.order import visiting_order
from acquisition.planning.preflight import duration_s, planned_sweep_s, preflight, show_duration
from acquisition.planning.rig import Rig
from acquisition.planning.trajectory import Trajectory
from acquisition.run.journal import Journal, Listener
from acquisition.run.loop import ChangedError, Progress, ScanLoop
from scans.conventions import BoolArray
from scans.errors import ToricscanError
from scans.frequency_grid import same_grid, show_grid
from scans.plan import Plan
from scans.storage.creation import check_room, create_scan, scan_file_bytes
from scans.storage.header import ScanHeader, Source
from scans.storage.reader import Scan
from scans.storage.writer import ScanWriter
from scans.through import load_through

Confirm = Callable[[str], bool]


@dataclass(frozen=True)
class Operator:
    """Whoever runs the scan. `confirm` is asked before the first move; None cannot be asked."""

    confirm: Confirm | None
    progress: Progress | None = None
    on_start: Callable[[Path], object] | None = None
    on_event: Listener | None = None

    def must_be_present(self) -> Confirm:
        if self.confirm is None:
            raise ToricscanError(
                "This would move a real rig, and there is nobody to ask; run it in a terminal, or "
                "add --yes (in Python, confirm=True)."
            )
        return self.confirm

    def must_agree(self, question: str) -> None:
        if not self.must_be_present()(question):
            raise ToricscanError("Not confirmed, so nothing was moved.")


@dataclass(frozen=True)
class Bench:
    """Connected instruments, what they say of themselves, and what is amiss."""

    vna: VnaSession
    motion: MotionSystem
    instruments: dict[str, Any]
    warnings: list[str]


@contextmanager
def connected(plan: Plan, rig: Rig) -> Iterator[Bench]:
    """Moves nothing. On leaving, the analyzer is given back as it was found."""
    with closing(MotionSystem(rig)) as motion, closing(VnaSession(plan)) as vna:
        # If another scan holds the rig, this fails before that scan's analyzer is disturbed.
        infos = motion.connect()
        vna.configure()
        warnings = vna.warnings()
        for (_, axes), info in zip(plan.positioner.controllers(), infos, strict=True):
            warnings += controller_warnings(plan, axes, info)
        positioners = [{"identity": info.identity} for info in infos]
        yield Bench(vna, motion, {"analyzer": vna.record(), "positioners": positioners}, warnings)


def checked_trajectory(plan: Plan, measured: BoolArray | None = None) -> Trajectory:
    rig = Rig(plan, load_own_drivers=True)
    trajectory = Trajectory.of(plan, rig, visiting_order(rig, plan.acquisition.order), measured)
    preflight(trajectory)
    return trajectory


def begin(plan: Plan, recorded: Plan, source: Source, path: Path, operator: Operator) -> None:
    """Measure `plan` into a new file, which keeps `recorded` as its plan."""
    trajectory = checked_trajectory(plan)
    rig, slots = trajectory.rig, trajectory.reference_slots
    check_room(path, scan_file_bytes(plan.geometry.point_count, plan.sweep.points, slots))
    load_through(plan, plan.sweep.frequencies_hz())
    operator.must_be_present()
    journal = Journal(operator.on_event)
    with connected(plan, rig) as bench:
        frequencies_hz = bench.vna.settings.frequencies_hz
        header = ScanHeader.from_plan(
            recorded,
            source,
            frequencies_hz=frequencies_hz,
            instruments=bench.instruments,
            parameter=plan.analyzer.parameter,
            axis_names=tuple(f"{axis.name}_{axis.unit}" for axis in rig.axes),
            through=load_through(plan, frequencies_hz),
            cable_delay_ns=plan.calibration.cable_delay_ns,
        )
        _ask(plan, trajectory, bench, journal, operator)
        with create_scan(path, header, slots) as writer:
            del header  # its positions are the largest thing that a long scan holds
            journal.attach(writer)
            points, order = len(trajectory.points), plan.acquisition.order
            journal.record("started", f"Measuring {points:,} points in the {order} order.")
            _run(
                ScanLoop(plan.acquisition, bench.vna, bench.motion, writer, journal),
                trajectory,
                writer,
                operator,
            )


def resume(plan: Plan, writer: ScanWriter, operator: Operator, *, accept_change: bool) -> None:
    """Measure the points of the writer's scan that are missing or torn."""
    scan = Scan(writer.path)
    intact, torn = scan.intact_and_torn()
    trajectory = checked_trajectory(plan, intact)
    operator.must_be_present()
    journal = Journal(operator.on_event)
    with connected(plan, trajectory.rig) as bench:
        frequencies_hz = bench.vna.settings.frequencies_hz
        if not same_grid(frequencies_hz, scan.frequencies_hz):
            raise ToricscanError(
                f"The scan has {show_grid(scan.frequencies_hz)}, and the analyzer now gives "
                f"{show_grid(frequencies_hz)}; use the analyzer that began the scan."
            )
        if changes := _changed_instruments(scan.header.instruments, bench.instruments):
            if not accept_change:
                raise ChangedError(changes)
            journal.record("warning", changes)
        _ask(plan, trajectory, bench, journal, operator)
        journal.attach(writer)
        journal.record("resumed", f"Measuring the last {len(trajectory.points):,} points.")
        for point in torn.tolist():
            writer.mark_pending(point)
        if len(torn):
            message = f"Sweeps that fail their checksum are measured again: {len(torn):,}."
            journal.record("torn", message, int(torn[0]))
        scan.close()
        loop = ScanLoop(
            plan.acquisition,
            bench.vna,
            bench.motion,
            writer,
            journal,
            accept_change=accept_change,
        )
        _run(loop, trajectory, writer, operator)


def _changed_instruments(before: dict[str, Any], now: dict[str, Any]) -> str:
    changes = [
        f"the analyzer's {change}"
        for change in changed_settings(before.get("analyzer", {}), now["analyzer"])
    ]
    if before.get("positioners") != now["positioners"]:
        old, new = ([p["identity"] for p in i.get("positioners", [])] for i in (before, now))
        changes.append(f"the positioner was {old} and is now {new}")
    return f"Since the scan began, {'; '.join(changes)}." if changes else ""


def _ask(
    plan: Plan, trajectory: Trajectory, bench: Bench, journal: Journal, operator: Operator
) -> None:
    for warning in bench.warnings:
        journal.record("warning", warning)
    axes = trajectory.rig.axes
    lines = [f"Analyzer: {bench.vna.identity}"]
    lines += [f"Positioner: {found['identity']}" for found in bench.instruments["positioners"]]
    for axis in axes:
        if axis.described is None:
            lines.append(f"The axis {axis.name} must have been set to {axis.show(axis.home)}.")
        elif not axis.homes:
            lines.append(f"The axis {axis.name} is not homed: its controller's count must be true.")
    if homing := [axes[n].name for n in trajectory.rig.homing_order]:
        lines.append(f"The rig will home {', then '.join(homing)}, from wherever it stands.")
    sweep_s = bench.vna.settings.sweep_time_s or planned_sweep_s(plan)
    lines.append(
        f"{len(trajectory.points):,} points at {bench.vna.settings.power_dbm:g} dBm will take "
        f"about {show_duration(duration_s(trajectory, sweep_s))}. Is the chamber clear?"
    )
    operator.must_agree("\n".join(lines))


def _run(loop: ScanLoop, trajectory: Trajectory, writer: ScanWriter, operator: Operator) -> None:
    if operator.on_start is not None:
        operator.on_start(writer.path)
    loop.run(trajectory, operator.progress or (lambda done, total: None))
