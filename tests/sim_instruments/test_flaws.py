"""Each flaw of the simulated lab, read back from its sweeps and held against a closed form."""

import numpy as np
import pytest

from scans.errors import PlanError
from sim_instruments.chamber import Chamber
from sim_instruments.flaws import Flaws
from support.lab import PATHS, small_plan
from toricscan import run_scan, simulate_scan

C = 299_792_458.0
BAND_HZ = np.linspace(28e9, 30e9, 64)
SEEDS = range(5)
DIFFUSE = {"power_db": -10, "onset_ns": 6, "decay_ns": 4}


def plane(azimuth_deg=0, elevation_deg=0, **more):
    path = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "delay_ns": 9}
    return {"paths": [path | {"distance_m": np.inf} | more]}


def sweeps(plan, positions_m=None):
    positions_m = plan.geometry.positions_m() if positions_m is None else positions_m
    return np.concatenate(list(Chamber(plan, np.ones(64, complex)).scan_blocks(positions_m)))


def effect(scene, points=12, **tables):
    """The points, and their sweeps over those of an ideal lab."""
    flawed = small_plan(**{"torus": {"points": points}, "scene": scene} | tables)
    lit = [{k: v for k, v in path.items() if "blocked" not in k} for path in scene["paths"]]
    ideal = small_plan(torus={"points": points}, scene={"paths": lit})
    return ideal.geometry.positions_m(), sweeps(flawed) / sweeps(ideal)


def displacements_mm(rig, **flaws):
    """Three plane waves, one along each axis, show where the probe was."""
    tables = {"positioner": {"rig": rig}, "simulation": flaws}
    seen = [effect(plane(*towards), **tables) for towards in ((0, 0), (90, 0), (0, 90))]
    phases = np.column_stack([np.angle(ratio[:, 0]) for _, ratio in seen])
    return seen[0][0], 1e3 * phases * C / (2 * np.pi * BAND_HZ[0])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rig", ["turntable", "rotary-arm"])
def test_a_table_is_misaligned_in_its_own_frame(rig, seed):
    points_m, error_mm = displacements_mm(rig, misalignment_mm=1, rig_seed=seed)
    x, y, z = points_m.T
    turn, radius = np.arctan2(y, x), np.hypot(x, y)
    level = (error_mm[:, 0] + 1j * error_mm[:, 1]) * np.exp(-1j * turn)
    one, out, up = np.ones_like(z), (radius - 0.25) / 0.125, z / 0.125
    encoder = [radius / 0.375 * f(m * turn) for m in (1, 2) for f in (np.sin, np.cos)]
    found = []
    for error, terms in (
        (level.real, [one, out, up]),
        (level.imag, [one, up, *encoder]),
        (error_mm[:, 2], [out, up]),
    ):
        found.append(np.linalg.lstsq(np.transpose(terms), error)[0])
        np.testing.assert_allclose(found[-1] @ terms, error, atol=0.01)
    assert 0.4 < abs(np.concatenate(found)).max() <= 1.01
    is_rigid = np.allclose(found[0][1:], [found[2][1], -found[2][0]], atol=0.01)
    assert is_rigid == (rig == "rotary-arm")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gantry_has_a_symmetric_strain_and_a_sag_with_no_mean(seed):
    points_m, error_mm = displacements_mm("gantry", out_of_square_mm_per_m=2, rig_seed=seed)
    strain = np.linalg.lstsq(points_m, error_mm)[0]
    np.testing.assert_allclose(points_m @ strain.T, error_mm, atol=1e-4)
    assert 0.3 < abs(strain).max() <= 1

    _, error_mm = displacements_mm("gantry", sag_mm=0.5, rig_seed=seed)
    bowl = np.column_stack([np.ones(len(points_m)), (points_m[:, :2] / 0.375) ** 2])
    assert np.linalg.lstsq(bowl, error_mm[:, 2])[0][1:].sum() == pytest.approx(0.5, abs=1e-4)
    np.testing.assert_allclose([*error_mm.mean(axis=0), abs(error_mm[:, :2]).max()], 0, atol=1e-5)


@pytest.mark.parametrize("rig", ["turntable", "gantry"])
def test_cable_flex_is_a_delay_with_no_mean_and_the_stated_rms(rig):
    tables = {"positioner": {"rig": rig}, "simulation": {"cable_flex_deg": 25}}
    _, ratio = effect({"paths": PATHS}, **tables)
    at_middle_deg = np.degrees(np.angle(ratio[:, 0])) * 29 / 28
    assert (at_middle_deg.mean(), at_middle_deg.std()) == pytest.approx((0, 25), abs=1e-3)
    delayed = np.exp(1j * np.outer(np.radians(at_middle_deg), BAND_HZ / 29e9))
    np.testing.assert_allclose(ratio, delayed, atol=1e-5)


