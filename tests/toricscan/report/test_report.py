"""Reports, read back from the files."""

import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from scans.errors import ToricscanError
from scans.storage.creation import create_scan
from scans.storage.header import ScanHeader
from support import stored
from support.command import refusal, succeed
from support.lab import small_plan
from support.stored import MARKUP, SCRIPT, store
from support.waves import torus
from toricscan.api.measuring import run_scan
from toricscan.report import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data)

    def after(self, text, count=1):
        start = self.texts.index(text) + 1
        return self.texts[start : start + count]


def pdf_text(path):
    if not shutil.which("pdftotext") and not os.environ.get("CI"):
        pytest.skip("no pdftotext, from Poppler, to read the PDF with")
    command = ["pdftotext", "-layout", "-enc", "UTF-8", path, "-"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    plan = small_plan(
        torus={"points": 8},
        scene={"snr_db": 30},
        calibration={"drift_every_points": 16, "cable_delay_ns": 3},
        simulation={"drift_deg": 10, "faults": [{"kind": "link-drop", "after_sweeps": 3}]},
    ).model_copy(update={"title": MARKUP, "notes": SCRIPT})
    return run_scan(plan, tmp_path_factory.mktemp("report") / "scan.h5", simulate=True).path


@pytest.fixture(scope="module")
def page(scan):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("DISPLAY", "QT_QPA_PLATFORM"):
            patch.delenv(name, raising=False)
        succeed("report", scan, "-o", scan.with_name("report.html"))
    return Page(scan.with_name("report.html"))


def test_the_page_tells_the_whole_scan(page):
    cells = page.after("SNR (dB)", 14)
    found = [[float(cell.split()[0]) for cell in cells[row + 1 : row + 5]] for row in (0, 7)]
    np.testing.assert_allclose(found, [[40, 25, 12, 0], [200, -50, 21, -6]], atol=0.05)
    assert page.after("K factor") == ["6.0 ± 0.1 dB"]
    assert "8 × 8 points" in page.after("Array")[0]
    assert "Keysight" in page.after("Analyzer")[0]
    assert "Grbl" in page.after("Positioner")[0]
    assert "3 ns of cable delay" in page.after("Corrections")[0]
    assert "1 fault" in page.after("Events")[0]
    assert "Matched-filter azimuth–delay and elevation–delay" in page.text


def test_the_page_needs_no_other_file(page):
    assert len(page.links) == 5  # diagrams, sky map, steps, profile and drift
    for link in page.links:
        drawing = ElementTree.fromstring(
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
        )
        targets = [v for part in drawing.iter() for k, v in part.items() if k.endswith("href")]
        assert all(target.startswith(("#", "data:")) for target in targets)


def test_markup_stays_text_in_the_page(page):
    assert page.texts.count(MARKUP) == 2
    assert page.after("Notes") == [SCRIPT]
    assert not {"b", "script"} & set(page.tags)


def test_the_pdf_has_real_text_and_labelled_axes(scan, tmp_path):
    write_report(scan, tmp_path / "report.PDF")
    assert b"/Type3" not in (tmp_path / "report.PDF").read_bytes()
    text = pdf_text(tmp_path / "report.PDF")
    for expected in (MARKUP, SCRIPT, "Azimuth (°)", "Phase (°)", "Keysight", "recovered"):
        assert expected in text
    assert re.search(r"2 +(200\.0|199\.9)\d* ± ", text)


def test_the_png_shows_the_diagrams_whatever_the_users_style(tmp_path):
    path = store(tmp_path / "scan.h5", stored.dense_torus(), stored.WAVES[:1], title=MARKUP)
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        write_report(path, tmp_path / "report.png", method="phase-mode")
        assert matplotlib.rcParams["text.usetex"]
    pixels = np.rint(255 * imread(tmp_path / "report.png")[..., :3])
    assert (pixels[:, :50] == 255).all()
    assert (pixels[:, -50:] == 255).all()
    darkest_of_viridis = (pixels == (68, 1, 84)).all(axis=2)
    assert darkest_of_viridis.mean() > 0.05


@pytest.mark.parametrize(
    ("positions_m", "options", "warning", "pictures"),
    [
        (torus(4), {"points": []}, "no measured points", 0),
        (torus(4), {"points": [3]}, "1 of 16 points are measured. The scan has 1 usable", 1),
        (torus(4), {"spoil": lambda sweeps: sweeps.fill(np.nan)}, "0 usable points", 0),
        (torus(8), {"waves": []}, "No path", 2),
    ],
    ids=["empty", "one point", "all NaN", "noise"],
)
def test_a_poor_scan_gets_a_report_that_says_so(tmp_path, positions_m, options, warning, pictures):
    warnings = write_report(store(tmp_path / "s.h5", positions_m, **options), tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert warning in " ".join(warnings)
    assert set(warnings) <= set(page.texts)
    assert page.tags.count("img") == pictures


def test_long_text_and_many_events_run_over_pages(tmp_path):
    header = ScanHeader(torus(4), stored.BAND_HZ, "measured", notes="W" * 600 + " end")
    with create_scan(tmp_path / "scan.h5", header) as writer:
        for number in range(120):
            writer.add_event("fault", f"Fault {number}.")
    write_report(tmp_path / "scan.h5", tmp_path / "report.pdf")
    text = pdf_text(tmp_path / "report.pdf")
    assert text.count("W") >= 600
    assert [int(n) for n in re.findall(r"Fault (\d+)", text)] == [*range(50), *range(70, 120)]
    assert text.count("Time (UTC)") == text.count("\f") > 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("report.doc", r"\.html, \.pdf or \.png"),
        ("no/report.pdf", "does not exist"),
        ("", "folder"),
    ],
)
def test_a_wrong_output_is_refused(scan, tmp_path, name, cause):
    with pytest.raises(ToricscanError, match=cause):
        write_report(scan, tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_scan_is_never_overwritten(scan, tmp_path):
    copy = shutil.copy(scan, tmp_path / "scan.pdf")
    assert "never overwritten" in refusal("report", scan, "-o", copy)
    assert copy.read_bytes() == scan.read_bytes()


def test_a_refused_method_leaves_the_earlier_report(scan, tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    with pytest.raises(ToricscanError, match="too sparse"):
        write_report(scan, tmp_path / "report.html", method="phase-mode")
    assert (tmp_path / "report.html").read_text() == "earlier"
