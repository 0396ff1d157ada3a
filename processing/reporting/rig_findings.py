"""A fitted rig in millimetres, degrees and decibels, and as a calibration to store."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from processing.likelihood.thresholds import deviations
from processing.likelihood.whole_scan import WholeFit
from processing.model.algebra import inverse
from processing.model.mechanics import MechanicalFlaw
from processing.model.rig import Flaw, Rig
from processing.model.rig_file import rig_to_json
from processing.model.ripple import AntennaRipple, CableLoss, ProbeRipple
from processing.reporting.paths import DB_PER_NEPER
from processing.results.findings import RigFindings, RigTerm
from processing.search.self_calibration import is_implausible
from scans.conventions import FloatArray, unit_direction


def rig_findings(whole: WholeFit) -> tuple[RigFindings | None, dict[str, Any] | None]:
    fit, rig = whole.sample, whole.sample.rig
    if not rig.flaws:
        return None, None
    precision = _precision(whole)
    displacements_m = rig.displacements_m(fit.array.points)
    horizon = unit_direction(np.arange(360.0), 0.0).T
    names = {flaw.name for flaw in rig.flaws}
    is_mechanical = any(rig.each(MechanicalFlaw))
    findings = RigFindings(
        kind=rig.kind,
        position_error_mm=_rms(np.linalg.norm(displacements_m[:3], axis=0), 1e3, is_mechanical),
        cable_flex_deg=_rms(
            displacements_m[3],
            np.degrees(fit.array.band.wavenumber_rad_m),
            any(name.endswith("cable") for name in names),
        ),
        cable_loss_db=_rms(
            rig.log_cable_gain(fit.array.points), DB_PER_NEPER, any(rig.each(CableLoss))
        ),
        probe_ripple_db=_rms(
            rig.log_probe_gain(horizon).real, DB_PER_NEPER, any(rig.each(ProbeRipple))
        ),
        antenna_ripple_db=_rms(
            rig.log_response(fit.array.band).real, DB_PER_NEPER, any(rig.each(AntennaRipple))
        ),
        from_calibration=bool(fit.observation.prior_rig.flaws),
        terms=tuple(_terms(rig, np.sqrt(np.diag(inverse(precision))))),
    )
    return findings, rig_to_json(rig, precision)


def rig_warnings(whole: WholeFit) -> Iterator[str]:
    fit, rig, stored = whole.sample, whole.sample.rig, whole.sample.observation.prior_rig
    if (calibration := fit.observation.assumed.calibration) is not None:
        kept = {flaw.name for flaw in stored.flaws}
        if lost := [flaw["name"] for flaw in calibration["flaws"] if flaw["name"] not in kept]:
            yield (
                f"The stored calibration's {' and '.join(lost)} went unused, being for another "
                "band or another kind of probe."
            )
        reach = max(flaw.extent.reach_m for flaw in stored.flaws) if kept else np.inf
        if fit.observation.extent.reach_m > 1.1 * reach:
            yield "The scan reaches further than the stored calibration; calibrate at this size."
    if stored.flaws:
        prior = rig.with_flaws(stored.flaws).prior_precision
        if not np.array_equal(prior, stored.prior_precision):
            yield (
                "The scan contradicts the stored calibration, which was therefore trusted less. "
                "If the rig or its cable has been touched, run `toricscan calibrate` again."
            )
    for kind, cure in _CURES.items():
        if is_implausible(rig, kind):
            yield cure


_CURES: dict[type[Flaw], str] = {
    MechanicalFlaw: "The rig seems far more bent than usual. Check each axis's scale and offset.",
    CableLoss: "All paths change level together across the array. Check the cable and its joints.",
    ProbeRipple: "The probe seems directive, so the powers are in doubt. Give its --probe pattern.",
    AntennaRipple: "The antennas' response is far from flat. Divide by a back-to-back sweep.",
}


def _precision(whole: WholeFit) -> FloatArray:
    """The posterior's. Rounding must not leave it below the prior's in any direction."""
    rig = whole.sample.rig
    if not len(whole.equations.rig):
        return rig.prior_precision
    root = np.linalg.cholesky(rig.prior_precision)
    relative = np.linalg.solve(root, np.linalg.solve(root, whole.equations.of_rig()[0]).T)
    gains, axes = np.linalg.eigh(relative)
    factor = root @ axes * np.sqrt(np.maximum(gains, 1.0))
    return factor @ factor.T


def _terms(rig: Rig, stds: FloatArray) -> Iterator[RigTerm]:
    for flaw, values in rig.each(MechanicalFlaw):
        if not flaw.name.endswith("cable"):
            for term, value, std in zip(flaw.terms, values, stds[rig.places[flaw]], strict=True):
                is_shown = bool(abs(value) > deviations(2) * std)
                yield RigTerm(
                    term.label,
                    float(value * term.per_m),
                    float(std * term.per_m),
                    term.unit,
                    is_shown,
                )


def _rms(values: FloatArray, scale: float, is_fitted: bool) -> float | None:
    return float(scale * np.sqrt(np.mean(values**2))) if is_fitted else None
