"""The room from a list of paths, against the lattice of a box's images."""

import json
from dataclasses import replace

import numpy as np
import pytest

import toricscan
from processing.room.mapping import with_room
from processing.room.survey import with_survey
from support.rooms import Echo, box_room, result_of
from support.waves import C, Wave, match

SEEDS = range(100, 103)


def mapped(echoes, cable_ns=0.0, **errors):
    return with_room(result_of([echo.wave(cable_ns) for echo in echoes], **errors))


def assert_is_right(found, echoes, within_m=0.03):
    assert [path.bounces for path in found.paths] == [echo.bounces for echo in echoes]
    for path, echo in zip(found.paths, echoes, strict=True):
        assert (path.bounce_m is None) == (echo.bounces != 1)
        assert path.bounce_m is None or np.linalg.norm(path.bounce_m - echo.bounce_m) < within_m


def assert_says_only(found, words):
    assert words in found.room.missing
    assert (found.room.planes, found.room.transmitter_m) == ((), None)
    assert {(path.bounces, path.bounce_m) for path in found.paths} == {(None, None)}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("most_bounces", "tilted", "errors"),
    [
        (1, False, {"error_deg": 0.05}),
        (1, True, {}),
        (2, False, {"error_deg": 0.05, "claimed_deg": 0.005}),
        (2, True, {"wrap_ns": 50}),
        (2, False, {"wrap_ns": 50, "curved": False}),
        (3, False, {}),
    ],
)
def test_a_box_is_found_however_it_is_turned(seed, most_bounces, tilted, errors):
    echoes = box_room(seed, most_bounces, tilted=tilted)

    found = mapped(echoes, seed=seed, **errors)

    assert_is_right(found, echoes)
    assert (len(found.room.planes), found.room.missing) == (6, None)
    assert found.room.transmitter_m == pytest.approx(echoes[0].source_m, abs=0.03)


def test_each_ray_is_as_long_as_its_path_and_bounces_on_its_planes():
    echoes = box_room(1, 3)

    room = mapped(echoes, error_deg=1e-5).room

    assert len(room.rays) == len(echoes)
    for ray in room.rays:
        legs_m = np.diff([room.transmitter_m, *ray.points_m, (0, 0, 0)], axis=0)
        length_m = np.linalg.norm(echoes[ray.path].source_m)
        assert np.linalg.norm(legs_m, axis=1).sum() == pytest.approx(length_m, abs=1e-3)
        for plane, point_m in zip((room.planes[i] for i in ray.planes), ray.points_m, strict=True):
            assert np.dot(plane.normal, point_m) == pytest.approx(plane.distance_m)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wall_whose_single_bounce_is_missed_is_found_by_its_doubles(seed):
    echoes = box_room(seed)
    del echoes[1 + 2 * seed % 6]

    assert_is_right(mapped(echoes, error_deg=0.02), echoes)


def test_a_slanted_board_counts_and_a_scatterer_does_not():
    direct, *walls = box_room(2, 1)
    normal = np.array([*direct.source_m[:2], 0]) @ [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]
    normal /= np.linalg.norm(normal)
    distance_m = normal @ direct.source_m + 0.3
    image_m = direct.source_m + 0.6 * normal
    board = Echo(image_m, 1, image_m * distance_m / (normal @ image_m))
    # An upright edge sends its echo from where an upright wall would, but from nearer.
    edge = Echo(np.array([5, 6, direct.source_m[2]]))
    waves = [echo.wave() for echo in (direct, *walls, board)]

    found = with_room(result_of([*waves, edge.wave()._replace(distance_m=2, amplitude=0.01)]))

    assert_is_right(found, [direct, *walls, board, edge])


@pytest.mark.parametrize("height", [1, 0])
@pytest.mark.parametrize("count", [4, 10, 25])
def test_random_paths_give_no_walls(count, height):
    for seed in SEEDS:
        sources_m = np.random.default_rng(seed).uniform(-8, 8, (count, 3)) * [1, 1, height]

        found = mapped(map(Echo, sources_m), error_deg=0.01)

        assert found.room.planes == ()
        assert not any(path.bounces for path in found.paths)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("most_bounces", [1, 2])
