"""Which flaws a rig of each kind could have, for a scan to confirm or not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.likelihood.observation import Observation
from processing.likelihood.thresholds import LIKE_WAVE_SHARE
from processing.model.mechanics import MechanicalFlaw
from processing.model.rig import RIG_KINDS, Flaw
from processing.model.ripple import CABLE_LOSS, AntennaRipple, CableLoss, ProbeRipple
from scans.plan_hardware import RigKind

_FREQUENCIES_FOR_FINE_RIPPLE = 90  # three to a degree
# A scan's first azimuth may be read back this far to either side of the cable's end.
_END_SLACK_RAD = 2e-3

Travel = tuple[float, float]


def possible_kinds(observation: Observation) -> Sequence[RigKind]:
    """An imported scan names no rig, so each kind is tried."""
    return [observation.assumed.rig_kind] if observation.assumed.rig_kind else RIG_KINDS


def common_flaws(
    observation: Observation, kind: RigKind, travel: Travel | None = None
) -> list[Flaw]:
    extent, is_gantry = observation.extent, kind == "gantry"
    flaws: list[Flaw] = [MechanicalFlaw(kind, extent), AntennaRipple("antenna ripple", extent)]
    if is_gantry:
        flaws.append(MechanicalFlaw("gantry cable", extent))
    else:
        flaws.append(
            MechanicalFlaw("table cable", extent, travel or possible_travels(observation)[0])
        )
    # A probe that never turns gives each path one gain, which no scan can tell from its power.
    if observation.pattern.is_omni and not (
        is_gantry and observation.assumed.probe.facing == "fixed"
    ):
        flaws.append(ProbeRipple("probe ripple", extent))
    return flaws


def further_flaws(fit: MultipathFit) -> list[Flaw]:
    """Those that enter only where a scan shows them."""
    observation, extent = fit.observation, fit.observation.extent
    cables = [flaw for flaw, _ in fit.rig.each(MechanicalFlaw) if flaw.name.endswith("cable")]
    flaws: list[Flaw] = [replace(flaw, name=f"fine {flaw.name}") for flaw in cables[:1]]
    flaws.append(AntennaRipple("antenna ripple", extent))
    if len(observation.band) >= _FREQUENCIES_FOR_FINE_RIPPLE:
        flaws.append(AntennaRipple("fine antenna ripple", extent))
    if fit.rig.kind not in ("gantry", None):
        flaws.append(MechanicalFlaw("table bends", extent))
    if fit.rig.kind:
        flaws += cable_loss(fit)
    if fit.rig.kind and observation.pattern.is_omni:
        flaws += [ProbeRipple(name, extent) for name in ("probe ripple", "fine probe ripple")]
    return [flaw for flaw in flaws if flaw.name not in {known.name for known in fit.rig.flaws}]


def cable_loss(fit: MultipathFit) -> list[Flaw]:
    """It takes two like waves to tell the cable's loss from the shape of one's own beam."""
    *_, second, first = [0.0, *sorted(arrival.energy for arrival in fit.arrivals)]
    is_shared = second > LIKE_WAVE_SHARE * first
    return [CableLoss(CABLE_LOSS, fit.observation.extent)] * is_shared


def possible_travels(observation: Observation) -> list[Travel]:
    """The table's range of angles as it was read back; or else the usual ones."""
    sweeps = observation.sweeps
    if sweeps.table_rad is not None and np.ptp(sweeps.table_rad) > 0:
        return [(float(sweeps.table_rad.min()), float(sweeps.table_rad.max()))]
    first_rad = float(np.arctan2(sweeps.positions_m[0, 1], sweeps.positions_m[0, 0]))
    ends_rad = [end + side * _END_SLACK_RAD for end in (0.0, -np.pi, first_rad) for side in (-1, 1)]
    return [(end, end + 2 * np.pi) for end in dict.fromkeys(np.round(ends_rad, 3).tolist())]