@pytest.mark.parametrize(("limits", "seam"), [({}, 0), ({"min_deg": -180, "max_deg": 180}, 360)])
def test_the_cable_jumps_only_where_the_tables_turn_ends(limits, seam):
    tables = {"positioner": {"azimuth": limits}, "simulation": {"cable_flex_deg": 25}}
    ring = effect(plane(), [720, 1], **tables)[1][:, 0]
    assert np.flatnonzero(abs(np.angle(ring / np.roll(ring, 1))) > 0.04).tolist() == [seam]


@pytest.mark.parametrize("seed", SEEDS)
def test_probe_ripple_has_unit_mean_and_turns_with_the_table(seed):
    def ring(*towards, rig="turntable"):
        flaws = {"probe_ripple_db": 1.5, "rig_seed": seed}
        return effect(plane(*towards), [72, 1], simulation=flaws, positioner={"rig": rig})[1][:, 9]

    level = ring(0, 0)
    assert level.mean() == pytest.approx(1, abs=1e-5)
    assert np.std(20 * np.log10(abs(level))) == pytest.approx(1.5, abs=1e-3)
    np.testing.assert_allclose(ring(35, 60) - 1, (np.roll(level, 7) - 1) / 2, atol=1e-5)
    np.testing.assert_allclose(ring(0, 0, rig="gantry"), level[0], atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_antenna_ripple_has_no_mean_gain_and_no_delay(seed):
    _, ratio = effect({"paths": PATHS}, simulation={"antenna_ripple_db": 1, "rig_seed": seed})
    np.testing.assert_allclose(ratio / ratio[0], 1, atol=1e-5)
    gain_db = 20 * np.log10(abs(ratio[0]))
    assert (gain_db.mean(), gain_db.std()) == pytest.approx((0, 1), abs=1e-4)
    np.testing.assert_allclose(np.polyfit(np.arange(64), np.angle(ratio[0]), 1), 0, atol=1e-5)


def test_a_blocked_path_loses_its_decibels_over_its_share_of_the_points():
    _, ratio = effect(plane(30, 20, blocked_db=15, blocked_fraction=0.25))
    expected = np.repeat([10 ** (-15 / 20), 1], [36, 108])
    np.testing.assert_allclose(np.sort(ratio[:, 5].real), expected, atol=1e-5)


def test_the_diffuse_field_has_its_power_and_its_exponential_profile():
    field = sweeps(small_plan(torus={"points": 30}, scene={"paths": [], "diffuse": DIFFUSE}))
    for lag in (0, 1, 2, 5, 20, 63):
        apart_ghz = (BAND_HZ[lag] - BAND_HZ[0]) / 1e9
        expected = 0.1 * np.exp(-2j * np.pi * apart_ghz * 6) / (1 + 2j * np.pi * apart_ghz * 4)
        found = np.mean(field[:, lag:] * field[:, : 64 - lag].conj())
        assert found == pytest.approx(expected, abs=0.1 * 0.12 / np.sqrt(min(64 - lag, 16)))


@pytest.mark.parametrize("wavelengths", [0.1, 0.25, 0.5, 0.72, 1.25, 10])
def test_the_diffuse_field_correlates_as_a_sinc(wavelengths):
    plan = small_plan(scene={"paths": [], "diffuse": DIFFUSE})
    places_m = np.random.default_rng(0).uniform(-1, 1, (1000, 3))
    step_m = wavelengths * C / 29e9 * np.array([0.6, 0, 0.8])
    here, there = sweeps(plan, places_m), sweeps(plan, places_m + step_m)
    assert np.mean(here * there.conj()) / 0.1 == pytest.approx(np.sinc(2 * wavelengths), abs=0.04)


def test_with_no_path_the_snr_is_that_of_the_diffuse_field(tmp_path):
    quiet, noisy = (
        simulate_scan(small_plan(scene={"paths": [], "diffuse": DIFFUSE} | more), tmp_path / name)
        for name, more in (("a.h5", {}), ("b.h5", {"snr_db": 20}))
    )
    assert np.mean(abs(noisy.s21 - quiet.s21) ** 2) == pytest.approx(1e-3, rel=0.1)


def seen_directions(points_m, source_m, facing):
    x, y, z = points_m.T
    outwards = np.column_stack([x, y, 0 * z]) / np.hypot(x, y)[:, None]
    ahead = {"table": outwards, "tube": points_m - 0.25 * outwards, "outward": points_m}
    towards = source_m - points_m
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    if facing == "fixed":
        return towards.T
    ahead = ahead[facing] / np.linalg.norm(ahead[facing], axis=1, keepdims=True)
    left = np.cross([0, 0, 1], outwards)
    return [(towards * axis).sum(axis=1) for axis in (ahead, left, np.cross(ahead, left))]


@pytest.mark.parametrize("facing", ["fixed", "table", "tube", "outward"])
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        # cos(πc/2) / √(1 − c²), written so that it holds along the dipole too.
        ("dipole", lambda c: np.sinc((1 - abs(c)) / 2) * np.sqrt(abs(1 - abs(c)) / (1 + abs(c)))),
        ("cardioid", lambda c: 1 + c),
        ("waveguide", lambda c: 0.1 + 0.9 * ((1 + c) / 2) ** 2),
    ],
)
def test_a_named_probe_is_lossless_and_looks_from_its_own_place(name, shape, facing):
    points_m, ratio = effect(plane(90, 30, distance_m=2), probe={"pattern": name, "facing": facing})
    x, _, z = seen_directions(points_m, np.array([0, np.sqrt(3), 1]), facing)
    mean_power = np.mean(shape(np.linspace(-1, 1, 20_001)[1::2]) ** 2)
    expected = shape(z if name == "dipole" else x) / np.sqrt(mean_power)
    np.testing.assert_allclose(ratio[:, 3], expected, atol=1e-5)


