"""The real window on finished and abandoned scans."""

import csv
import json

import numpy as np
import pytest
from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication, QLabel

from scans.storage.reader import Scan
from support import stored
from support.rooms import box_room
from support.stored import MARKUP, SCRIPT, WAVES, store
from support.waves import Wave, torus
from support.window import colour_at
from toricscan.api.exchange import import_scan
from toricscan.api.results import load_result
from toricscan.window import theme
from toricscan.window.widgets import Line, Plot


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("window") / "scan.h5"
    return store(path, stored.sparse_torus(), title=MARKUP, notes=SCRIPT)


@pytest.fixture
def shown(open_window, scan):
    window, user = open_window(scan)
    user.wait_for_outcome()
    return window, user


def test_a_finished_scan_shows_its_paths_and_channel(shown):
    window, user = shown
    assert window.header.state.text() == "Finished"
    assert window.header.points.text() == "144 of 144 points (100 %)"
    assert user.lists(WAVES)
    assert all("±" in cell for row in user.table() for cell in row[1:4])
    figures = {
        name: float(text.text().split()[0].rstrip("°"))
        for name, text in window.table.figures.items()
    }
    # Powers of 4 to 1, 13 ns apart.
    assert figures["K factor"] == pytest.approx(6.0, abs=0.1)
    assert figures["RMS delay spread"] == pytest.approx(13 * 0.4, abs=0.05)
    assert window.diagrams.heading.text() == "Matched-filter diagrams"
    for marks, truth in [
        (window.diagrams.azimuth.marks, [(40, 12), (200, 25)]),
        (window.diagrams.elevation.marks, [(10, 12), (-20, 25)]),
        (window.sky.marks, [(40, 10), (200, -20)]),
        (window.profile.marks, [(12, -60), (25, -66)]),
    ]:
        np.testing.assert_allclose(marks.places, truth, atol=0.1)
        assert set(marks.numbered) == {0, 1}
    assert not window.controls.pause.isVisible()


def test_markup_in_a_title_or_note_stays_text(shown):
    window, _ = shown
    assert window.header.title.text() == MARKUP
    assert "<b>" not in window.header.title.toolTip()
    assert window.windowHandle().title() == f"{MARKUP} – toricscan"
    assert SCRIPT in window.setup.toPlainText()
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }


def test_selecting_a_path_selects_it_everywhere(shown):
    window, user = shown
    diagrams, rows = window.diagrams, window.table.rows
    views = [window.table, diagrams.azimuth.marks, diagrams.elevation.marks, window.sky.marks]
    second_row = rows.visualItemRect(rows.item(1, 1)).center()
    for index, select in [
        (1, lambda: user.qtbot.mouseClick(rows.viewport(), Qt.LeftButton, pos=second_row)),
        (0, lambda: user.click_at(window.sky.plot, 40, 10)),
        (1, lambda: user.click_at(diagrams.azimuth, 200, 25)),
        (0, lambda: user.click_at(diagrams.elevation, 10, 12)),
        (1, lambda: user.click_at(window.profile.plot, 25, -66)),
    ]:
        select()
        assert {view.selected for view in [*views, window.profile.marks]} == {index}


def test_the_steps_subtract_one_path_after_another(shown):
    window, user = shown
    diagrams = window.diagrams
    peaks, levels = [diagrams.azimuth.diagram.peak], diagrams.azimuth.colour_bar.levels()
    for caption, selected in [("path 1 subtracted", 1), ("every path subtracted", None)]:
        user.click(diagrams.forward)
        user.wait(lambda caption=caption: diagrams.remark.text() == caption)
        peaks.append(diagrams.azimuth.diagram.peak)
        assert window.table.selected == selected
    assert [(round(p.angle_deg), round(p.delay_ns)) for p in peaks[:2]] == [(40, 12), (200, 25)]
    assert peaks[2].power_db < -100
    assert diagrams.azimuth.colour_bar.levels() == levels
    assert not diagrams.forward.isEnabled()
    diagrams.rescale.click()
    user.click(diagrams.back)
    user.wait(lambda: diagrams.remark.text() == "path 1 subtracted")
    assert diagrams.azimuth.colour_bar.levels()[1] == pytest.approx(-66, abs=1)


