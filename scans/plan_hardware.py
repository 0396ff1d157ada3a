"""The parts of a plan that describe instruments and how a campaign runs."""

from pathlib import Path

from scans.section import Section


class AnalyzerPlan(Section):
    driver: str | None = None


class PositionerPlan(Section):
    driver: str | None = None


class AcquisitionPlan(Section):
    pass


class CalibrationPlan(Section):
    through_file: Path | None = None


class SimulationPlan(Section):
    pass
