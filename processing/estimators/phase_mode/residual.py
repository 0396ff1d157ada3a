"""The diagrams of a scan less the waves found so far.

The transform is linear. So the scan is read once, and each wave's own modes are taken off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.estimators.phase_mode.fields import Field, ScanGrid, Synthesizer
from processing.estimators.phase_mode.suitability import ModeChoice
from processing.estimators.phase_mode.transform import azimuth_modes, mode_diagram, tube_diagram
from processing.likelihood.measurement import Channel
from processing.likelihood.subtraction import less_waves
from processing.model.rig import Rig
from processing.model.wave import Wave
from processing.results.diagram import Diagram
from scans.conventions import ComplexArray

_POINTS_COMPARED = 32


class Residual:
    def __init__(self, channel: Channel, choice: ModeChoice) -> None:
        self._channel, self._choice = channel, choice
        self._grid = ScanGrid(choice.geometry, channel.sweeps.positions_m)
        self._modes = self._modes_of(self._grid.measured(channel.sweeps))
        self._subtracted: list[Wave] = []

    def subtract(self, waves: Sequence[Wave], tolerance: float) -> None:
        """Leave out these waves, seen from the origin, and no others.

        One already left out is not renewed if a re-fit has changed it by less than the power
        `tolerance`.
        """
        outdated = {old: self._sample(old) for old in self._subtracted}
        kept, new = [], []
        for wave in waves:
            sample = self._sample(wave)
            for old, old_sample in outdated.items():
                if np.mean(np.abs(sample - old_sample) ** 2) <= tolerance:
                    kept.append(old)
                    del outdated[old]
                    break
            else:
                new.append(wave)
        if change := [*new, *(replace(old, amplitude=-old.amplitude) for old in outdated)]:
            synthesizer = Synthesizer(change, self._channel.band)
            field = self._grid.synthesized(synthesizer, self._choice.azimuth_modes)
            self._modes -= self._modes_of(field)
        self._subtracted = kept + new

    def azimuth(self) -> Diagram:
        return mode_diagram(self._modes, self._channel.band.frequencies_hz)

    def tube(self, azimuth_deg: float) -> Diagram | None:
        """A flat array has none."""
        if self._choice.elevation_modes is None:
            return None
        field = self._grid.measured(less_waves(self._channel, self._subtracted, Rig()))
        return tube_diagram(field, azimuth_deg, self._choice.elevation_modes)

    def _modes_of(self, field: Field) -> ComplexArray:
        return azimuth_modes(field, self._choice.azimuth_modes, self._choice.ring_weights)

    def _sample(self, wave: Wave) -> ComplexArray:
        channel = self._channel
        positions_m = channel.sweeps.positions_m[channel.order[:_POINTS_COMPARED]]
        return Synthesizer([wave], channel.band).at(positions_m).astype(np.complex128)
