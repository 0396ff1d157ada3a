"""Path-loss fits, against lines drawn by other means, and the tables of distances."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import toricscan
from scans.storage.creation import write_scan
from scans.storage.header import ScanHeader
from support.command import succeed
from support.rooms import result_of
from support.waves import BAND_60_GHZ, C, Wave, sweeps_of, torus

DISTANCES_M = [1.5, 2.0, 3.5, 6.0, 11.0]
AT_1_M_DB = {28: 61.391, 60: 68.011}


def outcome(name, loss_db, ghz=60, **changes):
    found = result_of([Wave(0, 0, 10, 10 ** (-loss_db / 20))])
    found = replace(found, band_hz=(1e9 * ghz - 1e9, 1e9 * ghz + 1e9), **changes)
    return toricscan.ScanOutcome(Path(name), "estimated", found)


def campaign(losses_db):
    return [outcome(f"day/p{number}.h5", loss_db) for number, loss_db in enumerate(losses_db)]


LINE = campaign(AT_1_M_DB[60] + 25 * np.log10(DISTANCES_M))


def test_both_fits_agree_with_other_regressions():
    decades_db = 10 * np.log10(DISTANCES_M)
    losses_db = 71 + 1.7 * decades_db + [1, -2, 0.5, 2, -1]

    fitted = toricscan.fit_path_loss(campaign(losses_db - 20), DISTANCES_M, antenna_gain_db=20)

    line, floating = stats.linregress(decades_db, losses_db), fitted.floating_intercept
    assert (floating.intercept_db, floating.exponent) == pytest.approx((line.intercept, line.slope))
    assert floating.intercept_std_db == pytest.approx(line.intercept_stderr)
    assert floating.exponent_std == pytest.approx(line.stderr)
    assert floating.shadowing_db == pytest.approx(np.std(losses_db - line.slope * decades_db))
    exponents = np.arange(1, 3, 1e-4)
    left_db = losses_db - AT_1_M_DB[60] - np.outer(exponents, decades_db)
    rms_db = np.sqrt(np.mean(left_db**2, axis=1))
    assert fitted.close_in.exponent == pytest.approx(exponents[rms_db.argmin()], abs=2e-4)
    assert fitted.close_in.shadowing_db == pytest.approx(rms_db.min(), abs=1e-3)
    assert fitted.warnings == ()


def test_two_bands_share_only_the_close_in_fit(tmp_path):
    outcomes = [
        outcome(f"{d}.h5", AT_1_M_DB[ghz] + 30 * np.log10(d), ghz)
        for d, ghz in zip(DISTANCES_M, [28, 60, 28, 60, 60], strict=True)
    ]

    fitted = toricscan.fit_path_loss(outcomes, DISTANCES_M)
    toricscan.write_path_loss_plot(fitted, tmp_path / "loss.svg")

    assert (fitted.close_in.exponent, fitted.close_in.shadowing_db) == pytest.approx(
        (3, 0), abs=1e-3
    )
    assert fitted.floating_intercept is None
    assert "n = 3.00" in (tmp_path / "loss.svg").read_text(encoding="utf-8")


def test_diffuse_power_counts_and_what_is_left_out_is_named():
    tail = toricscan.DiffusePower(-90.0, 10.0, 5.0)
    outcomes = [
        *LINE,
        outcome("echoing.h5", 90, diffuse=tail),
        outcome("silent.h5", 0, paths=()),
        toricscan.ScanOutcome(Path("broken.h5"), "failed", error="It is damaged."),
    ]

    fitted = toricscan.fit_path_loss(outcomes, [*DISTANCES_M, 5, 20, 30])

    assert fitted.points[-1].path_loss_db == pytest.approx(86.99, abs=0.01)
    assert ["silent.h5" in fitted.warnings[0], "broken.h5" in fitted.warnings[1]] == [True, True]


def test_a_gain_that_was_left_in_is_suspected():
    assert (
        "antennas' gain"
        in toricscan.fit_path_loss(LINE, DISTANCES_M, antenna_gain_db=-25).warnings[0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "scan,distance_m\nｐ4.h5,11\np0,1.5\nday/P1.H5,2\nday\\p2.h5,3.5\np3.h5,6\nother.h5,9\n",
        "Hall B\n\nFile name;Height (m);Distance (cm)\n"
        "p0;1;150,0\np1;1;200\np2;1;350\np3;1;600\np4;1;1100\n",
    ],
)
def test_a_table_gives_each_scan_its_distance(tmp_path, text):
    (tmp_path / "distances.csv").write_text(text, encoding="utf-8")

    fitted = toricscan.fit_path_loss(LINE, tmp_path / "distances.csv")

    assert [point.distance_m for point in fitted.points] == pytest.approx(DISTANCES_M)


@pytest.mark.parametrize(
    ("distances_m", "words"),
    [
        (None, "there are 0.*no direct path"),
        ([2, 2, 2, 2, 2], "all are at one"),
        ([1, 2], "5 scans, but 2"),
        ([1, 2, 3, 4, -5], "p4.h5 is -5 m"),
        ({"p0": 1, "p1": 2}, "there are 2.*no distance"),
        ({"p0": 1, "day/p0.h5": 2}, "two distances"),
        ({"q": 1}, "check the names"),
        ("scan,distance\np0,1\n", "no unit"),
        ("scan,height_m\np0,1\n", "one of distances"),
    ],
)
def test_distances_that_cannot_serve_are_refused(tmp_path, distances_m, words):
    if isinstance(distances_m, str):
        (tmp_path / "distances.csv").write_text(distances_m)
        distances_m = tmp_path / "distances.csv"

    with pytest.raises(toricscan.ToricscanError, match=words):
        toricscan.fit_path_loss(LINE, distances_m)


def test_the_command_finds_free_space_by_the_direct_paths(tmp_path):
    header = ScanHeader(torus(10), BAND_60_GHZ[::2], "imported")
    for distance_m in DISTANCES_M[:4]:
        friis = C / (4 * np.pi * header.frequencies_hz.mean() * distance_m)
        wave = Wave(30, 5, 1e9 * distance_m / C, friis)
        sweeps = sweeps_of([wave], header.positions_m, header.frequencies_hz, -110)
        write_scan(tmp_path / f"{distance_m}.h5", header, [sweeps])

    told = succeed("path-loss", tmp_path, "--json", "--workers", 1, "-o", tmp_path / "loss.png")

    fitted = json.loads(told.stdout)
    assert [p["distance_m"] for p in fitted["points"]] == pytest.approx(DISTANCES_M[:4], abs=1e-3)
    assert fitted["close_in"]["exponent"] == pytest.approx(2, abs=0.005)
    assert fitted["floating_intercept"]["intercept_db"] == pytest.approx(68.01, abs=0.03)
    assert (tmp_path / "loss.png").read_bytes().startswith(b"\x89PNG")