def test_with_no_direct_path_no_image_passes_for_the_transmitter(seed, most_bounces):
    assert_says_only(mapped(box_room(seed, most_bounces)[1:]), "There is no direct path")


@pytest.mark.parametrize(("cable_ns", "curved"), [(7.0, True), (0.3, True), (0.3, False)])
def test_a_cable_is_named_and_not_mapped(cable_ns, curved):
    found = mapped(box_room(3), cable_ns, curved=curved, wrap_ns=50)

    assert_says_only(found, "unknown cable")
    told_ns = float(found.room.missing.partition(" ns later")[0].split()[-1])
    assert told_ns == pytest.approx(cable_ns, abs=0.02)


def test_a_lone_path_is_direct_only_if_its_wavefront_agrees():
    assert with_room(result_of([Wave(10, 5, 10)])).paths[0].bounces == 0
    assert_says_only(with_room(result_of([Wave(10, 5, 10)], curved=False)), "Nothing shows")
    assert_says_only(with_room(result_of([Wave(10, 5, 10)]), is_flat=True), "array is flat")


@pytest.mark.parametrize("cable_ns", [0.0, 12.3, 44.0])
def test_a_survey_gives_the_cable_and_the_zero_and_then_the_room(cable_ns):
    echoes = box_room(4)
    x, y, z = echoes[0].source_m
    turned = (x + 1j * y) * np.exp(-1j * np.radians(2.5))
    seen = result_of([echo.wave(cable_ns) for echo in echoes], wrap_ns=50)

    found = with_room(with_survey(seen, (turned.real, turned.imag, z)))

    check = found.transmitter
    assert (check.path, check.mirrored_axis, found.warnings) == (0, None, ())
    offsets = check.cable_delay_ns, check.azimuth_offset_deg, check.elevation_offset_deg
    assert offsets == pytest.approx((cable_ns, 2.5, 0), abs=0.01)
    assert_is_right(found, echoes)


@pytest.mark.parametrize(("axis", "signs"), [*zip("xyz", 1 - 2 * np.eye(3), strict=True)])
def test_a_mirrored_axis_is_caught(axis, signs):
    surveyed_m = np.array([2.5, 1.4, 0.6])

    found = with_survey(result_of([Echo(signs * surveyed_m).wave(3.0)]), tuple(surveyed_m))

    assert found.transmitter.mirrored_axis == axis
    assert f"The {axis} axis is mirrored" in found.warnings[0]


def test_a_survey_that_no_path_suits_is_not_used():
    seen = result_of([echo.wave() for echo in box_room(5)])

    found = with_survey(replace(seen, warnings=("Earlier.",)), (2500.0, 1400.0, 600.0))

    assert found.transmitter is None
    assert "not in metres" in found.warnings[1]


def test_a_ray_traced_room_is_mapped_and_predicted(outside_data):
    truth = json.loads((outside_data / "room-60ghz.json").read_text())["paths"]
    waves = [Wave(p["azimuth_deg"], p["elevation_deg"], p["delay_ns"]) for p in truth]
    with np.load(outside_data / "room-60ghz.npz") as scan:
        positions_m, band_hz, s21 = scan["positions_m"], scan["frequencies_hz"], scan["s21"]
    fitted, others = np.split(np.random.default_rng(0).permutation(len(s21)), 2)

    found = toricscan.estimate_arrays(positions_m[fitted], band_hz, s21[fitted])

    paths = match(found.paths, waves)[0]
    assert [path.bounces for path in paths] == [path["bounces"] for path in truth]
    sender_m, *images_m = (1e-9 * C * wave.delay_ns * wave.direction for wave in waves[:7])
    for path, image_m in zip(paths[1:7], images_m, strict=True):
        # The point on the way to the image that is as far from it as from the transmitter.
        share = (image_m @ image_m - sender_m @ sender_m) / (2 * image_m @ (image_m - sender_m))
        assert np.linalg.norm(path.bounce_m - share * image_m) < 1e-3
    left = s21[others] - found.predict(positions_m[others], band_hz)
    assert 10 * np.log10(np.mean(abs(left) ** 2)) == pytest.approx(
        truth[0]["power_db"] - 20, abs=0.1
    )
