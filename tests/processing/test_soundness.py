import numpy as np
import pytest

from processing.data.soundness import find_faulty_sweeps, wrap_energy_share
from processing.data.sweeps import Sweeps
from support.waves import BAND_60_GHZ, Wave, sweeps_of, torus

POSITIONS_M = torus(12)
WAVES = [Wave(270, 0, 30), Wave(40, -35, 12, 0.5)]


def as_sweeps(s21, frequencies_hz=BAND_60_GHZ):
    return Sweeps.from_arrays(POSITIONS_M[: len(s21)], frequencies_hz, s21)


def faults(s21):
    found = find_faulty_sweeps(as_sweeps(s21))
    return np.flatnonzero(found.dead).tolist(), np.flatnonzero(found.repeated).tolist()


@pytest.mark.parametrize("noise_db", [None, -60, -20, 0, 25])
@pytest.mark.parametrize("waves", [WAVES, WAVES[:1], [Wave(0, 90, 20)]])
def test_sound_data_raise_no_alarm(waves, noise_db):
    s21 = sweeps_of(waves, POSITIONS_M, noise_db=noise_db)
    assert faults(s21) == ([], [])
    assert (wrap_energy_share(as_sweeps(s21)) or 0) < 1e-4


def test_each_kind_of_dead_sweep_is_found_and_a_weak_one_is_not():
    s21 = sweeps_of(WAVES, POSITIONS_M, noise_db=-20)
    s21[[3, 4]] = 0
    s21[10, 7] = np.nan
    s21[20, 0] = np.inf
    s21[30] = 9.91e37
    s21[40] = 1 + 1j
    s21[50] = sweeps_of([], POSITIONS_M[:1], noise_db=-20)
    s21[60] *= 0.02
    assert faults(s21) == ([3, 4, 10, 20, 30, 40, 50], [])


def test_repeats_are_found_wherever_they_lie_and_only_if_exact():
    s21 = sweeps_of(WAVES, POSITIONS_M, noise_db=-20)
    s21[[11, 12, 140]] = s21[[10, 10, 2]]
    s21[70], s21[71], s21[72] = -s21[5], s21[6].conj(), s21[7, ::-1]
    assert faults(s21) == ([], [11, 12, 140])


def test_a_frozen_analyzer_is_not_taken_for_a_symmetric_scene():
    s21 = sweeps_of(WAVES, POSITIONS_M, noise_db=-50)
    s21[20:] = s21[19]
    assert faults(s21) == ([], list(range(20, 144)))
    symmetric = sweeps_of(WAVES[:1], POSITIONS_M)
    symmetric[14] = symmetric[13]
    assert faults(symmetric) == ([], [14])


@pytest.mark.parametrize("noise_db", [None, 0])
@pytest.mark.parametrize("delay_ns", [49.5, 50.5, 100])
def test_the_share_near_the_wrap_is_that_path_s_power(delay_ns, noise_db):
    waves = [Wave(270, 0, 30), Wave(10, 20, delay_ns, 0.5)]
    s21 = sweeps_of(waves, POSITIONS_M, noise_db=noise_db)
    assert wrap_energy_share(as_sweeps(s21)) == pytest.approx(0.25 / 1.25, abs=0.03)


@pytest.mark.parametrize("points", [1, 5, 144])
def test_noise_alone_is_not_energy_near_the_wrap(points):
    for seed in range(20):
        s21 = sweeps_of([], POSITIONS_M[:points], noise_db=0, seed=seed)
        assert wrap_energy_share(as_sweeps(s21)) is None


def test_the_wrap_is_not_judged_on_uneven_or_few_frequencies():
    for frequencies_hz in (np.geomspace(58e9, 62e9, 200), BAND_60_GHZ[:8], BAND_60_GHZ[:1]):
        sweeps = as_sweeps(sweeps_of(WAVES, POSITIONS_M, frequencies_hz, -20), frequencies_hz)
        assert wrap_energy_share(sweeps) is None
        assert not find_faulty_sweeps(sweeps).repeated.any()
