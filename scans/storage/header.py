"""What is fixed when a scan file is created."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, get_args

import h5py
import numpy as np

from scans.conventions import ComplexArray, FloatArray, software_version
from scans.geometry import GEOMETRIES, MAX_POINTS, Geometry
from scans.pattern_csv import MAX_PATTERN_ROWS
from scans.pattern_table import PatternTable
from scans.plan import MAX_FREQUENCIES, Plan
from scans.plan_file import validate_plan
from scans.probe import PROBE_NAMES, Facing, Probe
from scans.storage.layout import FORMAT_NAME, FORMAT_VERSION

Source = Literal["measured", "simulated", "synthesized", "imported"]


@dataclass(frozen=True, eq=False)
class ScanHeader:
    """Points, frequencies and provenance.

    `source` is "simulated" for a run through simulated instruments, and "synthesized" for a
    scene written directly. `instruments` holds identities and read-back settings as plain JSON
    values. `through` is a back-to-back sweep on the scan's own frequencies. `probe` and
    `rig_calibration` are copies of what the plan names, so that the scan needs no other file.
    """

    positions_m: FloatArray
    frequencies_hz: FloatArray
    source: Source
    geometry: Geometry | None = None
    plan_tables: dict[str, Any] | None = None
    instruments: dict[str, Any] = field(default_factory=dict)
    title: str = ""
    notes: str = ""
    parameter: str = "S21"
    axis_names: tuple[str, ...] = ()
    through: ComplexArray | None = None
    cable_delay_ns: float = 0.0
    created_utc: str = field(default_factory=lambda: datetime.now(UTC).isoformat("T", "seconds"))
    software_version: str = field(default_factory=software_version)
    probe: Probe | None = None
    rig_calibration: dict[str, Any] | None = None

    @classmethod
    def from_plan(cls, plan: Plan, source: Source, **fields: Any) -> "ScanHeader":
        """The header of a scan of `plan`; `fields` add to it, or replace what it says."""
        planned: dict[str, Any] = {
            "positions_m": plan.geometry.positions_m(),
            "frequencies_hz": plan.sweep.frequencies_hz(),
            "geometry": plan.geometry,
            "plan_tables": plan.model_dump(exclude_none=True),
            "title": plan.title,
            "notes": plan.notes,
            "probe": plan.probe and plan.probe.load(),
            "rig_calibration": plan.calibration.load_rig(),
        }
        return cls(source=source, **(planned | fields))

    @property
    def plan(self) -> Plan | None:
        """Validated only on request, so that reading sweeps never depends on the plan's rules."""
        if self.plan_tables is None:
            return None
        plan = validate_plan(self.plan_tables, "The plan stored in the scan")
        if plan.probe and self.probe and isinstance(self.probe.pattern, PatternTable):
            return plan.model_copy(update={"probe": plan.probe.stored_as(self.probe)})
        return plan


_TEXTS = ("source", "title", "notes", "parameter", "created_utc", "software_version")
_PATTERN_AXES = ("frequencies_hz", "elevations_deg", "azimuths_deg")


def write_header(file: h5py.File, header: ScanHeader) -> None:
    file.attrs["format"] = FORMAT_NAME
    file.attrs["format_version"] = FORMAT_VERSION
    for name in _TEXTS:
        file.attrs[name] = _storable(getattr(header, name))
    geometry = header.geometry and {"kind": header.geometry.kind, **header.geometry.model_dump()}
    for name, value in (
        ("geometry", geometry),
        ("plan", header.plan_tables),
        ("instruments", header.instruments),
        ("axis_names", header.axis_names),
    ):
        file.attrs[name] = json.dumps(value, default=str)
    file["positions_m"] = np.asarray(header.positions_m, "<f8")
    file["frequencies_hz"] = np.asarray(header.frequencies_hz, "<f8")
    calibration = file.create_group("calibration")
    calibration.attrs["cable_delay_ns"] = float(header.cable_delay_ns)
    if header.through is not None:
        calibration["through"] = np.asarray(header.through, "<c16")
    if header.rig_calibration is not None:
        calibration["rig"] = json.dumps(header.rig_calibration)
    if header.probe is not None:
        _write_probe(file.create_group("probe"), header.probe)


