"""Waves and a rig, and what they leave of a sample of the scan that is held in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from processing.likelihood.correlation import Correlation
from processing.likelihood.interference import Interference
from processing.likelihood.observation import Observation
from processing.likelihood.overlap import Overlaps
from processing.model.arrival import Arrival, VirtualArray
from processing.model.rig import Rig
from processing.model.wave import Wave
from scans.conventions import IndexArray, SweepArray


@dataclass(frozen=True, eq=False)
class MultipathFit:
    """Each change gives a new fit, so that alternatives can be tried and compared."""

    observation: Observation
    array: VirtualArray
    sweeps: SweepArray
    residual: SweepArray
    energy: float
    arrivals: tuple[Arrival, ...] = ()

    @classmethod
    def of(
        cls,
        observation: Observation,
        points: IndexArray,
        waves: Sequence[Wave] = (),
        rig: Rig | None = None,
    ) -> "MultipathFit":
        array = observation.array(points, observation.prior_rig if rig is None else rig)
        sweeps = observation.read(points)
        return cls(observation, array, sweeps, sweeps, 0.0).with_model(waves)

    def __len__(self) -> int:
        return len(self.array)

    @property
    def rig(self) -> Rig:
        return self.array.rig

    @cached_property
    def waves(self) -> tuple[Wave, ...]:
        return tuple(arrival.wave for arrival in self.arrivals)

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.waves, self.array.positions_m, self.array.band)

    @cached_property
    def correlation(self) -> Correlation:
        """Of the residual with each wave."""
        return Correlation(self.residual, self.array, self.arrivals, 0.0)

    @cached_property
    def interference(self) -> Interference:
        return Interference(self.residual, self.energy, self.array, self.observation.least_variance)

    def left_of(self, index: int) -> Correlation:
        """The residual's correlation with one of the waves."""
        return Correlation(self.residual, self.array, [self.arrivals[index]], 0.0)

    def on_track(self, wave: Wave) -> Correlation:
        """The residual's correlation with a wave that need not be one of the fit's."""
        return Correlation(self.residual, self.array, [self.array.arrival(wave)], 0.0)

    def with_model(
        self, waves: Sequence[Wave], rig: Rig | None = None, *, coherent: bool = True
    ) -> "MultipathFit":
        array = self.array
        if rig is not None or coherent != array.coherent:
            array = replace(array, rig=array.rig if rig is None else rig, coherent=coherent)
        left = Correlation(self.sweeps, array, [*map(array.arrival, waves)], fit_gains=True)
        return self.after(left, left.arrivals, array)

    def with_wave(self, wave: Wave) -> "MultipathFit":
        """Add a wave, at the amplitude that fits the residual best."""
        wave = replace(wave, amplitude=0j)
        arrival = self.array.arrival(replace(wave, amplitude=self.on_track(wave).best_amplitude(0)))
        left = Correlation(self.residual, self.array, [arrival], fit_gains=True)
        return self.after(left, self.arrivals + left.arrivals)

    def without(self, indices: Sequence[int]) -> "MultipathFit":
        if not indices:
            return self
        left = Correlation(self.residual, self.array, [self.arrivals[i] for i in indices], -1.0)
        kept = tuple(arrival for i, arrival in enumerate(self.arrivals) if i not in indices)
        return replace(self, residual=left.residual, energy=left.energy, arrivals=kept)

    def leftover(self) -> "MultipathFit":
        """The residual, as if it were a scan in which nothing has been found."""
        return replace(self, sweeps=self.residual, arrivals=())

    def after(
        self, left: Correlation, arrivals: tuple[Arrival, ...], array: VirtualArray | None = None
    ) -> "MultipathFit":
        fit = replace(
            self,
            array=array or self.array,
            residual=left.residual,
            energy=left.energy,
            arrivals=arrivals,
        )
        if arrivals == left.arrivals:
            vars(fit)["correlation"] = left  # which spares a pass
        return fit
