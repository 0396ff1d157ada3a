"""Whether a fitted wave is there. A ghost is worse than a miss.

Each test is a generalised likelihood ratio (GLRT): the energy that the wave explains, over the
level of what else could have put energy into its beam. All share one threshold.
"""

from functools import cached_property

import numpy as np

from processing.likelihood import thresholds
from processing.likelihood.fit import MultipathFit
from processing.likelihood.interference import FLOOR_FREEDOM, delay_profile, hann_window
from processing.likelihood.kernels import turns
from processing.likelihood.refinement import refined_among
from processing.likelihood.thresholds import MISFIT_FREEDOM, glrt, power_ratio
from processing.model.wave import ANGLES
from scans.conventions import ComplexArray, FloatArray

# Fitting direction, curvature and amplitude uses up this many of the points' complex values.
FITTED_POINTS = 2.5
# The beams that show the local level: rings just past those that the wave's own fit has emptied.
_RING_ANGLES = np.exp(2j * np.pi * np.arange(MISFIT_FREEDOM) / MISFIT_FREEDOM)
_REFERENCE_BEAMS_RAD = _RING_ANGLES * np.resize([2.5, 4.0], MISFIT_FREEDOM)
_FIRST_REFERENCE_CELLS = 1.5


class Evidence:
    """For wave `index` of a fit."""

    def __init__(self, fit: MultipathFit, index: int) -> None:
        self._fit, self._index, self._arrival = fit, index, fit.arrivals[index]
        self._left = fit.left_of(index)
        self.track_power = max(self._left.track_power(0), fit.observation.least_variance)

    def holds(self) -> bool:
        return self.is_well_formed() and self.stands_out() and self.beats_misfit()

    def is_well_formed(self) -> bool:
        """Whether it is one pulse, apart from every other, and within the dynamic range."""
        fit, wave = self._fit, self._arrival.wave
        strongest, terms = max(fit.arrivals, key=lambda a: a.energy), fit.array.band.shape_terms
        least = strongest.energy * 10 ** (-thresholds.DYNAMIC_RANGE_DB / 10)
        slope = min(abs(wave.shape[0]), abs(wave.shape[0] - strongest.wave.shape[0]))
        tilt_nepers = slope * np.ptp(terms[0].real)
        gains, units = self._arrival.gains, self._arrival.unit_gains
        shape = np.exp(wave.shape @ terms[: len(wave.shape)])
        alike = fit.overlaps.coherence[self._index] > thresholds.UNRESOLVED_COHERENCE
        return bool(
            self._arrival.energy > least
            and 20 / np.log(10) * tilt_nepers < thresholds.MAX_TILT_DB
            and _likeness(shape, np.ones(len(shape))) > thresholds.LEAST_WAVE_SHARE
            and _likeness(gains, units) > thresholds.LEAST_WAVE_SHARE
            and np.count_nonzero(alike) == 1
        )

    def stands_out(self) -> bool:
        """From the noise and diffuse power at its delay, and from what is left on its track."""
        fit, energy = self._fit, self.explained_energy
        threshold, points = fit.observation.threshold, len(fit)
        looks = fit.interference.independent_points(self.floor)
        if glrt(energy, self._floor_in_beam, FLOOR_FREEDOM * looks) < threshold:
            return False
        level = fit.interference.in_beam(self._arrival, self.track_power)
        share = energy / (energy + points * self.track_power)
        is_coherent = glrt(energy, level, points - FITTED_POINTS) > threshold
        return is_coherent or share > thresholds.DOMINANT_SHARE

    def beats_misfit(self) -> bool:
        """Whether it is more than the misfit of a stronger wave nearby.

        Any smooth error in a wavefront or a spectrum can be built from waves beside it. So such a
        wave must stand out from the beams and delays around it, and leave its track nearly clean.
        The further apart the two are, the more beams the misfit would have to share itself among.
        """
        fit, hosts = self._fit, stronger_neighbours(self._fit, self._index)
        if not hosts:
            return True
        energy, threshold = self.explained_energy, fit.observation.threshold
        local = max(self.level_around(), self.level_before_and_after())
        if glrt(energy, local, MISFIT_FREEDOM) < threshold:
            return False
        gap_rad = fit.overlaps.phase_gap_rad[self._index, hosts].min()
        freedom = min(MISFIT_FREEDOM + gap_rad**2 / 4, len(fit) - FITTED_POINTS)
        misfit = len(fit) * self.excess
        return not misfit or glrt(energy, misfit / freedom, freedom) > threshold

    @cached_property
    def explained_energy(self) -> float:
        """What the residual would gain without it, once its neighbours had moved in."""
        fit, index = self._fit, self._index
        if not (neighbours := fit.overlaps.neighbours(index)):
            return self._arrival.energy
        absent = refined_among(fit.without([index]), [i - (i > index) for i in neighbours])
        return absent.energy - fit.energy

    @cached_property
    def floor(self) -> float:
        return self._fit.interference.floor_on(self._arrival.track_s)

    @property
    def excess(self) -> float:
        """The power left on its track, above what the floor could reach by chance."""
        return max(self.track_power - self.floor * power_ratio(len(self._fit)), 0.0)

    def misfit_parts(self) -> FloatArray:
        """Twice the power left on its track in phase with it, and in quadrature."""
        return self._left.track_parts(0)

    def track_level(self) -> float:
        """The level in its beam, if what is left on its track has no preferred direction."""
        power = float(self.misfit_parts().max()) if self.excess else self.floor
        return max(self._fit.interference.in_beam(self._arrival, power), self._floor_in_beam)

    def error_level(self) -> float:
        """The level for its standard errors in the whole scan.

        More points average neither a misfit that is smooth, nor diffuse power that they share.
        """
        fit, level, around = self._fit, self.track_level(), self.level_around()
        density, interference = len(fit.observation.sweeps) / len(fit), fit.interference
        if around > level * power_ratio(MISFIT_FREEDOM, len(fit.waves)):
            return level + (around - level) * density
        diffuse = max(self.floor - interference.white_noise, 0.0)
        return level + diffuse * (interference.correlated_points - 1) * (density - 1)

    def level_around(self) -> float:
        """The residual's mean power in the beams around the wave's."""
        arrival = self._arrival
        slopes_m = arrival.front.slopes()[0][ANGLES]
        axes = np.linalg.svd(slopes_m - slopes_m.mean(axis=1)[:, None], full_matrices=False)[2]
        phases_rad = _REFERENCE_BEAMS_RAD.view(float).reshape(-1, 2) @ axes * len(self._fit) ** 0.5
        beams = turns(phases_rad / (2 * np.pi)) @ (arrival.gains.conj() * self._left.sums[0])
        level = float(np.mean(np.abs(beams) ** 2)) / max(arrival.energy, 1e-300)
        return max(level, self._fit.interference.noise)

    def level_before_and_after(self) -> float:
        """The residual's mean power in the wave's own beam, at the delays around its own."""
        band = self._fit.array.band
        cells = np.abs(band.wrapped_s(band.profile_delays_s(1))) / band.resolution_s
        near = (cells > _FIRST_REFERENCE_CELLS) & (cells < thresholds.NEAR_CELLS + 1)
        return float(self._beam_profile()[near].mean()) if near.any() else 0.0

    @cached_property
    def _floor_in_beam(self) -> float:
        interference = self._fit.interference
        profile = self._beam_profile(hann_window(self._fit.array.band))
        measured = interference.measured_in_beam(self._arrival, profile)
        return max(interference.in_beam(self._arrival, self.floor), measured)

    def _beam_profile(self, window: FloatArray | None = None) -> FloatArray:
        band = self._fit.array.band
        beam = self._left.beams * np.sqrt(len(band) / max(self._arrival.energy, 1e-300))
        return delay_profile(beam.astype(np.complex64), band, window)


def _likeness(one: ComplexArray, other: ComplexArray | FloatArray) -> float:
    """The share of one's energy that a multiple of the other explains."""
    energies = np.vdot(one, one).real * np.vdot(other, other).real
    return float(abs(np.vdot(one, other)) ** 2 / max(energies, 1e-300))


def stronger_neighbours(fit: MultipathFit, index: int) -> list[int]:
    """The waves whose misfit could pass for this one, strongest first."""
    overlaps, energies = fit.overlaps, np.array([arrival.energy for arrival in fit.arrivals])
    near = overlaps.phase_gap_rad[index] < thresholds.NEAR_RAD
    near &= overlaps.delay_gap_cells[index] < thresholds.NEAR_CELLS
    near |= overlaps.shared_track[index] > thresholds.SHARED_TRACK
    hosts = np.flatnonzero(near & (energies > energies[index]))
    return hosts[np.argsort(-energies[hosts])].tolist()


def error_levels(fit: MultipathFit) -> list[float]:
    """For each wave's standard errors, in a fit to all of the scan's points."""
    return [Evidence(fit, index).error_level() for index in range(len(fit.waves))]
