"""Open a scan; save a picture, the table or a report."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QFileDialog, QWidget

from processing.results.estimate import Estimate
from scans.errors import ToricscanError
from toricscan.presentation.output import OutputError, replacing
from toricscan.presentation.tables import write_paths_csv
from toricscan.window.feeds import AnalysisFeed
from toricscan.window.widgets import complain, file_dialog

_REPORT_FORMATS = {"html": "Web page", "pdf": "PDF", "png": "Picture"}
_RESULT_FORMATS = {"csv": "Table", "json": "Whole result"}


class FileActions(QObject):
    scan_chosen = Signal(Path)
    saved = Signal(str)

    def __init__(self, window: QWidget, analyses: AnalysisFeed) -> None:
        super().__init__(window)
        self._window, self._analyses = window, analyses
        self.open = self._action("Open…", "Ctrl+O", self._choose_scan)
        self.picture = self._action("Save picture…", "Ctrl+S", self._choose_picture)
        self.table = self._action("Export table…", "Ctrl+E", self._choose_table)
        self.report = self._action("Save report…", "Ctrl+R", self._choose_report)
        self.actions = [self.open, self.picture, self.table, self.report]
        analyses.report_saved.connect(self._tell_saved)
        analyses.report_failed.connect(self._tell_failed)
        self.report.setEnabled(False)

    def _action(self, text: str, keys: str, act: Callable[[], None]) -> QAction:
        action = QAction(text, self, shortcut=QKeySequence(keys), toolTip=keys)
        action.triggered.connect(act)
        return action

    def _choose_scan(self) -> None:
        dialog = self._dialog("Open a scan", self.scan_chosen.emit)
        dialog.setNameFilters(["Scans (*.h5 *.hdf5)", "All files (*)"])
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.show()

    def _choose_picture(self) -> None:
        picture = self._window.grab()

        def write(draft: Path) -> None:
            # Qt would otherwise refuse a name whose extension it does not know.
            if not (picture.save(str(draft)) or picture.save(str(draft), "PNG")):
                raise OutputError("The picture was not saved; check the disk's free space.")

        self._choose_output("Save a picture", "window", {"png": "Picture"}, self._saver(write))

    def _choose_table(self) -> None:
        if analysis := self._analyses.analysis:
            save = self._saver(partial(_write_result, analysis.estimate))
            self._choose_output("Export the table", "paths", _RESULT_FORMATS, save)

    def _choose_report(self) -> None:
        self._choose_output("Save a report", "report", _REPORT_FORMATS, self._analyses.save_report)

    def _choose_output(
        self, title: str, what: str, formats: dict[str, str], save: Callable[[Path], None]
    ) -> None:
        suffixes = {f"{name} (*.{suffix})": suffix for suffix, name in formats.items()}
        dialog = self._dialog(title, save)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setNameFilters(list(suffixes))
        dialog.setDefaultSuffix(next(iter(formats)))
        dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(suffixes[chosen]))
        scan = self._analyses.path
        dialog.selectFile(f"{scan.stem if scan else 'toricscan'}-{what}.{next(iter(formats))}")
        dialog.show()

    def _dialog(self, title: str, on_chosen: Callable[[Path], object]) -> QFileDialog:
        return file_dialog(self._window, title, self._analyses.path, on_chosen)

    def _saver(self, write: Callable[[Path], object]) -> Callable[[Path], None]:
        def save(path: Path) -> None:
            try:
                with replacing(path) as draft:
                    write(draft)
            except ToricscanError as error:
                self._tell_failed(str(error))
            else:
                self._tell_saved(path)

        return save

    def _tell_saved(self, path: Path) -> None:
        self.saved.emit(f"Saved {path.name}")

    def _tell_failed(self, sentence: str) -> None:
        self.saved.emit("Not saved")
        complain(self._window, sentence)


def _write_result(found: Estimate, draft: Path) -> None:
    if draft.suffix.lower() == ".json":
        draft.write_text(json.dumps(found.to_dict(), indent=2), encoding="ascii")
    else:
        write_paths_csv(found, draft)
