"""What the estimate says of the rig, the fit, the channel and the room, as text."""

from processing.results.estimate import Estimate
from toricscan.presentation import findings, tables
from toricscan.window.widgets import TextPane


class FindingsView(TextPane):
    def __init__(self) -> None:
        super().__init__("No estimate yet")

    def show_estimate(self, estimate: Estimate | None) -> None:
        self.show_text(_text(estimate) if estimate else "")


def _text(estimate: Estimate) -> str:
    sections = {
        "Rig": findings.rig_facts(estimate),
        findings.RIG_TERM_COLUMNS[0]: findings.rig_term_rows(estimate.rig),
        "Channel": [*tables.standard_facts(estimate), *findings.fit_facts(estimate)],
        "Room": findings.room_facts(estimate),
    }
    return "\n\n".join(
        "\n".join([heading, *(f"    {label}: {value}" for label, value in facts)])
        for heading, facts in sections.items()
        if facts
    )
