"""Work the real window as a user would, and read what it shows."""

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QMessageBox

from support.waves import Wave, match

PATIENCE_MS = 200_000


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window = qtbot, window

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def wait_for_outcome(self):
        """Until the table has an estimate, or says why it has none."""
        window = self.window
        self.wait(
            lambda: (
                window.point_map.coverage
                and not window.analyses.is_busy
                and (window.outcome.text() or not self.table_message.startswith("The paths appear"))
            )
        )
        window.grab()  # painting is where a bad value would fail

    @property
    def table_message(self):
        return self.window.table.message.text()

    def table(self):
        rows = self.window.table.rows
        columns = range(rows.columnCount())
        return [
            [rows.item(row, column).text() for column in columns] for row in range(rows.rowCount())
        ]

    def lists(self, waves, within_deg=0.1):
        """Whether the table's text gives these waves, and no other path."""
        listed = [Wave(*(float(cell.split()[0]) for cell in row[1:4])) for row in self.table()]
        found, ghosts = match(listed, waves, within_deg)
        return all(found) and not ghosts

    def click(self, widget):
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton)

    def point_at(self, plot, x, y):
        """Move the cursor to (x, y) in the plot's units, and return the read-out."""
        self.qtbot.wait(20)  # pyqtgraph drops moves that come too quickly
        place, none = QPointF(pixel_of(plot, x, y)), Qt.MouseButton.NoButton
        move = QMouseEvent(
            QMouseEvent.Type.MouseMove, place, place, none, none, Qt.KeyboardModifier.NoModifier
        )
        QApplication.sendEvent(plot.viewport(), move)
        return self.window.read_out.text()

    def click_at(self, plot, x, y):
        self.point_at(plot, x, y)
        self.qtbot.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=pixel_of(plot, x, y))

    def choose_file(self, action, path):
        action.trigger()
        dialog = self._shown(QFileDialog)
        dialog.findChild(object, "fileNameEdit").setText(str(path))
        dialog.accept()

    def answer(self, button_text):
        """Press a button of the open message box, and return what the box said."""
        box = self._shown(QMessageBox)
        text = box.text()
        (button,) = (one for one in box.buttons() if one.text().replace("&", "") == button_text)
        button.click()
        return text

    def _shown(self, kind):
        def visible():
            return [one for one in self.window.findChildren(kind) if one.isVisible()]

        self.wait(visible)
        return visible()[0]


def pixel_of(plot, x, y):
    return plot.mapFromScene(plot.view.mapViewToScene(QPointF(x, y)))


def colour_at(plot, x, y):
    """The colour on the screen, as '#rrggbb'."""
    return plot.viewport().grab().toImage().pixelColor(pixel_of(plot, x, y)).name()
