import numpy as np
import pytest

from scans.exchange.errors import ExchangeError
from scans.exchange.position_table import read_position_table

CLEAN = "file,x_mm,y_mm,z_mm\nmedición 1.s2p,1250.5,-12.25,0\nb.s2p,-375,1500,0.125\n"
FILES = ["medición 1.s2p", "b.s2p"]
POSITIONS_M = [[1.2505, -0.01225, 0], [-0.375, 1.5, 0.000125]]
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace(",s2p", ".s2p")


def read(tmp_path, text, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_position_table(path, **options)


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) for line in EUROPEAN.splitlines()
    ),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1250", "1.250").replace("1500", "1.500"),
    "thousands in quotes": CLEAN.replace("1250.5", '"1,250.5"').replace("1500", '"1,500"'),
    "spaces": CLEAN.replace(",", " , "),
    "header forms": CLEAN.replace(HEADER, "File Name, X (mm) ,pos_Y [MM],Z/mm"),
    "header in words": CLEAN.replace(HEADER, "Datei,X in mm,y position (millimetres),posZmm"),
    "commented header": "# " + CLEAN,
    "units row": CLEAN.replace(HEADER, "file,x,y,z\n,(mm),(mm),(mm)"),
    "units in cells": "file,x,y,z\nmedición 1.s2p,1250.5 mm,-12.25mm,0\nb.s2p,-375,1500,.125 mm",
    "title": 'Lab 3; "torus, x, run 2\n,,,\n\n' + CLEAN,
    "gaps and notes": f"{HEADER}\n\n{ROWS[0]}\n,,,\n# a.s2p,1,2,3\n{ROWS[1]}\n\nEnd of scan\n",
    "joined tables": f"{HEADER}\n{ROWS[0]}\n{HEADER}\n{ROWS[1]}",
    "typeset minus": CLEAN.replace("-", "−"),
    "other order and units": (
        "name,z_um,x_m,y_cm,azimuth_deg,file\n"
        "A,0,1.2505,-1.225,3,medición 1.s2p\nB,125,-3.75E-1,150,4,b.s2p"
    ),
    "aligned": 'file  x (mm) y_mm z_mm\n"medición 1.s2p" 1250.5 -12.25 0\n b.s2p -375 1500 .125',
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    table = read(tmp_path, text)
    assert table.files == FILES
    np.testing.assert_allclose(table.positions_m, POSITIONS_M, rtol=1e-14)
    assert table.warnings == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("_mm", ""), "ambiguous: its positions have no unit for x, y, z"),
        (CLEAN.replace("z_mm", "z"), "no unit for z"),
        (CLEAN.replace("_mm", "_m"), "look like millimetres"),
        ("file\tx_mm\ty_mm\tz_mm\na.s2p\t1,250\t0\t0", "line 2: 1,250 is ambiguous"),
        ("file;x_mm;y_mm;z_mm\na.s2p;1.250;750;0", "line 2: 1.250 is ambiguous"),
        (EUROPEAN.replace(";", ","), "line 2: there are more cells than headers"),
        (CLEAN.replace("file,", "file,x_m,"), "both give x"),
        (CLEAN.replace("-375", ""), "line 3: a coordinate is missing"),
        (CLEAN.replace("-375", "nan"), "line 3: 'nan' is not a number"),
        (CLEAN.replace("-375", "1.2.3"), "line 3: '1.2.3' is not a number"),
        (CLEAN.replace("-375", "1e999"), "position 2 is not a number"),
        (CLEAN.replace("-375", "3 cm"), "line 3: '3 cm' is not a number in its column's unit"),
        (CLEAN.replace("b.s2p", ""), "line 3: the file name is missing"),
        ("\n".join(ROWS), "no header row"),
        (HEADER, "no positions"),
        (b"PK\x03\x04sheet", "save its sheet as CSV"),
        (HEADER + "\n" * 2_001_000, "limit of 2,000,000 rows"),
    ],
    ids=range(17),
)
def test_a_bad_or_ambiguous_table_says_why(tmp_path, text, words):
    with pytest.raises(ExchangeError, match=f"table.csv.*{words}"):
        read(tmp_path, text)


def test_a_chosen_unit_fills_in_or_overrules(tmp_path):
    unitless = read(tmp_path, CLEAN.replace("_mm", ""), unit="mm")
    mislabelled = read(tmp_path, CLEAN.replace("_mm", "_m"), unit="mm")
    np.testing.assert_allclose([unitless.positions_m, mislabelled.positions_m], [POSITIONS_M] * 2)
    assert unitless.warnings == []
    assert "were read as mm" in mislabelled.warnings[0]


def test_three_decimals_follow_the_kind_of_table(tmp_path):
    for text in ("x_m;y_m;z_m\n1,250;2,500;1", "x_m,y_m,z_m\n1.250,2.500,1"):
        assert read(tmp_path, text).positions_m.tolist() == [[1.25, 2.5, 1]]
