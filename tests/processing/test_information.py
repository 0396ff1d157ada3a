"""The normal equations' closed forms, against a Jacobian taken by finite differences."""

import numpy as np
import pytest

from processing.data.sweeps import Sweeps
from processing.likelihood.fit import MultipathFit
from processing.likelihood.information import Derivatives
from processing.likelihood.observation import Observation
from processing.model.mechanics import MechanicalFlaw
from processing.model.rig import Rig
from processing.model.ripple import CABLE_LOSS, AntennaRipple, CableLoss, ProbeRipple
from processing.model.wave import Wave
from scans.conventions import unit_direction
from support.waves import BAND_60_GHZ, sweeps_of, torus


@pytest.mark.parametrize("kind", ["turntable", "rotary-arm", "gantry"])
def test_products_of_derivatives(kind):
    positions_m, band_hz = torus(7), BAND_60_GHZ[::8]
    s21 = sweeps_of([], positions_m, band_hz, noise_db=0)
    observation = Observation(Sweeps.from_arrays(positions_m, band_hz, s21))
    extent, points = observation.extent, observation.order
    flaws = [MechanicalFlaw(kind, extent), MechanicalFlaw("table cable", extent)]
    flaws += [ProbeRipple("probe ripple", extent), AntennaRipple("antenna ripple", extent)]
    rig = Rig().with_flaws([*flaws, CableLoss(CABLE_LOSS, extent)])
    waves = [Wave(unit_direction(a, 20), 0.3, t, 1 - 0.5j) for a, t in [(40, 2e-9), (40.2, 2.1e-9)]]

    def sweeps(wave, step):
        own = wave.parameter_count
        arrival = observation.array(points, rig.stepped(step[own:])).arrival(
            wave.stepped(step[:own])
        )
        turns = np.exp(-2j * np.pi * np.outer(arrival.extra_s, band_hz))
        return (arrival.gains[:, None] * arrival.spectrum * turns).ravel()

    steps = 1e-7 * np.eye(waves[0].parameter_count + len(rig))
    first, second = (np.array([sweeps(w, s) - sweeps(w, -s) for s in steps]) / 2e-7 for w in waves)
    fit = MultipathFit.of(observation, points, waves, rig)
    one, other = (Derivatives(fit.array, arrival, with_rig=True) for arrival in fit.arrivals)

    norms = np.linalg.norm(first, axis=1)
    for found, expected in [(one.with_itself(), first), (one.with_other(other), second)]:
        wanted = (first.conj() @ expected.T).real
        assert np.abs((found - wanted) / np.outer(norms, norms)).max() < 0.01
    gradient = (first.conj() @ fit.residual.ravel()).real
    assert (
        np.abs((one.gradient(fit.correlation, 0) - gradient) / norms).max() < 0.01 * fit.energy**0.5
    )
