import itertools
import unicodedata

import numpy as np
import pytest

from scans.errors import ToricscanError
from scans.storage.reader import Scan
from support.foreign import (
    FREQUENCIES_HZ,
    position_table,
    random_sweeps,
    stored,
    torus_plan,
    touchstone_folder,
    touchstone_text,
)
from support.waves import torus
from toricscan.api.exchange import import_scan

POSITIONS_M, SWEEPS = torus(4), random_sweeps(16, 7)


@pytest.fixture
def folder(tmp_path):
    """Sixteen files, with `table.csv` and `plan.toml` beside their folder."""
    names = touchstone_folder(tmp_path / "lab", SWEEPS)
    position_table(tmp_path / "table.csv", names, POSITIONS_M)
    torus_plan(tmp_path / "plan.toml", 4)
    return tmp_path / "lab"


def imported(folder, **options):
    options = options or {"positions": folder.parent / "table.csv"}
    warnings = import_scan(folder, folder.parent / "scan.h5", **options).warnings
    return *stored(folder.parent / "scan.h5"), " ".join(warnings)


def refusal(folder, **options):
    before = set(folder.parent.iterdir())
    with pytest.raises(ToricscanError) as caught:
        imported(folder, **options)
    assert set(folder.parent.iterdir()) == before
    return str(caught.value)


def test_mixed_dialects_import_to_the_same_scan_as_a_clean_folder(folder):
    units, forms = ["GHz", "hz", "MHZ", "kHz"], ["RI", "ma", "Db"]
    encodings, ends = ["utf-8-sig", "latin-1", "utf-16", "cp850", "utf-8"], ["\r\n", "\r", "\n"]
    dialects = zip(*map(itertools.cycle, (units, forms, encodings, ends)), strict=False)
    for number, (unit, form, encoding, end) in zip(range(16), dialects, strict=False):
        (folder / f"p{number + 1}.s2p").unlink()
        text = touchstone_text(SWEEPS[number], unit=unit, form=form).replace("\n", end)
        (folder / f"P{number + 1}.S2P").write_bytes(text.encode(encoding))
    positions_m, frequencies_hz, s21, warnings = imported(folder)
    assert np.array_equal(positions_m, POSITIONS_M)
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)
    assert np.array_equal(s21, SWEEPS)
    assert not warnings
    assert Scan(folder.parent / "scan.h5").geometry.shape == (4, 4)


def test_points_follow_the_table_and_any_parameter_can_be_chosen(folder):
    rows = [9, 2, 14, 5]
    table = position_table(folder / "t.csv", [f"p{row + 1}" for row in rows], POSITIONS_M[rows])
    positions_m, _, s21, warnings = imported(folder, positions=table, parameter="s12")
    assert np.array_equal(positions_m, POSITIONS_M[rows])
    assert np.array_equal(s21, 2 * SWEEPS[rows])
    assert "left out: p1.s2p" in warnings
    assert Scan(folder.parent / "scan.h5").header.parameter == "S12"


@pytest.mark.parametrize(
    ("stem", "encoding", "listed_as"),
    [
        ("medición año", "cp1252", "{}"),
        ("Größe", "cp850", "{}"),
        ("měření", "cp1250", "{}"),
        ("точка", "cp1251", "{}"),
        ("測定", "cp932", "{}"),
        (unicodedata.normalize("NFD", "pièce"), "utf-8", "C:\\Data\\run 2\\{}"),
        ("day 1/p", "utf-16", "./{}"),
    ],
)
def test_names_find_their_files(tmp_path, stem, encoding, listed_as):
    names = touchstone_folder(tmp_path / "lab", SWEEPS, [f"{stem} {n}.s2p" for n in range(16)])
    listed = [listed_as.format(unicodedata.normalize("NFC", name)) for name in names]
    position_table(tmp_path / "table.csv", listed, POSITIONS_M, encoding)
    assert np.array_equal(imported(tmp_path / "lab")[2], SWEEPS)