def test_the_colour_range_changes_what_is_painted(shown):
    window, _ = shown
    plot = window.diagrams.azimuth
    assert plot.colour_bar.levels() == pytest.approx((-110, -60), abs=1)
    darkest_of_viridis = "#440154"
    assert colour_at(plot, 120, 12) != darkest_of_viridis
    window.diagrams.range.setValue(10)
    assert plot.colour_bar.levels() == pytest.approx((-70, -60), abs=1)
    assert colour_at(plot, 120, 12) == darkest_of_viridis
    window.diagrams.top.setValue(-100)
    assert colour_at(plot, 120, 12) == "#fde725"


def test_the_cursor_reads_in_physical_units(shown):
    window, user = shown
    window.diagrams.azimuth.view.setRange(xRange=(38, 42), yRange=(11, 13))
    np.testing.assert_allclose(
        window.diagrams.azimuth.marks.numbered[0],
        np.array(window.diagrams.azimuth.view.size().toTuple()) / 2,
        atol=20,
    )
    reading = user.point_at(window.diagrams.azimuth, 40, 12).split()
    assert [reading[0], *reading[2::2]] == ["Azimuth", "delay", "ns:", "dB"]
    numbers = [float(word.strip("°,")) for word in reading[1::2]]
    assert numbers == pytest.approx([40, 12, -60], abs=0.6)
    assert user.point_at(window.sky.plot, 200, -20).startswith("Path 2: azimuth 200.00°")
    assert "Azimuth 90°, Tube angle θ 60°" in user.point_at(window.point_map.plot, 90, 60)
    assert user.point_at(window.sweep.plot, 29, -62).startswith("29.0000 GHz: ")


def test_a_clicked_point_shows_its_own_sweep(shown, scan):
    window, user = shown
    point = 3 * 12 + 2  # 90° round the axis, 60° round the tube
    sweep = Scan(scan).s21[point]
    user.click_at(window.point_map.plot, 90, 60)
    user.wait(lambda: window.sweep.remark.text().startswith(f"#{point} (0, 358, -6"))
    np.testing.assert_allclose(window.sweep.plot.y_values, 20 * np.log10(abs(sweep)), atol=1e-3)
    profile = window.profile.plot
    assert profile.x_values[profile.y_values.argmax()] == pytest.approx(11.3, abs=0.2)
    window.point_map.colouring.setCurrentText("Phase")
    user.wait(lambda: window.point_map.coverage.colouring == "Phase")
    phase = f"{np.angle(sweep[40], deg=True):.1f}°"
    assert user.point_at(window.point_map.plot, 90, 60).endswith(phase)
    user.click(window.sweep.latest)
    user.wait(lambda: window.sweep.remark.text().startswith("#143 "))


def test_the_table_a_picture_and_a_report_are_saved(shown, tmp_path):
    window, user = shown
    user.choose_file(window.files.table, tmp_path / "paths.csv")
    rows = list(csv.DictReader((tmp_path / "paths.csv").read_text().splitlines()))
    assert [round(float(row["azimuth_deg"])) for row in rows] == [40, 200]
    user.choose_file(window.files.table, tmp_path / "result.json")
    assert [round(p.delay_ns) for p in load_result(tmp_path / "result.json").paths] == [12, 25]
    user.choose_file(window.files.picture, tmp_path / "window.png")
    assert QImage(str(tmp_path / "window.png")).size() == window.size()
    user.choose_file(window.files.report, tmp_path / "report.html")
    assert not window.close()
    assert "report is still being written" in user.answer("Cancel")
    user.wait(lambda: window.statusBar().currentMessage() == "Saved report.html")
    assert user.table()[1][1] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_open_refuses_what_is_not_a_scan_and_takes_one_that_is(shown, tmp_path):
    window, user = shown
    (tmp_path / "notes.h5").write_text("no scan")
    user.choose_file(window.files.open, tmp_path / "notes.h5")
    assert "notes.h5" in user.answer("OK")
    assert user.lists(WAVES)
    other = [Wave(300, 60, 5, 1e-3)]
    user.choose_file(window.files.open, store(tmp_path / "other.h5", stored.cloud(), other))
    user.wait(lambda: user.lists(other))
    assert window.header.title.text() == "other.h5"
    assert window.point_map.heading.text() == "Points from above"


