"""Fit two scans with one direction, curvature and delay for each path.

Each scan keeps its own amplitudes and its own rig, since turning a probe moves it and its cable.
With C a scan's covariance, g its gradient and A what picks out the shared geometry, a Gauss–Newton
step that closes the gap between the two is

    δ₁ = C₁(g₁ − A₁ᵀλ),   δ₂ = C₂(g₂ + A₂ᵀλ),   (A₁C₁A₁ᵀ + A₂C₂A₂ᵀ + R) λ = gap + A₁C₁g₁ − A₂C₂g₂

R lets all paths shift together, as a cable that has moved or a table homed again makes them.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from processing.likelihood import thresholds
from processing.likelihood.overlap import Overlaps
from processing.model.algebra import solve_scaled
from processing.model.wave import DELAY, Wave
from processing.model.wavefront import tangent_axes
from processing.polarization.scan_fit import ScanFit
from scans.conventions import SPEED_OF_LIGHT_M_S, FloatArray

Pair = tuple[ScanFit, ScanFit]

_SHARED = DELAY + 1  # two angles, the curvature and the delay lead a wave's parameters
# The standard deviations of what all paths shift by between the scans.
_SHIFT_M, _TURN_RAD = 0.01, np.radians(0.1)
# Waves that overlap this much are one path, whatever their standard errors say.
SAME_COHERENCE = 0.5
_MAX_STEPS, _CONVERGED_DEVIATIONS = 8, 0.3


def matched(first: ScanFit, second: ScanFit) -> Pair:
    """The second's waves take the first's numbers where they are its paths, and else new ones."""
    observation, count = first.observation, len(first.paths)
    waves = [*first.waves.values(), *second.waves.values()]
    overlaps = Overlaps(waves, first.fit.array.points.positions_m, observation.band)
    coherence, options = overlaps.coherence[:count, count:], []
    for i, j in product(first.paths, second.paths):
        if overlaps.shared_track[i, count + j] > thresholds.SHARED_TRACK:
            gap, spread, *_ = _constraint((first, second), [(i, j)])
            chi_square = float(gap @ solve_scaled(spread, gap))
            if coherence[i, j] > SAME_COHERENCE or chi_square < thresholds.chi_square(_SHARED):
                options.append((-coherence[i, j], i, j))
    numbers: dict[int, int] = {}
    for _, i, j in sorted(options):
        if j not in numbers and i not in numbers.values():
            numbers[j] = i
    return first, replace(second, paths=tuple(numbers.get(j, count + j) for j in second.paths))


def refined_together(pair: Pair) -> Pair:
    shared = shared_paths(pair)
    for _ in range(_MAX_STEPS if shared else 0):
        steps = solved(pair, shared)[0]
        size = sum(s @ scan.equations.matrix @ s for scan, s in zip(pair, steps, strict=True))
        if size < _CONVERGED_DEVIATIONS**2 * _SHARED:
            break
        pair = pair[0].stepped(steps[0]), pair[1].stepped(steps[1])
    return pair


def solved(pair: Pair, shared: list[int]) -> tuple[list[FloatArray], list[FloatArray]]:
    """Each scan's step δ, and its covariance given the other: C − CAᵀ(ΣACAᵀ + R)⁻¹AC."""
    covariances = [scan.covariance if scan.paths else np.zeros((0, 0)) for scan in pair]
    steps = [s.covariance @ s.equations.gradient if s.paths else np.zeros(0) for s in pair]
    if shared:
        gap, spread, picks, _ = _constraint(pair, [(path, path) for path in shared])
        multipliers = solve_scaled(spread, gap + steps[0][picks[0]] - steps[1][picks[1]])
        for index, (rows, sign) in enumerate(zip(picks, (1, -1), strict=True)):
            own = covariances[index]
            steps[index] = steps[index] - sign * own[:, rows] @ multipliers
            covariances[index] = own - own[:, rows] @ solve_scaled(spread, own[rows])
    return steps, covariances


def absent_waves(pair: Pair) -> list[dict[int, Wave]]:
    """For each scan, the waves that only the other has, shifted as the shared ones are."""
    turn_rad = length_m = 0.0
    if shared := shared_paths(pair):
        gap, spread, _, shifts = _constraint(pair, [(path, path) for path in shared])
        turn_rad, length_m = shifts.T @ solve_scaled(spread, gap) * (_TURN_RAD, _SHIFT_M)

    def shifted(wave: Wave, sign: int) -> Wave:
        step = np.zeros(wave.parameter_count)
        step[[0, DELAY]] = turn_rad * np.hypot(*wave.direction[:2]), length_m
        return wave.stepped(sign * step)

    return [
        {path: shifted(wave, sign) for path, wave in other.waves.items() if path not in scan.paths}
        for scan, other, sign in zip(pair, pair[::-1], (1, -1), strict=True)
    ]


def shared_paths(pair: Pair) -> list[int]:
    return [path for path in pair[0].paths if path in pair[1].paths]


def _constraint(
    pair: Pair, couples: list[tuple[int, int]]
) -> tuple[FloatArray, FloatArray, list[list[int]], FloatArray]:
    """The first's geometry less the second's; its covariance; its places in each scan; and √R."""
    observation, gaps, shifts = pair[0].observation, [], []
    centre_m, band = observation.aperture.centre_m, observation.band
    for couple in couples:
        one, other = (
            s.waves[p].seen_from(centre_m, band) for s, p in zip(pair, couple, strict=True)
        )
        gaps += [
            *tangent_axes(one.direction) @ (one.direction - other.direction),
            one.curvature_per_m - other.curvature_per_m,
            SPEED_OF_LIGHT_M_S * band.wrapped_s(one.delay_s - other.delay_s),
        ]
        shifts += [(_TURN_RAD * np.hypot(*one.direction[:2]), 0), (0, 0), (0, 0), (0, _SHIFT_M)]
    picks = [
        [scan.place_of(path).start + offset for path in paths for offset in range(_SHARED)]
        for scan, paths in zip(pair, zip(*couples, strict=True), strict=True)
    ]
    spread = np.array(shifts) @ np.array(shifts).T
    for scan, rows in zip(pair, picks, strict=True):
        spread += scan.covariance[np.ix_(rows, rows)]
    return np.array(gaps), spread, picks, np.array(shifts)
