"""Why a fit is poor: sort what it leaves by how each fault would show, and name the largest."""

from collections.abc import Iterator, Sequence

import numpy as np

from processing.likelihood.fit import MultipathFit
from processing.model.ripple import ProbeRipple
from processing.model.wave import Wave
from processing.search.evidence import Evidence
from processing.search.self_calibration import is_implausible
from processing.search.whitening import nulled

_NEGLIGIBLE_FRACTION = 1e-4
_STRONGEST = 8


def is_poor(unexplained: float, expected: float) -> bool:
    """Both are shares of the scan's power; `expected` is the noise's and the diffuse tail's."""
    excess = unexplained - expected
    is_far_above = excess > expected or (excess > expected / 10 and excess > (1 - unexplained) / 4)
    return is_far_above and excess > _NEGLIGIBLE_FRACTION


def likeliest_cause(fit: MultipathFit, empty_tracks: Sequence[Wave], excess_energy: float) -> str:
    """`excess_energy` is what the fit leaves of its sample beyond noise and diffuse power."""
    if is_implausible(fit.rig, ProbeRipple):
        return _level_cause(fit)  # which the rig's other terms have bent to follow
    energies: dict[str, float] = {}
    for cause, energy in _on_tracks(fit):
        energies[cause] = energies.get(cause, 0.0) + energy
    holed = nulled(fit, fit.waves)
    for arrival in nulled(holed.leftover(), empty_tracks).arrivals:
        cause = _INCOHERENT if arrival.wave.direction.any() else _LEAKAGE
        energies[cause] = energies.get(cause, 0.0) + arrival.energy
    energies[_SCATTERING] = excess_energy - sum(energies.values())
    return max(energies, key=lambda cause: energies[cause])


_INCOHERENT = (
    "Signals arrive whose phases fit no wave across the points. Check that the positions have the "
    "right order and units, that nothing moved, and that the analyzer kept its phase lock."
)
_LEAKAGE = "Most of that is leakage between the ports; shield the cables, or part them."
_SCATTERING = (
    "It is spread over many delays, as from paths too dense to tell apart. More points or a wider "
    "band would resolve more of them."
)


def _on_tracks(fit: MultipathFit) -> Iterator[tuple[str, float]]:
    assumed, points = fit.observation.assumed, len(fit)
    for index in np.argsort([-arrival.energy for arrival in fit.arrivals])[:_STRONGEST]:
        evidence, wave = Evidence(fit, index), fit.waves[index]
        # About ten delays are averaged.
        yield (
            _spectrum_cause(fit),
            10 * max(evidence.level_before_and_after() - evidence.track_level(), 0.0),
        )
        if not evidence.excess:
            continue
        in_phase, quadrature = points * np.maximum(evidence.misfit_parts() - evidence.floor, 0) / 2
        if wave.curvature_per_m < -0.1 * fit.observation.aperture.max_curvature_per_m:
            yield (
                "The wave converges, so it is a focused beam, which no few spherical waves fit. "
                "Measure further from the lens or the reflector.",
                in_phase + quadrature,
            )
            continue
        # A fault of level bends the phase somewhat too, but a fault of phase spares the level.
        yield _level_cause(fit), in_phase + min(in_phase, quadrature)
        if not assumed.self_calibration:
            cause = "The phase is off from point to point, as on a bent rig; let it self-calibrate."
        elif _drifts(fit, index):
            cause = (
                "The phase wanders in step with the order of the points, which is drift or lost "
                "steps. Let the cables warm up, and take reference sweeps (drift_every_points)."
            )
        else:
            cause = (
                "The phase is off at random from point to point. Look for backlash, vibration or a "
                "loose cable, and let the rig settle longer."
            )
        yield cause, max(quadrature - in_phase, 0.0)


def _level_cause(fit: MultipathFit) -> str:
    if fit.observation.pattern.is_omni:
        return (
            "The paths' levels vary across the array, as with a directive probe or something that "
            "shades it. Give the probe's pattern with --probe and --probe-facing."
        )
    return (
        "The paths' levels vary across the array in a way that the given pattern does not. Check "
        "--probe and --probe-facing, and that nothing shades the probe."
    )


def _spectrum_cause(fit: MultipathFit) -> str:
    cure = "" if fit.observation.assumed.self_calibration else ", or let it self-calibrate"
    return (
        "The pulses are misshapen, as by the antennas' response or an echo in a cable. Divide by "
        f"a back-to-back sweep{cure}."
    )


def _drifts(fit: MultipathFit, index: int) -> bool:
    """Whether a wave's phase error at one point is much that at the point stored before it."""
    errors = (fit.arrivals[index].gains.conj() * fit.left_of(index).sums[0]).imag
    errors = errors[np.argsort(fit.observation.order[: len(fit)])]
    return bool(errors[1:] @ errors[:-1] > errors @ errors / 2)