@pytest.mark.parametrize("facing", ["table", "tube", "outward"])
def test_a_pattern_file_is_interpolated_and_its_edges_hold(facing, tmp_path):
    def gain(azimuth_deg, elevation_deg, ghz):
        return (2 + azimuth_deg / 100) * (1 + 1j * elevation_deg / 50) * (ghz - 27)

    rows = [
        f"{a},{e},{f},{20 * np.log10(abs(gain(a, e, f)))},{np.angle(gain(a, e, f), deg=True)}"
        for a in (-100, -50, 0, 20, 60, 100)
        for e in (-40, 5, 40)
        for f in (28.5, 29, 31, 35)
    ]
    rows.insert(0, "azimuth_deg,elevation_deg,frequency_ghz,gain_db,phase_deg")
    (tmp_path / "horn.csv").write_text("\n".join(rows), "utf-8")
    probe = {"pattern": tmp_path / "horn.csv", "facing": facing}
    points_m, ratio = effect(plane(90, 30, distance_m=1), 11, probe=probe)
    x, y, z = np.array(seen_directions(points_m, np.array([0, np.sqrt(0.75), 0.5]), facing))[
        ..., None
    ]
    azimuth_deg, elevation_deg = np.degrees([np.arctan2(y, x), np.arcsin(z)])
    held = azimuth_deg.clip(-100, 100), elevation_deg.clip(-40, 40), (BAND_HZ / 1e9).clip(28.5)
    np.testing.assert_allclose(ratio, gain(*held), rtol=1e-5)


@pytest.mark.parametrize(
    ("positioner", "flaws"),
    [
        ({"rig": "turntable"}, {"misalignment_mm": 1}),
        ({"rig": "rotary-arm", "azimuth": {"min_deg": -90}}, {"misalignment_mm": 1}),
        ({"rig": "gantry"}, {"out_of_square_mm_per_m": 2, "sag_mm": 0.5}),
    ],
)
def test_the_flaws_are_the_same_over_the_wire(positioner, flaws, tmp_path):
    plan = small_plan(
        positioner=positioner,
        simulation=flaws | {"cable_flex_deg": 25, "probe_ripple_db": 1.5, "antenna_ripple_db": 1},
        scene={"paths": [PATHS[0] | {"blocked_db": 15}, PATHS[1]], "diffuse": DIFFUSE},
        probe={"pattern": "cardioid", "facing": "tube"},
    )
    direct = simulate_scan(plan, tmp_path / "direct.h5").s21
    assert abs(direct - sweeps(small_plan())).mean() > 0.3
    np.testing.assert_allclose(
        run_scan(plan, tmp_path / "a.h5", simulate=True).s21, direct, atol=2e-3
    )


def test_a_moving_probe_sees_each_frequency_from_another_place():
    plan = small_plan(sweep={"points": 16}, simulation={"cable_flex_deg": 25})
    chamber, places_m = Chamber(plan, np.ones(16, complex)), plan.geometry.positions_m()
    standing = np.concatenate(list(chamber.scan_blocks(places_m)))
    moving = chamber.signal(places_m, plan.sweep.frequencies_hz())
    np.testing.assert_allclose(moving, np.diag(standing), atol=1e-6)


def test_the_rig_seed_keeps_the_rig_while_the_scene_changes():
    def places_m(seed, **rig):
        plan = small_plan(scene={"seed": seed}, simulation={"misalignment_mm": 1} | rig)
        return Flaws(plan).true_positions_m(plan.geometry.positions_m())

    np.testing.assert_array_equal(places_m(1), places_m(2, rig_seed=1))
    assert abs(places_m(1) - places_m(2)).max() > 1e-4


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"simulation": {"sag_mm": 1}}, "turntable takes misalignment_mm"),
        ({"simulation": {"misalignment_mm": 1}, "positioner": {"rig": "gantry"}}, "gantry takes"),
        ({"scene": plane(blocked_fraction=0.5)}, "needs blocked_db"),
        (
            {"torus": None, "circle": {"radius_m": 1, "points": 9}, "probe": {"facing": "tube"}},
            r"needs a \[torus\]",
        ),
    ],
)
def test_a_flaw_that_does_not_fit_is_refused(tables, said):
    with pytest.raises(PlanError, match=said):
        small_plan(**tables)
