"""The normal equations' closed forms, against a Jacobian taken by finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from processing.data.sweeps import Sweeps
from processing.likelihood.fit import ChannelFit
from processing.likelihood.information import Derivatives
from processing.likelihood.measurement import Channel
from processing.model import ripple
from processing.model.mechanics import MechanicalFlaw
from processing.model.paths import Paths
from processing.model.rig import Rig
from scans.conventions import unit_direction
from support.waves import BAND_60_GHZ, sweeps_of, torus


def flaws_of(kind, extent):
    if kind == "plain turntable":
        return [
            ripple.DirectiveProbe(ripple.DIRECTIVE_PROBE, extent),
            ripple.CableEcho(ripple.CABLE_ECHO, extent, 1.3e-9),
        ]
    return [
        MechanicalFlaw(kind, extent),
        MechanicalFlaw("table cable", extent),
        ripple.ProbeRipple("probe ripple", extent),
        ripple.AntennaRipple("antenna ripple", extent),
        ripple.CableLoss(ripple.CABLE_LOSS, extent),
    ]


@pytest.mark.parametrize("kind", ["turntable", "rotary-arm", "gantry", "plain turntable"])
def test_products_of_derivatives(kind):
    positions_m, band_hz = torus(7), BAND_60_GHZ[::8]
    channel = Channel(
        Sweeps.from_arrays(positions_m, band_hz, sweeps_of([], positions_m, band_hz, noise_db=0))
    )
    rig = Rig().with_flaws(flaws_of(kind, channel.extent))
    if kind == "plain turntable":  # these terms are not logarithms, so their slopes depend on them
        rig = rig.stepped(np.random.default_rng(0).normal(0, 0.01, len(rig)))
    paths = Paths.at(unit_direction(np.array([40, 40.2]), 20), 0.3, [2e-9, 2.1e-9])
    paths, own = replace(paths, weights=np.full((2, 1), 1 - 0.5j)), paths.parameter_count

    def sweeps(row, step):
        moved = paths[[row]].stepped(step[None, :own])
        wave = channel.array(channel.order, rig.stepped(step[own:])).arrivals(moved, 0)
        turns = np.exp(-2j * np.pi * np.outer(wave.extra_s, band_hz))
        return (moved.weights * wave.gains.T * wave.spectra * turns).ravel()

    steps = 1e-7 * np.eye(own + len(rig))
    first, second = (np.array([sweeps(n, s) - sweeps(n, -s) for s in steps]) / 2e-7 for n in (0, 1))
    fit = ChannelFit.of(channel, 0, channel.order, paths, rig)
    found = Derivatives(fit, rig.flaws)

    norms = np.linalg.norm(first, axis=1)
    scales = np.outer(norms, norms)
    assert (
        np.abs((found.with_themselves()[0] - (first.conj() @ first.T).real) / scales).max() < 0.01
    )
    across = found.together(np.arange(2))[0, :, 1] - (first.conj() @ second.T).real[:own, :own]
    assert np.abs(across / scales[:own, :own]).max() < 0.01
    error = (found.gradients()[0] - (first.conj() @ fit.residual.ravel()).real) / norms
    assert np.abs(error).max() < 0.01 * np.linalg.norm(fit.residual)
