"""What the report and the window say in words. All of it is plain text."""

from datetime import UTC, datetime

from processing.results.diagram import Step
from processing.results.estimate import Estimate
from scans.storage.layout import Event
from scans.storage.reader import Scan
from scans.text import some
from toricscan.api.summary import scan_facts

Facts = list[tuple[str, str]]

METHOD_NAMES = {"sage": "SAGE", "phase-mode": "Phase mode"}
DIAGRAM_NOTES = {
    "matched-filter": (
        "Each is a cut through the next path to be subtracted, focused at its distance; "
        "around each later path, a cut through that one is laid over it."
    ),
    "phase-mode": (
        "The elevation diagram is that of the tube ring nearest the next path to be subtracted, "
        "and its delays are those at that ring's centre."
    ),
}
EVENT_COLUMNS = ("Time (UTC)", "Kind", "Point", "Message")

_SECTION_OF = {
    "Analyzer": "Instruments",
    "Settings": "Instruments",
    "Positioner": "Instruments",
    "Corrections": "Calibration",
}
_LAST_TIME_S = 1e10


def scan_title(scan: Scan) -> str:
    name = scan.path.name.encode(errors="replace").decode()
    return " ".join(scan.header.title.split()) or name


def one_line_summary(scan: Scan) -> str:
    """The file, the array and the band; and a mark on data that no instrument took."""
    facts = dict(scan_facts(scan))
    name = scan.path.name.encode(errors="replace").decode()
    mark = "simulated" if scan.header.source in ("simulated", "synthesized") else ""
    parts = [name if name != scan_title(scan) else "", mark, facts["Array"], facts["Sweep"]]
    return " · ".join(filter(None, parts))


def setup_sections(scan: Scan) -> dict[str, Facts]:
    sections: dict[str, Facts] = {"Set-up": [], "Instruments": [], "Calibration": []}
    for label, value in scan_facts(scan):
        if label not in ("Title", "Events"):
            sections[_SECTION_OF.get(label, "Set-up")].append((label, value))
    return {name: facts or [("Recorded", "none")] for name, facts in sections.items()}


def event_row(event: Event) -> tuple[str, str, str, str]:
    known = 0 < event.time_s < _LAST_TIME_S
    moment = f"{datetime.fromtimestamp(event.time_s, UTC):%Y-%m-%d %H:%M:%S}" if known else ""
    return moment, event.kind, "" if event.point is None else str(event.point), event.message


def describe_estimate(estimate: Estimate) -> str:
    count = len(estimate.paths)
    return (
        f"{METHOD_NAMES[estimate.method]}: {count or 'no'} path{'s' * (count != 1)} from "
        f"{estimate.points_used:,} points"
    )


def describe_step(step: Step) -> str:
    if not step.subtracted:
        return "nothing subtracted"
    if step.path is None:
        return "every path subtracted"
    numbers = some([index + 1 for index in step.subtracted])
    return f"path{'s' * (len(step.subtracted) > 1)} {numbers} subtracted"