def read_header(file: h5py.File) -> ScanHeader:
    """Raises what h5py raises, or ValueError, where the file is damaged."""
    positions, frequencies = file["positions_m"], file["frequencies_hz"]
    check_sizes(positions.shape, frequencies.shape)
    geometry = json.loads(file.attrs["geometry"])
    calibration = file["calibration"]
    through = calibration.get("through")
    if through is not None and through.shape != frequencies.shape:
        raise ValueError("the calibration does not match the frequencies")
    texts: dict[str, Any] = {name: str(file.attrs[name]) for name in _TEXTS}
    header = ScanHeader(
        positions_m=np.asarray(positions, np.float64),
        frequencies_hz=np.asarray(frequencies, np.float64),
        geometry=geometry and GEOMETRIES[geometry.pop("kind")].model_validate(geometry),
        plan_tables=json.loads(file.attrs["plan"]),
        instruments=json.loads(file.attrs["instruments"]),
        axis_names=tuple(json.loads(file.attrs["axis_names"])),
        through=None if through is None else np.asarray(through, np.complex128),
        cable_delay_ns=float(calibration.attrs["cable_delay_ns"]),
        probe=_read_probe(file["probe"]) if "probe" in file else None,
        rig_calibration=json.loads(calibration["rig"][()]) if "rig" in calibration else None,
        **texts,
    )
    if not (isinstance(header.instruments, dict) and isinstance(header.plan_tables, dict | None)):
        raise ValueError("the plan and the instruments must be JSON objects")
    if not isinstance(header.rig_calibration, dict | None):
        raise ValueError("the rig calibration must be a JSON object")
    check_values(header)
    return header


def _storable(text: str) -> str:
    """HDF5 strings hold neither NUL nor the surrogates of an undecodable file name."""
    return text.replace("\0", " ").encode(errors="replace").decode()


def _write_probe(group: h5py.Group, probe: Probe) -> None:
    pattern = probe.pattern
    group.attrs["facing"] = probe.facing
    group.attrs["pattern"] = _storable(pattern if isinstance(pattern, str) else pattern.name)
    if isinstance(pattern, PatternTable):
        group["gain"] = np.asarray(pattern.gain, "<c16")
        for name in _PATTERN_AXES:
            if (axis := getattr(pattern, name)) is not None:
                group[name] = np.asarray(axis, "<f8")


def _read_probe(group: h5py.Group) -> Probe:
    name, facing = str(group.attrs["pattern"]), group.attrs["facing"]
    if facing not in get_args(Facing) or not ("gain" in group or name in PROBE_NAMES):
        raise ValueError(f"the probe {name!r}, facing {facing!r}, is unknown")
    if "gain" not in group:
        return Probe(name, facing)
    gain = group["gain"]
    shapes = [group[axis].shape if axis in group else (1,) for axis in _PATTERN_AXES]
    if shapes != [(count,) for count in gain.shape] or not 0 < gain.size <= 3 * MAX_PATTERN_ROWS:
        raise ValueError("the probe's pattern does not match its grid")
    table = PatternTable(
        np.asarray(group["azimuths_deg"], np.float64),
        np.asarray(group["elevations_deg"], np.float64),
        np.asarray(group["frequencies_hz"], np.float64) if "frequencies_hz" in group else None,
        np.asarray(gain, np.complex128),
        name,
    )
    rising = all((np.diff(group[axis]) > 0).all() for axis in _PATTERN_AXES if axis in group)
    if not (rising and np.isfinite(table.gain).all()):
        raise ValueError("the probe's pattern needs rising axes and finite gains")
    return Probe(table, facing)


def check_values(header: ScanHeader) -> None:
    """Raises ValueError for numbers that would turn every result into NaN."""
    for name in ("positions_m", "frequencies_hz", "cable_delay_ns"):
        if not np.isfinite(getattr(header, name)).all():
            raise ValueError(f"{name} holds a value that is not a finite number")


def check_sizes(positions_shape: tuple[int, ...], frequencies_shape: tuple[int, ...]) -> None:
    """Raises ValueError unless these shapes can be those of a scan."""
    if positions_shape[1:] != (3,) or len(frequencies_shape) != 1:
        raise ValueError("positions must have shape (N, 3), and frequencies (K)")
    for name, count, limit in (
        ("points", positions_shape[0], MAX_POINTS),
        ("frequencies", frequencies_shape[0], MAX_FREQUENCIES),
    ):
        if not 1 <= count <= limit:
            raise ValueError(f"a scan holds 1 to {limit:,} {name}, and this has {count:,}")
