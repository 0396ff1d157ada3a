"""Two scans of one scene, against the waves that made them."""

import numpy as np
import pytest

import toricscan
from support.flawed import BentRig, Flaws
from support.polarized import power_db, two_polarizations
from support.waves import BAND_60_GHZ, Wave, errors_of, match, sweeps_of, torus

POSITIONS_M, BAND_HZ = torus(12), BAND_60_GHZ[::2]
PAIR = [Wave(40, 10, 12), Wave(200, -30, 21, 0.5j)]
# The noise in one beam of all the samples.
BEAM_NOISE_DB = -20 - 10 * np.log10(len(POSITIONS_M) * len(BAND_HZ))


def fitted(first, second, noise_db=-20, **options):
    one, other = (
        sweeps_of(waves, POSITIONS_M, BAND_HZ, noise_db, seed)
        for seed, waves in enumerate((first, second))
    )
    return toricscan.estimate_arrays(POSITIONS_M, BAND_HZ, one, cross_s21=other, **options)


def weaker(waves, *losses_db):
    return [
        wave._replace(amplitude=1j * wave.amplitude * 10 ** (-loss_db / 20))
        for wave, loss_db in zip(waves, losses_db, strict=True)
    ]


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(set_up_mm=1, cable_deg=25, antenna_db=1)])
def test_six_paths_get_their_ratios(flaws):
    first, second = two_polarizations(seed=50)
    rig = BentRig(flaws, 50, torus(20))

    found = toricscan.estimate_arrays(
        torus(20), BAND_60_GHZ, rig.scan(first, 1), cross_s21=rig.scan(second, 2)
    )

    paths, ghosts = match(found.paths, second)
    assert (ghosts, found.warnings) == ([], ())
    assert [p.cross_power_db for p in paths] == pytest.approx(power_db(second), abs=0.5)
    assert [p.power_db for p in paths[:5]] == pytest.approx(power_db(first), abs=0.5)
    ratios_db = power_db(first) - power_db(second[:5])
    assert [p.xpr_db for p in paths[:5]] == pytest.approx(ratios_db, abs=0.5)
    assert [p.xpr_bound for p in paths] == [*5 * [None], "upper"]
    assert (paths[5].xpr_db < -30, paths[5].amplitude) == (True, 0)
    gain_db = 10 * np.log10(np.sum(10 ** (power_db(first) / 10)))
    assert found.channel.path_gain_db == pytest.approx(gain_db, abs=0.1)


def test_a_path_too_faint_to_be_found_is_measured_where_the_other_scan_has_it():
    faint_db = BEAM_NOISE_DB + 13
    second = weaker(PAIR, 6, -6.02 - faint_db)
    alone = sweeps_of(second, POSITIONS_M, BAND_HZ, -20, 1)

    path = fitted(PAIR, second).paths[1]

    assert len(toricscan.estimate_arrays(POSITIONS_M, BAND_HZ, alone).paths) == 1
    assert path.xpr_bound is None
    assert path.cross_power_db == pytest.approx(faint_db, abs=3 * path.cross_power_std_db)
    assert path.cross_power_std_db == pytest.approx(8.686 / np.sqrt(2 * 10**1.3), rel=0.4)


@pytest.mark.parametrize(("swapped", "bound"), [(False, "lower"), (True, "upper")])
def test_a_scan_of_noise_bounds_every_path(swapped, bound):
    found = fitted(*([], PAIR) if swapped else (PAIR, []))

    assert match(found.paths, PAIR) == (list(found.paths), [])
    assert {path.xpr_bound for path in found.paths} == {bound}
    for path in found.paths:
        assert 6 < (path.power_db if swapped else path.cross_power_db) - BEAM_NOISE_DB < 14
    assert (found.channel is None) == swapped
    assert found.predict(POSITIONS_M, BAND_HZ).any() != swapped


def test_two_scans_of_noise_hold_no_path():
    assert fitted([], []).paths == ()


def test_a_weak_path_takes_its_direction_from_the_scan_where_it_is_strong():
    first = weaker(PAIR, 0, 30)
    alone = toricscan.estimate_arrays(
        POSITIONS_M, BAND_HZ, sweeps_of(first, POSITIONS_M, BAND_HZ, -20, 0)
    )

    errors, claimed = errors_of(fitted(first, PAIR).paths[1], PAIR[1])

    assert (claimed < errors_of(alone.paths[1], PAIR[1])[1] / 5).all()
    assert (abs(errors) < 3.5 * claimed).all()


def test_paths_that_only_one_scan_tells_apart_each_get_a_ratio_and_a_warning():
    close = [Wave(40, 10, 12), Wave(40.15, 10, 12.05, 0.7j), PAIR[1]]

    found = fitted(close, weaker(close, 38, 38, 0))

    paths, ghosts = match(found.paths, close, within_deg=0.02)
    assert ghosts == []
    for path in paths[:2]:
        assert path.xpr_bound is None
        assert path.xpr_db == pytest.approx(38, abs=3 * path.cross_power_std_db)
    assert "second scan alone does not tell path" in found.warnings[-1]


def test_a_cable_and_a_zero_that_moved_between_the_scans_cost_nothing():
    first, faint_db = [*PAIR, Wave(300, 20, 17, 0.3)], BEAM_NOISE_DB + 13
    moved = [
        wave._replace(azimuth_deg=wave.azimuth_deg + 0.2, delay_ns=wave.delay_ns + 0.06)._replace(
            distance_m=0.299792458 * wave.delay_ns
        )
        for wave in weaker(first, 10, 3, -10.46 - faint_db)
    ]

    found = fitted(first, moved)

    assert match(found.paths, first, 0.005, 0.002) == (list(found.paths), [])
    assert [path.xpr_db for path in found.paths[:2]] == pytest.approx([10, 3], abs=0.1)
    assert found.paths[2].xpr_bound is None
    assert found.paths[2].cross_power_db == pytest.approx(faint_db, abs=3)


def test_scans_of_two_scenes_are_doubted():
    found = fitted(PAIR[:1], PAIR[1:])

    assert [path.xpr_bound for path in found.paths] == ["lower", "upper"]
    assert "No path shows in both" in found.warnings[-1]


def test_the_list_is_cut_by_the_power_in_both_scans():
    found = fitted(PAIR, weaker(PAIR, 20, -12), max_paths=1)

    assert match(found.paths, PAIR[1:]) == (list(found.paths), [])
    assert found.unexplained_fraction == pytest.approx(0.8, abs=0.02)


def test_a_scan_larger_than_its_sample_is_used_whole():
    positions_m, band_hz = torus(80), BAND_60_GHZ[::8]
    first = [Wave(40, 10, 3, distance_m=3), Wave(200, -30, 5, 0.5, 4)]
    one, other = (
        sweeps_of(waves, positions_m, band_hz, 0, seed)
        for seed, waves in enumerate((first, weaker(first[:1], 3)))
    )

    found = toricscan.estimate_arrays(positions_m, band_hz, one, cross_s21=other)

    std_db = 8.686 / np.sqrt(2 * one.size * 10**-0.3)
    assert found.paths[0].cross_power_std_db == pytest.approx(std_db, rel=0.2)
    assert found.paths[0].xpr_db == pytest.approx(3, abs=4 * std_db)
    assert 6 < found.paths[1].cross_power_db + 10 * np.log10(one.size) < 14
