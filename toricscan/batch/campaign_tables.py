"""A campaign as text: one row a scan for people, and one row a path as CSV."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from processing.results.channel import ChannelFigures, WholeChannel
from processing.results.findings import DiffusePower, Leakage
from scans.text import one_line, some
from toricscan.batch.campaign import ScanOutcome
from toricscan.presentation.tables import (
    FIRST_CSV_COLUMNS,
    LATER_CSV_COLUMNS,
    csv_records,
    write_csv,
)

CAMPAIGN_COLUMNS = (
    *("Scan", "Status", "Points", "Paths"),
    *("Azimuth\n(°)", "Elevation\n(°)", "Delay\n(ns)", "Power\n(dB)"),
    *("Path gain\n(dB)", "Delay spread\n(ns)", "K factor\n(dB)"),
)
_FIRST_COLUMNS = (
    *("scan", "status", *FIRST_CSV_COLUMNS),
    *("path_gain_db", "mean_delay_ns", "rms_delay_spread_ns", "k_factor_db"),
    *("azimuth_spread_deg", "elevation_spread_deg"),
    *("points_used", "points_total", "warnings", "error"),
)
_CSV_COLUMNS = (
    *_FIRST_COLUMNS,
    *(field.name for field in fields(ChannelFigures) if field.name not in _FIRST_COLUMNS),
    *(f"diffuse_{field.name}" for field in fields(DiffusePower)),
    *LATER_CSV_COLUMNS,
    *(f"whole_{field.name}" for field in fields(WholeChannel)),
    *(f"leakage_{field.name}" for field in fields(Leakage)),
    "warning_codes",
)


def campaign_cells(outcome: ScanOutcome) -> list[str]:
    """Text under `CAMPAIGN_COLUMNS`, as far as there is any.

    The path is the strongest, and the figures are those of the whole channel.
    """
    cells = [one_line(str(outcome.scan)), outcome.status]
    if (found := outcome.estimate) is None:
        return cells
    of_total = f" of {found.points_total:,}" * (found.points_used != found.points_total)
    cells += [f"{found.points_used:,}{of_total}", str(len(found.paths))]
    if (channel := found.whole_channel or found.channel) is None:
        return cells
    strongest = [
        [
            f"{round(path.azimuth_deg, 2) % 360:.2f}",
            f"{path.elevation_deg:z.2f}",
            f"{path.delay_ns:z.3f}",
            f"{path.power_db:z.2f}",
        ]
        for path in found.paths[:1]
    ]
    return [
        *cells,
        *(strongest[0] if strongest else [""] * 4),
        f"{channel.path_gain_db:z.2f}",
        f"{channel.rms_delay_spread_ns:.3f}",
        "" if channel.k_factor_db is None else f"{channel.k_factor_db:z.1f}",
    ]


def campaign_remarks(outcomes: Sequence[ScanOutcome]) -> list[str]:
    """The warnings, then the errors. What many scans share is said once."""
    warnings, errors = defaultdict(list), defaultdict(list)
    for outcome in outcomes:
        for warning in outcome.estimate.warnings if outcome.estimate else ():
            warnings[warning].append(outcome.scan)
        if outcome.error:
            errors[outcome.error].append(outcome.scan)
    lines = []
    for kind, remarks in (("Warning", warnings), ("Failed", errors)):
        for text, scans in remarks.items():
            names = some(scans)
            about = "" if text.startswith(f"{names} ") else f"{names}: "
            lines.append(one_line(f"{kind}: {about}{text}"))
    return lines


def write_campaign_csv(outcomes: Sequence[ScanOutcome], path: Path | str) -> None:
    """One row a path, and one for a scan that has none. It never replaces a scan."""
    write_csv(Path(path), _CSV_COLUMNS, (row for one in outcomes for row in _records(one)))


def _records(outcome: ScanOutcome) -> Iterator[dict[str, Any]]:
    result = outcome.to_dict()
    shared = {name: result[name] for name in _CSV_COLUMNS if name in result}
    shared |= result.get("channel") or {}
    shared |= {key: " ".join(result.get(key, ())) for key in ("warnings", "warning_codes")}
    for key in ("diffuse", "whole_channel", "leakage"):
        prefix = key.removesuffix("_channel")
        shared |= {f"{prefix}_{name}": value for name, value in (result.get(key) or {}).items()}
    for name in ("scan", "error"):
        # A spreadsheet would run =a.h5 as a formula; ./=a.h5 is the same file, and stays text.
        if (shared[name] or "").lstrip().startswith(("=", "+", "-", "@")):
            shared[name] = f"./{shared[name]}"
    shared.pop("settings", None)
    for record in (csv_records(result) if outcome.estimate else []) or [{}]:
        yield shared | record