def test_a_new_scan_under_the_same_name_replaces_the_old(open_window, tmp_path):
    window, user = open_window(store(tmp_path / "scan.h5", stored.sparse_torus()))
    user.wait_for_outcome()
    other = [Wave(300, 60, 5, 1e-3)]
    store(tmp_path / "new.h5", stored.sparse_torus(), other).replace(tmp_path / "scan.h5")
    user.wait(lambda: user.lists(other))
    (tmp_path / "scan.h5").unlink()
    user.wait(lambda: "scan.h5" in window.banner.text())


@pytest.mark.parametrize("size", [(1366, 700), (1920, 1080)])
def test_nothing_is_clipped(open_window, scan, size):
    window, user = open_window(scan, size)
    user.wait_for_outcome()
    for _ in range(10):  # a label's new text is laid out one nested layout at a turn
        QApplication.processEvents()
    assert window.size().toTuple() == size
    assert not window.table.rows.horizontalScrollBar().isVisible()
    for label in window.findChildren(QLabel):
        if label.isVisible() and not (label.wordWrap() or isinstance(label, Line)):
            assert label.width() >= label.sizeHint().width(), label.text()
    for plot in window.findChildren(Plot):
        if plot.isVisible():
            assert window.rect().contains(
                QRect(plot.mapTo(window, plot.rect().topLeft()), plot.size())
            )
        axes = [plot.getAxis(side) for side in ("left", "bottom")]
        assert all(axis.labelText.endswith(")") for axis in axes if axis.isVisible())


def test_phase_mode_gives_way_to_sage_on_a_sparse_scan(shown):
    window, user = shown
    window.method.setCurrentText("Phase mode")
    user.wait(window.banner.isVisible)
    assert "too sparse" in window.banner.text()
    assert window.diagrams.heading.text() == "Matched-filter diagrams"
    assert user.lists(WAVES)


def test_phase_mode_draws_its_own_diagrams(open_window, tmp_path):
    window, user = open_window(store(tmp_path / "s.h5", stored.dense_torus()), method="phase-mode")
    user.wait_for_outcome()
    assert window.diagrams.heading.text() == "Phase-mode diagrams"
    assert user.lists(WAVES)
    for plot, angle_deg in [(window.diagrams.azimuth, 40), (window.diagrams.elevation, 10)]:
        assert plot.diagram.peak.angle_deg == pytest.approx(angle_deg, abs=20)
        assert plot.colour_bar.levels()[1] == plot.diagram.peak.power_db
    window.open_scan(store(tmp_path / "circle.h5", stored.circle(), WAVES[:1]))
    user.wait(lambda: "flat array" in window.diagrams.elevation.message.text())
    assert window.diagrams.azimuth.diagram.kind == "phase-mode"


@pytest.mark.parametrize(
    ("positions_m", "heading", "shape"),
    [
        (stored.circle(), "Points from above", (49, 49)),
        (stored.lattice(12, 1, 10), "Points from the side", (10, 12)),
        (stored.lattice(6, 5, 4), "Points from above", (5, 6)),
    ],
    ids=["circle", "plane", "volume"],
)
def test_any_array_is_shown(open_window, tmp_path, positions_m, heading, shape):
    window, user = open_window(store(tmp_path / "scan.h5", positions_m, WAVES[:1]))
    user.wait_for_outcome()
    assert window.point_map.heading.text() == heading
    assert window.point_map.coverage.values.shape == shape
    assert user.lists(WAVES[:1], within_deg=0.5)
    is_flat = np.ptp(positions_m, axis=0).min() == 0
    assert ("flat" in window.table.remarks.toPlainText()) == is_flat


def test_with_no_scan_the_window_says_what_to_do(open_window):
    window, user = open_window()
    assert window.header.title.text() == "No scan is open"
    assert [action.isEnabled() for action in window.files.actions] == [True, True, False, False]
    user.wait(lambda: not window.analyses.is_busy)


def test_an_empty_scan_has_pending_points_and_no_paths(open_window, tmp_path):
    window, user = open_window(store(tmp_path / "scan.h5", stored.sparse_torus(), points=[]))
    user.wait(lambda: window.header.state.text() == "Unfinished")
    assert window.sweep.plot.message.text() == "No point is measured yet"
    assert colour_at(window.point_map.plot, 90, 60) == theme.CONTROL
    assert user.point_at(window.point_map.plot, 90, 60).endswith("not measured")
    assert user.table() == []


