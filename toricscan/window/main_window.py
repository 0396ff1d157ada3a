"""The window: lays out the panels, and passes what the feeds bring on to them."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QMainWindow,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from processing.results.estimate import Method, RadioPath
from scans.conventions import unit_direction
from scans.errors import ToricscanError
from scans.storage.layout import open_hdf5
from toricscan.api.equipment import Equipment
from toricscan.presentation.facts import METHOD_NAMES, describe_estimate
from toricscan.window import theme
from toricscan.window.analysis import Analysis
from toricscan.window.diagram_view import DiagramView
from toricscan.window.feeds import AnalysisFeed, ScanFeed
from toricscan.window.file_actions import FileActions
from toricscan.window.findings_view import FindingsView
from toricscan.window.header import Header
from toricscan.window.pages import Pages, steering_bar
from toricscan.window.path_table import PathTable
from toricscan.window.point_map import PointMap
from toricscan.window.progress import State
from toricscan.window.rig_controls import RigControls
from toricscan.window.room_view import RoomView
from toricscan.window.run_controls import RunControls
from toricscan.window.sky_map import SkyMap
from toricscan.window.snapshot import Snapshot
from toricscan.window.traces import DriftView, ProfileCard, SweepCard
from toricscan.window.widgets import Label, Line, Plot, TextPane, ask, complain
from toricscan.window.worker import Worker

_GAP = 6
_NOTICE_MS = 4000
# A path of the next estimate is the selected one if it is this near to it.
_SAME_PATH_CHORD, _SAME_PATH_NS = 0.05, 0.5


class MainWindow(QMainWindow):
    """With `live`, the window belongs to the scan at `path`: it waits for it, and may steer it."""

    def __init__(
        self,
        reader: Worker,
        analyst: Worker,
        path: Path | None = None,
        method: Method = "sage",
        *,
        live: bool = False,
        equipment: Equipment | None = None,
    ) -> None:
        super().__init__()
        self.setStyleSheet(theme.STYLE_SHEET)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.scans = ScanFeed(self, reader)
        self.analyses = AnalysisFeed(self, analyst, method, equipment or Equipment())
        self.controls = RunControls(self, path if live else None)
        self.rig, self.pages = RigControls(self), Pages()
        self.files = FileActions(self, self.analyses)
        self.header, self.banner = Header(), Label(role="banner")
        self.point_map, self.sweep, self.profile = PointMap(), SweepCard(), ProfileCard()
        self.diagrams, self.sky, self.table = DiagramView(), SkyMap(), PathTable()
        self.drift, self.events, self.setup = DriftView(), TextPane("No events"), TextPane()
        self.room, self.findings = RoomView(), FindingsView()
        self.tabs, self.method = QTabWidget(), QComboBox()
        self.self_calibration = QCheckBox("Self-calibrate")
        self.read_out, self.activity, self.outcome = Line(), Label(role="muted"), Label()
        self._marks = (
            self.diagrams.azimuth.marks,
            self.diagrams.elevation.marks,
            self.sky.marks,
            self.profile.marks,
        )
        self._paths: tuple[RadioPath, ...] = ()
        self._selected: int | None = None
        self._shown_step = 0
        self._troubles: dict[str, str] = {}
        self._identity: object = None
        self._may_close = False
        self._build_toolbar(method)
        self._build_panels()
        self._connect()
        self._clear(
            "No scan is open", "Open a scan file, running or finished, or a plan to measure."
        )
        if live or path is None:
            self.analyses.warm_up()
        if path is not None:
            self._watch(path)

    def open_scan(self, path: Path) -> None:
        """Show another scan. What is not a scan is refused, and the present one stays."""
        try:
            open_hdf5(path).close()
        except ToricscanError as error:
            complain(self, str(error))
        else:
            self._watch(path)

    def select_path(self, index: int | None) -> None:
        self._selected = index
        self.table.select(index)
        self.room.select(index)
        for marks in self._marks:
            marks.select(index)

    def closeEvent(self, event: QCloseEvent) -> None:
        loss = ""
        if self.controls.is_paused:
            loss = "The scan stays paused until you run `toricscan continue`."
        elif self.analyses.has_unsaved_report:
            loss = "The report is still being written, and would be lost."
        if loss and not self._may_close:
            event.ignore()
            ask(self, f"{loss} Close the window?", "Close", self._close_anyway)
        else:
            self.scans.stop()
            self.analyses.stop()
            self.rig.link.close()

    def _close_anyway(self) -> None:
        self._may_close = True
        self.close()

    def _build_toolbar(self, method: Method) -> None:
        for key, name in METHOD_NAMES.items():
            self.method.addItem(name, key)
        self.method.setCurrentText(METHOD_NAMES[method])
        self.self_calibration.setChecked(self.analyses.equipment.self_calibration)
        bar = self.addToolBar("Tools")
        bar.setMovable(False)
        bar.addActions([*self.pages.switches, self.rig.open, *self.files.actions])
        for widget in (Label("    Method", "muted"), self.method, self.self_calibration):
            bar.addWidget(widget)
        steering = [self.rig.start, self.rig.resume, self.controls.pause, self.controls.stop]
        self.addToolBar(steering_bar(steering, self.rig.halt))

    def _build_panels(self) -> None:
        for name, page in [
            ("Paths", self.table),
            ("Findings", self.findings),
            ("Room", self.room),
            ("Drift", self.drift),
            ("Events", self.events),
            ("Set-up", self.setup),
        ]:
            self.tabs.addTab(page, name)
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        measured = _split(down, {self.point_map: 38, self.sweep: 29, self.profile: 33})
        found = _split(down, {self.diagrams: 55, _split(across, {self.sky: 34, self.tabs: 66}): 45})
        self.banner.setWordWrap(True)
        self.setCentralWidget(self.pages)
        self.pages.fill(self.rig.page, centre := QWidget())
        layout = QVBoxLayout(centre)
        layout.setContentsMargins(_GAP, _GAP, _GAP, 0)
        layout.setSpacing(_GAP)
        layout.addWidget(self.header)
        layout.addWidget(self.banner)
        layout.addWidget(_split(across, {measured: 25, found: 75}), 1)
        status = self.statusBar()
        status.setSizeGripEnabled(False)
        status.setContentsMargins(_GAP, 0, 2 * _GAP, 0)
        status.addWidget(self.read_out, 1)
        status.addPermanentWidget(self.activity)
        status.addPermanentWidget(self.outcome)

    def _connect(self) -> None:
        self.scans.arrived.connect(self._show_snapshot)
        self.scans.failed.connect(self._show_unreadable)
        self.analyses.arrived.connect(self._show_analysis)
        self.analyses.failed.connect(self._show_no_analysis)
        self.analyses.activity.connect(self.activity.setText)
        self.analyses.first_begun.connect(lambda: self.table.show_message("Finding the paths…"))
        self.files.scan_chosen.connect(self.open_scan)
        self.files.saved.connect(lambda words: self.statusBar().showMessage(words, _NOTICE_MS))
        self.rig.plan_opened.connect(self.pages.show_rig)
        self.rig.scan_started.connect(self._follow_own_scan)
        self.rig.told.connect(lambda words: self.statusBar().showMessage(words, _NOTICE_MS))
        self.controls.requested.connect(self.scans.want)
        self.method.currentIndexChanged.connect(self._choose_method)
        self.self_calibration.toggled.connect(self.analyses.choose_self_calibration)
        self.diagrams.step_chosen.connect(self.analyses.choose_step)
        self.point_map.point_chosen.connect(self._choose_point)
        self.point_map.colouring.currentTextChanged.connect(self._choose_colouring)
        self.sweep.latest.clicked.connect(lambda: self._choose_point(None))
        for source in (self.table, *self._marks, *self.room.marks):
            source.chosen.connect(self.select_path)
        for plot in self.findChildren(Plot):
            plot.pointed.connect(self.read_out.setText)

    def _follow_own_scan(self, path: Path) -> None:
        self.controls.take_charge(path)
        if path == self.scans.path:
            self.pages.show_scan()
            self.scans.want()
        else:
            self._watch(path)

    def _show_state(self, path: Path | None, state: State | None) -> None:
        if path and self.rig.plan:  # whoever has a plan open is running the rig, not just looking
            self.controls.take_charge(path)
        self.controls.show_state(path, state)
        self.rig.show_scan(self.scans.path, state)

    def _watch(self, path: Path) -> None:
        self.pages.show_scan()
        self._clear(path.name, "Opening…")
        self._identity = None
        self.scans.open(path)
        self.analyses.open(path)
        self.files.report.setEnabled(False)

    def _clear(self, title: str, summary: str) -> None:
        self.setWindowTitle("toricscan")
        self.header.clear(title, summary)
        self._show_state(None, None)
        for panel in (
            self.point_map,
            self.sweep,
            self.profile,
            self.drift,
            self.events,
            self.setup,
        ):
            panel.clear()
        for plot in self.findChildren(Plot):
            plot.reset_zoom()
        self._choose_point(None)
        self._show_no_analysis("The paths appear here once a few points are measured.")
        self._troubles.clear()
        self._set_trouble("scan", "")

    def _choose_method(self) -> None:
        self.analyses.choose_method(self.method.currentData())

    def _choose_point(self, point: int | None) -> None:
        self.sweep.latest.setEnabled(point is not None)
        self.scans.want(point=point)

    def _choose_colouring(self, colouring: str) -> None:
        self.scans.want(colouring=colouring)

    def _show_snapshot(self, snapshot: Snapshot) -> None:
        if self.scans.path and self._identity not in (None, snapshot.identity):
            self._watch(self.scans.path)
            return
        self._identity, progress = snapshot.identity, snapshot.progress
        self.header.show_progress(progress, snapshot.drift)
        self._show_state(self.scans.path, progress.state)
        self.analyses.follow(progress)
        self.files.report.setEnabled(True)
        self._set_trouble("scan", progress.trouble)
        self.drift.show_drift(snapshot.drift)
        if overview := snapshot.overview:
            self.header.title.setText(overview.title)
            self.header.summary.setText(overview.summary)
            # Qt would take a lone [*] for its mark of unsaved changes.
            self.setWindowTitle(f"{overview.title[:200].replace('[*]', '[*][*]')} – toricscan")
            self.setup.show_text(overview.setup)
        if snapshot.events is not None:
            self.events.show_text(snapshot.events)
        if snapshot.coverage:
            self.point_map.show_coverage(snapshot.coverage)
        if snapshot.sweep:
            self.point_map.mark_cell(snapshot.sweep.cell)
            self.sweep.show_sweep(snapshot.sweep)
            self.profile.show_sweep(snapshot.sweep)

    def _show_unreadable(self, sentence: str) -> None:
        path = self.scans.path
        self._show_state(None, None)
        self.header.state.clear()
        if path and self.point_map.coverage is None and not path.exists():
            self.header.summary.setText("Waiting for the scan to start…")
        else:
            self._set_trouble("scan", sentence)

    def _show_analysis(self, analysis: Analysis) -> None:
        estimate, step = analysis.estimate, analysis.step
        selected = self._find_selected(estimate.paths)
        if step.index != self._shown_step:
            selected = step.next_path
        self._paths, self._shown_step = estimate.paths, step.index
        self.diagrams.show_analysis(analysis)
        self.sky.show_paths(estimate.paths)
        self.profile.show_paths(estimate.paths, step.azimuth)
        for panel in (self.table, self.findings, self.room):
            panel.show_estimate(estimate)
        self.select_path(selected)
        self.outcome.setText(describe_estimate(estimate))
        self.files.table.setEnabled(bool(estimate.paths))
        self._set_trouble("method", analysis.refusal and f"{analysis.refusal} SAGE is shown.")
        if analysis.delay_range_ns != self.scans.view_request.delay_range_ns:
            self.scans.want(delay_range_ns=analysis.delay_range_ns)

    def _show_no_analysis(self, sentence: str) -> None:
        self._paths, self._shown_step = (), 0
        self.diagrams.show_message("No diagram yet")
        self.sky.show_paths(())
        self.profile.show_paths((), None)
        self.table.show_message(sentence)
        self.findings.show_estimate(None)
        self.room.show_estimate(None)
        self.select_path(None)
        self.outcome.clear()
        self.files.table.setEnabled(False)
        self._set_trouble("method", "")

    def _find_selected(self, paths: tuple[RadioPath, ...]) -> int | None:
        """Paths change places as their powers settle, so a selection follows the path itself."""
        if self._selected is None:
            return None
        old = self._paths[self._selected]
        distances = [_distance(old, path) for path in paths]
        return distances.index(min(distances)) if min(distances, default=2) <= 1 else None

    def _set_trouble(self, source: str, sentence: str) -> None:
        self._troubles[source] = sentence
        self.banner.setText("\n".join(filter(None, self._troubles.values())))
        self.banner.setVisible(bool(self.banner.text()))


def _distance(one: RadioPath, other: RadioPath) -> float:
    """At most 1 for the same path."""
    first, second = (unit_direction(p.azimuth_deg, p.elevation_deg) for p in (one, other))
    chord = float(((first - second) ** 2).sum() ** 0.5)
    return max(chord / _SAME_PATH_CHORD, abs(one.delay_ns - other.delay_ns) / _SAME_PATH_NS)


def _split(orientation: Qt.Orientation, shares: dict[QWidget, int]) -> QSplitter:
    splitter = QSplitter(orientation, childrenCollapsible=False, handleWidth=_GAP)
    for widget in shares:
        splitter.addWidget(widget)
    splitter.setSizes([100 * share for share in shares.values()])
    return splitter