@pytest.mark.parametrize(
    "names",
    [
        [f"p{n}.s2p" for n in range(1, 17)],
        [f"az{a * 90}_el{t * 90}.S2P" for a in range(4) for t in range(4)],
        [f"scan-{a}-{t}.s2p" for a in range(8, 12) for t in range(8, 12)],
        [f"ring {a}/{t}.s2p" for a in range(8, 12) for t in range(8, 12)],
    ],
)
def test_a_plan_takes_the_files_in_natural_order(tmp_path, names):
    touchstone_folder(tmp_path / "lab", SWEEPS, names)
    (tmp_path / "lab" / "._p1.s2p").write_bytes(b"\0\5")
    plan = torus_plan(tmp_path / "plan.toml", 4)
    positions_m, _, s21, warnings = imported(tmp_path / "lab", plan=plan)
    np.testing.assert_allclose(positions_m, POSITIONS_M, atol=1e-15)
    assert np.array_equal(s21, SWEEPS)
    assert not warnings


def test_names_that_may_hold_signs_have_no_natural_order(tmp_path):
    touchstone_folder(tmp_path / "lab", SWEEPS, [f"az_{n}.s2p" for n in range(-8, 8)])
    assert "ambiguous" in refusal(tmp_path / "lab", plan=torus_plan(tmp_path / "plan.toml", 4))


def test_a_missing_file_is_named(folder):
    plan = folder.parent / "plan.toml"
    (folder / "p11.s2p").rename(folder / "thru.s2p")
    assert "missing from" in refusal(folder)
    assert "p11.s2p" in refusal(folder)
    assert "numbering: p11.s2p; named unlike the rest: thru.s2p" in refusal(folder, plan=plan)
    (folder / "thru.s2p").unlink()
    assert "15 Touchstone files, and the plan has 16" in refusal(folder, positions=plan)


@pytest.mark.parametrize("name", ["p1.s2p", "p16.s2p"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (touchstone_text(SWEEPS[0])[:400], "truncated"),
        (touchstone_text(SWEEPS[0, :5], FREQUENCIES_HZ[:5]), "is truncated"),
        (touchstone_text(SWEEPS[0], FREQUENCIES_HZ + 1e5), "different frequency grid"),
        (touchstone_text(abs(SWEEPS[0]), form="DB"), "magnitudes only"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_named_and_leaves_no_scan(folder, name, text, words):
    (folder / name).write_text(text, encoding="utf-8")
    message = refusal(folder)
    assert message.startswith(str(folder / name))
    assert words in message


def test_a_file_serves_one_point(folder):
    table = position_table(folder / "t.csv", ["p1.s2p", "P1.s2p"], POSITIONS_M[:2])
    assert "p1.s2p more than once" in refusal(folder, positions=table)


def test_a_folder_needs_positions(folder):
    assert "--positions" in refusal(folder, parameter="S21")
    assert "--axes is for a file of arrays" in refusal(folder, axes="point,frequency")


def test_a_wrong_unit_in_the_option_line_is_named_and_can_be_overruled(tmp_path):
    names = touchstone_folder(tmp_path / "lab", SWEEPS, frequencies_hz=FREQUENCIES_HZ / 1e9)
    table = position_table(tmp_path / "table.csv", names, POSITIONS_M)
    assert "look like GHz" in refusal(tmp_path / "lab")
    frequencies_hz = imported(tmp_path / "lab", positions=table, frequency_unit="ghz")[1]
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)


def test_a_plan_brings_its_calibration_and_not_its_frequencies(folder):
    more = "[calibration]\ncable_delay_ns = 40\nthrough_file = 'lab/p1.s2p'"
    plan = torus_plan(folder.parent / "other.toml", 4, frequencies=9, more=more)
    _, frequencies_hz, s21, warnings = imported(folder, plan=plan)
    header = Scan(folder.parent / "scan.h5").header
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)
    assert np.array_equal(s21, SWEEPS)
    assert header.cable_delay_ns == 40
    assert np.allclose(header.through, SWEEPS[0])
    assert "frequencies are not the plan's" in warnings