@pytest.mark.parametrize(
    ("positions_m", "options", "message"),
    [
        (np.zeros((1, 3)), {}, "1 usable point"),
        (torus(4), {"spoil": lambda sweeps: sweeps.fill(np.nan)}, "0 usable points"),
        (torus(4), {"band_hz": np.array([28e9])}, "1 usable frequency"),
        (torus(8), {"waves": []}, "No paths"),
    ],
    ids=["one point", "all NaN", "one frequency", "noise"],
)
def test_a_scan_without_paths_says_why(open_window, tmp_path, positions_m, options, message):
    window, user = open_window(store(tmp_path / "scan.h5", positions_m, **options))
    user.wait_for_outcome()
    assert message in user.table_message
    assert not window.files.table.isEnabled()


def test_a_bad_sweep_is_marked_and_a_missing_frequency_spoils_none(open_window, tmp_path):
    def spoil(sweeps):
        sweeps[3 * 12 + 2] = np.nan
        sweeps[:, 7] = np.nan

    window, user = open_window(store(tmp_path / "scan.h5", stored.sparse_torus(), spoil=spoil))
    user.wait_for_outcome()
    assert user.lists(WAVES)
    assert "1 of 144 sweeps" in window.table.remarks.toPlainText()
    assert np.isinf(window.point_map.coverage.values).sum() == 1
    assert colour_at(window.point_map.plot, 90, 60) == theme.FAULT
    assert np.flatnonzero(np.isnan(window.sweep.plot.y_values)).tolist() == [7]


def test_one_point_shows_among_more_cells_than_pixels(open_window, tmp_path):
    path = store(tmp_path / "s.h5", torus(480), band_hz=stored.BAND_HZ[:2], points=[1000, 200_003])
    window, user = open_window(path)
    user.wait_for_outcome()
    image = window.point_map.image.image
    assert image.shape[0] <= window.point_map.plot.view.height()
    pending = image[0, 0]
    assert (image != pending).any(axis=2).sum() == 2


def test_a_fine_sweep_is_shown_around_its_paths(open_window, tmp_path):
    band_hz = 28e9 + 1.6e6 * np.arange(1201)
    window, user = open_window(store(tmp_path / "s.h5", stored.lattice(4, 4, 4), band_hz=band_hz))
    user.wait_for_outcome()
    for low_ns, high_ns in (
        window.diagrams.azimuth.view.viewRange()[1],
        window.profile.plot.view.viewRange()[0],
    ):
        assert low_ns < 12 < 25 < high_ns < 100  # of 625 ns
    assert window.diagrams.azimuth.diagram.peak.delay_ns == pytest.approx(12, abs=0.2)


def test_the_room_is_drawn_and_self_calibration_can_be_turned_off(open_window, tmp_path):
    echoes = box_room(4, 1)
    waves = [echo.wave()._replace(amplitude=1e-2 * echo.wave().amplitude) for echo in echoes]
    window, user = open_window(store(tmp_path / "s.h5", stored.sparse_torus(), waves))
    user.wait_for_outcome()
    window.tabs.setCurrentWidget(window.room)

    assert sorted(row[-1] for row in user.table()) == list("0111111")
    for echo in echoes[1:]:
        assert (
            np.linalg.norm(window.room.above.marks.places - echo.bounce_m[:2], axis=1).min() < 0.01
        )
    assert window.findings.toPlainText().count("Plane ") == 6
    window.self_calibration.click()
    user.wait(lambda: "not self-calibrated" in window.findings.toPlainText())


def test_a_room_with_many_paths(open_window, outside_data, tmp_path):
    import_scan(outside_data / "room-60ghz.npz", tmp_path / "room.h5")
    truth = json.loads((outside_data / "room-60ghz.json").read_text())["paths"]
    window, user = open_window(tmp_path / "room.h5")
    user.wait_for_outcome()
    assert user.lists([Wave(p["azimuth_deg"], p["elevation_deg"], p["delay_ns"]) for p in truth])
    for index in range(len(truth)):
        window.table.rows.selectRow(index)
        assert index in window.sky.marks.numbered
