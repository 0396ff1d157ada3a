"""The plan: what to measure, with which instruments, and the scene that a simulator shows."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray
from scans.geometry import GEOMETRIES, Circle, ConcentricCircles, Ellipse, Geometry, Torus
from scans.plan_hardware import (
    AcquisitionPlan,
    AnalyzerPlan,
    CalibrationPlan,
    PositionerPlan,
    ProbePlan,
    SimulationPlan,
)
from scans.section import Section

MAX_FREQUENCIES = 200_001

Gigahertz = Annotated[float, Field(gt=0, le=2000)]


class SweepPlan(Section):
    start_ghz: Gigahertz
    stop_ghz: Gigahertz
    points: Annotated[int, Field(ge=2, le=MAX_FREQUENCIES)]
    power_dbm: Annotated[float, Field(ge=-150, le=30)] | None = None
    if_bandwidth_hz: Annotated[float, Field(gt=0, le=1e8)] = 10_000.0
    averages: Annotated[int, Field(ge=1, le=65_536)] = 1

    @model_validator(mode="after")
    def _runs_upwards(self) -> Self:
        if self.stop_ghz <= self.start_ghz:
            raise ValueError(
                f"stop_ghz ({self.stop_ghz:g}) must be above start_ghz ({self.start_ghz:g})"
            )
        return self

    def frequencies_hz(self) -> FloatArray:
        # Rounding to a millihertz removes the error of the product: 61.98 × 1e9 is not whole.
        start_hz, stop_hz = round(self.start_ghz * 1e9, 3), round(self.stop_ghz * 1e9, 3)
        return np.linspace(start_hz, stop_hz, self.points)


class ScenePath(Section):
    """A spherical wave from c × delay away, unless `distance_m` is given (inf: a plane wave)."""

    azimuth_deg: Annotated[float, Field(ge=-360, le=360)]
    elevation_deg: Annotated[float, Field(ge=-90, le=90)]
    delay_ns: Annotated[float, Field(ge=0, le=1e6)]
    power_db: Annotated[float, Field(ge=-300, le=100)] = 0.0
    phase_deg: float = 0.0
    distance_m: Annotated[float, Field(allow_inf_nan=True)] | None = None
    frequency_exponent: Annotated[float, Field(ge=-1e4, le=1e4)] = 0.0
    blocked_db: Annotated[float, Field(ge=0, le=300)] | None = None
    blocked_fraction: Annotated[float, Field(gt=0, le=1)] | None = None

    @field_validator("distance_m")
    @classmethod
    def _is_a_distance(cls, distance_m: float | None) -> float | None:
        if distance_m is not None and (distance_m == 0 or math.isnan(distance_m)):
            raise ValueError("give a distance other than 0, or inf for a plane wave")
        return distance_m

    @model_validator(mode="after")
    def _source_is_off_centre(self) -> Self:
        if self.source_distance_m == 0:
            raise ValueError("delay_ns = 0 puts the source at the centre; give distance_m too")
        return self

    @model_validator(mode="after")
    def _shadow_has_a_depth(self) -> Self:
        if self.blocked_fraction is not None and self.blocked_db is None:
            raise ValueError("blocked_fraction needs blocked_db, the loss in the shadow")
        return self

    @property
    def source_distance_m(self) -> float:
        if self.distance_m is None:
            return SPEED_OF_LIGHT_M_S * self.delay_ns * 1e-9
        return self.distance_m


class DiffusePlan(Section):
    """Reverberation. `power_db` is its total in one sample; it falls by 1/e in `decay_ns`."""

    power_db: Annotated[float, Field(ge=-300, le=100)]
    onset_ns: Annotated[float, Field(ge=0, le=1e6)]
    decay_ns: Annotated[float, Field(ge=1e-3, le=1e6)]


class ScenePlan(Section):
    """What the simulator shows. `snr_db` is the strongest path over the noise, in one sample."""

    snr_db: Annotated[float, Field(ge=-200, le=300)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    paths: Annotated[tuple[ScenePath, ...], Field(max_length=10_000)] = ()
    diffuse: DiffusePlan | None = None
    reference_ghz: Gigahertz | None = None

    @model_validator(mode="after")
    def _slopes_have_a_reference(self) -> Self:
        if self.reference_ghz is None and any(path.frequency_exponent for path in self.paths):
            raise ValueError("frequency_exponent needs reference_ghz, where power_db holds")
        return self


class Plan(Section):
    title: str = ""
    notes: str = ""

    torus: Torus | None = None
    circle: Circle | None = None
    concentric_circles: ConcentricCircles | None = None
    ellipse: Ellipse | None = None

    sweep: SweepPlan
    analyzer: AnalyzerPlan = Field(default_factory=AnalyzerPlan)
    positioner: PositionerPlan = Field(default_factory=PositionerPlan)
    probe: ProbePlan | None = None
    acquisition: AcquisitionPlan = Field(default_factory=AcquisitionPlan)
    calibration: CalibrationPlan = Field(default_factory=CalibrationPlan)
    scene: ScenePlan | None = None
    simulation: SimulationPlan = Field(default_factory=SimulationPlan)

    @model_validator(mode="after")
    def _has_one_geometry(self) -> Self:
        if len(self._geometries()) != 1:
            tables = ", ".join(f"[{kind}]" for kind in GEOMETRIES)
            raise ValueError(f"a plan needs exactly one of the tables {tables}")
        return self

    @model_validator(mode="after")
    def _flaws_and_probe_fit_the_rig(self) -> Self:
        lab, is_gantry = self.simulation, self.positioner.rig == "gantry"
        if is_gantry and lab.misalignment_mm:
            raise ValueError(
                "simulation.misalignment_mm is for a turntable or a rotary arm; a gantry takes "
                "out_of_square_mm_per_m and sag_mm"
            )
        if not is_gantry and (lab.out_of_square_mm_per_m or lab.sag_mm):
            raise ValueError(
                'simulation.out_of_square_mm_per_m and sag_mm need positioner.rig = "gantry"; '
                f"a {self.positioner.rig} takes misalignment_mm"
            )
        if self.probe and self.probe.facing == "tube" and self.torus is None:
            raise ValueError('probe.facing = "tube" needs a [torus]; use "table" or "outward"')
        return self

    def _geometries(self) -> list[Geometry]:
        return [shape for kind in GEOMETRIES if (shape := getattr(self, kind)) is not None]

    @property
    def geometry(self) -> Geometry:
        return self._geometries()[0]
