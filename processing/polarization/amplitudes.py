"""Every path's amplitude in each scan, also where only the other scan found the path.

A step in a wave's gain and phase changes its amplitude a by a·(δ gain + j·δ phase). That is exact
for a step of any size, so one joint step from a faint start is the least-squares amplitude.
"""

from dataclasses import dataclass, replace

import numpy as np

from processing.likelihood.thresholds import FALSE_ALARM_RATE, deviations
from processing.model.wave import GAIN, PHASE, Wave
from processing.polarization.joint_fit import Pair, absent_waves, shared_paths, solved


@dataclass(frozen=True)
class Amplitude:
    """`wave` has the amplitude, at the origin; `std` is the standard error of its magnitude."""

    wave: Wave
    std: float

    @property
    def ceiling(self) -> float:
        """The magnitude that the true one exceeds no more often than the false-alarm rate."""
        return abs(self.wave.amplitude) + deviations() * self.std


def amplitudes_of(pair: Pair) -> list[dict[int, Amplitude]]:
    absent = absent_waves(pair)
    trial = pair[0].with_trials(absent[0]), pair[1].with_trials(absent[1])
    found: list[dict[int, Amplitude]] = [{}, {}]
    solution = solved(trial, shared_paths(pair))
    for own, others, scan, step, covariance in zip(found, absent, trial, *solution, strict=True):
        for path, wave in scan.waves.items():
            rows = np.r_[scan.place_of(path)][[GAIN, PHASE]]
            block = covariance[np.ix_(rows, rows)]
            # A trial's phase is arbitrary, and nothing is known below the level that it starts at.
            variance = np.linalg.eigvalsh(block)[-1] + 1 if path in others else block[0, 0]
            fitted = replace(wave, amplitude=wave.amplitude * (1 + complex(*step[rows])))
            own[path] = Amplitude(fitted, abs(wave.amplitude) * float(np.sqrt(abs(variance))))
    return found


def with_faint_paths(pair: Pair) -> Pair:
    """Each scan takes those of the other's paths that it shows.

    Their place is known, so there is no search to pay for: |a|²/2σ² passes u by chance at the rate
    exp(−u) for each path.
    """
    grown = []
    for scan, amplitudes in zip(pair, amplitudes_of(pair), strict=True):
        threshold = np.log(max(len(amplitudes), 1) / FALSE_ALARM_RATE)
        waves = {
            path: amplitude.wave
            for path, amplitude in amplitudes.items()
            if path in scan.paths or amplitude.wave.power > 2 * threshold * amplitude.std**2
        }
        grown.append(scan.with_waves(waves) if len(waves) > len(scan.paths) else scan)
    return grown[0], grown[1]
