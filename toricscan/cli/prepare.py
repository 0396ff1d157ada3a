"""Commands for the time before a scan. None of them moves anything."""

import json
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scans.errors import PlanError, ToricscanError
from toricscan.cli.console import print_facts, print_json, results, say, warn
from toricscan.cli.measure import PlanFile, Simulate

if TYPE_CHECKING:
    from processing.model.bounds import Precision
    from toricscan.api.assessment import Assessment, Sampling
    from toricscan.api.checking import InstrumentCheck

app = typer.Typer()

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Facts = Iterator[tuple[str, str]]


@app.command()
def plan(
    plan: PlanFile,
    snr_db: Annotated[
        float | None,
        typer.Option(help="SNR of one sample, for the precision. [default: the scene's, or 20]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Judge a plan without hardware. It gives sampling, travel, duration, disk and precision."""
    from toricscan.api.assessment import assess_plan

    assessment = assess_plan(plan, snr_db=snr_db)
    _show(assessment, _plan_facts(assessment), as_json=as_json)
    if assessment.problems:
        raise PlanError(" ".join(assessment.problems))


@app.command()
def check(plan: PlanFile, simulate: Simulate = False, as_json: Json = False) -> None:
    """Identify the instruments, read their set-up, and measure the SNR. Moves nothing."""
    from toricscan.api.checking import check_instruments

    found = check_instruments(plan, simulate=simulate)
    _show(found, _check_facts(found), as_json=as_json)
    if found.problems:
        raise ToricscanError(" ".join(found.problems))


@app.command()
def through(
    plan: PlanFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The .s2p file to create.")],
    simulate: Simulate = False,
) -> None:
    """Sweep the cables joined back to back. The file is for calibration.through_file."""
    from toricscan.api.checking import measure_through

    for warning in measure_through(plan, output, simulate=simulate):
        warn(warning)
    results.print(f"Wrote {output}; name it as through_file under [calibration].", soft_wrap=True)


@app.command()
def serve(plan: PlanFile) -> None:
    """Run the plan's simulated instruments. They listen on loopback until Ctrl-C."""
    from scans.plan_file import load_plan
    from scans.through import calibrated_response
    from sim_instruments.lab import SimulatedLab

    loaded = load_plan(plan)
    with SimulatedLab(loaded, calibrated_response(loaded), keep_ports=True) as lab:
        tables = lab.plan.model_dump(include={"analyzer", "positioner"}, exclude_defaults=True)
        lines = (line for name, table in tables.items() for line in _toml(name, table))
        print("\n".join(lines), flush=True)
        say("Serving; put these tables in a plan to use them. Ctrl-C ends it.")
        try:
            while True:
                time.sleep(1)
        except KeyboardInterrupt:
            say("Stopped serving.")


def _show(found: "Assessment | InstrumentCheck", facts: Facts, *, as_json: bool) -> None:
    if as_json:
        print_json(asdict(found))
    else:
        print_facts(facts)
    for warning in found.warnings:
        warn(warning)


def _toml(name: str, table: dict[str, Any], brackets: str = "[{}]") -> Iterator[str]:
    nested = {k: v for k, v in table.items() if isinstance(v, dict) or k == "keep_out"}
    yield brackets.format(name)
    for key, value in table.items():
        if key not in nested:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    yield ""
    for key, value in nested.items():
        for inner in [value] if isinstance(value, dict) else value:
            yield from _toml(f"{name}.{key}", inner, "[{}]" if inner is value else "[[{}]]")


def _plan_facts(found: "Assessment") -> Facts:
    from acquisition.planning.preflight import show_duration

    yield "Array", f"{found.geometry} ({found.points_total:,})"
    yield from _sampling_facts(found.sampling)
    yield (
        "Delay",
        f"{found.delay_resolution_ns:.4g} ns resolution, {found.delay_range_ns:.4g} ns range",
    )
    for axis in found.travel:
        text = f"{axis.needs_from:.6g} to {axis.needs_to:.6g} {axis.unit}"
        if axis.limit_from is None or axis.limit_to is None:
            text += "; no limits stated"
        else:
            within = "within" if axis.fits else "OUTSIDE"
            text += f", {within} its limits of {axis.limit_from:g} to {axis.limit_to:g}"
        if axis.step_wavelengths is not None:
            text += f"; one step is {axis.step_wavelengths:.2g} wavelengths"
        yield f"Travel, {axis.axis}", text
    durations = (
        f"{show_duration(seconds)} {order}{' (chosen)' * (order == found.order)}"
        for order, seconds in found.duration_by_order_s.items()
    )
    yield "Duration", f"about {', or '.join(durations)}"
    yield "Converges", _show_convergence(found)
    if found.drift_interval_s is not None:
        yield "Drift reference", f"about every {show_duration(found.drift_interval_s)}"
    yield "Disk", f"{found.disk_bytes / 1e6:,.1f} MB"
    yield "Precision", f"{_show_precision(found.precision)}, at an SNR of {found.snr_db:g} dB"
    if smaller := found.smaller_torus:
        yield (
            "Fewer points",
            f"points = {smaller.points} takes about {show_duration(smaller.duration_s)}, and lets "
            "the default estimator place a path 30 dB weaker within 0.1° and 0.02 ns",
        )
    if found.missing_for_real_scan:
        yield "A real scan needs", ", ".join(found.missing_for_real_scan)


def _show_convergence(found: "Assessment") -> str:
    from acquisition.planning.preflight import show_duration

    if found.converges_after_s is None:
        return "probably not before the last point"
    return (
        f"likely after {found.converges_after_points:,} points, in about "
        f"{show_duration(found.converges_after_s)}; acquisition.stop_when_converged ends it there"
    )


def _sampling_facts(sampling: "Sampling") -> Facts:
    spacing_mm, wavelength_mm = sampling.largest_spacing_mm, sampling.shortest_wavelength_mm
    yield "Spacing", f"up to {spacing_mm:.3g} mm, or {spacing_mm / wavelength_mm:.3g} wavelengths"
    text = f"holds on {sampling.rings_sampled} of {sampling.rings_total} rings"
    if 0 < sampling.rings_sampled < sampling.rings_total:
        text += f" (radii up to {sampling.sampled_up_to_radius_m:.3f} m)"
    text += f"; it asks for {sampling.points_needed_around_axis} points around the axis"
    modes = f"M up to {sampling.azimuth_modes} in azimuth"
    if sampling.points_needed_around_tube is not None:
        text += f" and {sampling.points_needed_around_tube} around the tube"
        modes += f" and {sampling.elevation_modes} in elevation"
    yield "Eq. (27)", text
    too_sparse = "; too sparse for that method, but the default estimator does not need eq. (27)"
    yield "Phase modes", modes + ("" if sampling.suits_phase_modes else too_sparse)


def _check_facts(found: "InstrumentCheck") -> Facts:
    yield "Analyzer", found.analyzer
    if found.extenders:
        yield "Extenders", found.extenders
    mode = {True: ", stepped", False: ", swept", None: ""}[found.stepped]
    power = "unknown power" if found.power_dbm is None else f"{found.power_dbm:g} dBm"
    yield (
        "Sweep",
        f"{found.points} points from {found.start_hz / 1e9:.9g} to {found.stop_hz / 1e9:.9g} GHz, "
        f"{power}, IF bandwidth {found.if_bandwidth_hz:g} Hz, "
        f"averages {found.averages}{mode}",
    )
    corrected = {True: "on", False: "off", None: "not reported"}[found.corrected]
    yield "Correction", ", ".join(filter(None, [corrected, found.correction]))
    if found.processing:
        yield "Processing", ", ".join(found.processing)
    for controller in found.controllers:
        counts = ", ".join(f"{name} {n:g}" for name, n in (controller.counts or {}).items())
        state = "; not homed" if controller.counts is None else counts and f"; counts {counts}"
        yield "Positioner", controller.identity + state
    if found.strongest_power_db is not None:
        yield (
            "Strongest path",
            f"{found.strongest_power_db:.1f} dB at {found.strongest_delay_ns:.2f} ns",
        )
    if found.precision is not None:
        yield "SNR", f"{found.snr_db:.1f} dB in one sample"
        yield "Precision", _show_precision(found.precision)


def _show_precision(precision: "Precision") -> str:
    return (
        f"{precision.azimuth_std_deg:.2g}° in azimuth, {precision.elevation_std_deg:.2g}° in "
        f"elevation and {1e3 * precision.delay_std_ns:.2g} ps in delay (1σ bound, on the horizon)"
    )
