"""What a study reads off the diagram of a wave whose truth it knows."""

from dataclasses import dataclass

from processing.estimators.phase_mode.candidates import delay_reach_ns
from processing.estimators.phase_mode.transform import azimuth_modes, mode_diagram
from processing.results.diagram import PEAK_HALF_WIDTH_CELLS, Diagram
from processing.studies.setups import Setup
from scans.geometry import Geometry
from scans.plan import ScenePath

Row = dict[str, float | str | bool | None]


@dataclass(frozen=True)
class Reading:
    """Δ says how clear the peak is, and `is_at_path` whether it is the right one."""

    delta_db: float
    peak_angle_deg: float
    peak_delay_ns: float
    is_at_path: bool

    @classmethod
    def at(cls, diagram: Diagram, angle_deg: float, delay_ns: float, radius_m: float) -> "Reading":
        peak = diagram.peak
        gap_cells = abs(angle_gap_deg(peak.angle_deg, angle_deg)) * len(diagram.angles_deg) / 360
        is_near = diagram.delay_gap_ns(peak.delay_ns, delay_ns) <= delay_reach_ns(radius_m, diagram)
        is_at_path = bool(is_near and gap_cells <= PEAK_HALF_WIDTH_CELLS)
        return cls(diagram.delta_db, peak.angle_deg, peak.delay_ns, is_at_path)

    @classmethod
    def of(cls, diagram: Diagram, path: ScenePath, radius_m: float) -> "Reading":
        place = diagram.place(path.azimuth_deg, path.elevation_deg, path.delay_ns)
        return cls.at(diagram, *place, radius_m)

    def row(self, **case: float | str | None) -> Row:
        return {**case, **vars(self)}


def azimuth_diagram(setup: Setup, path: ScenePath, geometry: Geometry | None = None) -> Diagram:
    field = setup.synthesizer(path).field(geometry or setup.geometry)
    return mode_diagram(azimuth_modes(field, setup.azimuth_modes), setup.frequencies_hz)


def angle_gap_deg(one_deg: float, other_deg: float) -> float:
    return (one_deg - other_deg + 180) % 360 - 180
