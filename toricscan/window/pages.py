"""The window's two pages, and the buttons that stay in view over both."""

from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import (
    QHBoxLayout,
    QLayout,
    QSizePolicy,
    QStackedWidget,
    QToolBar,
    QToolButton,
    QWidget,
)

_RIG, _SCAN = range(2)
_NARROWEST = 800


class Pages(QStackedWidget):
    """The switches appear once there is a rig to switch to."""

    def __init__(self) -> None:
        super().__init__()
        # A window wider than its screen would take the stop button out of view.
        self.setMinimumWidth(_NARROWEST)
        self._group = QActionGroup(self)
        self.switches = [self._group.addAction(name) for name in ("Rig", "Scan")]
        for switch in self.switches:
            switch.setCheckable(True)
        self._group.setVisible(False)
        self._group.triggered.connect(lambda switch: self._show(self.switches.index(switch)))

    def fill(self, rig: QWidget, scan: QWidget) -> None:
        self.addWidget(rig)
        self.addWidget(scan)
        self.show_scan()

    def show_rig(self) -> None:
        self._group.setVisible(True)
        self._show(_RIG)

    def show_scan(self) -> None:
        self._show(_SCAN)

    def _show(self, index: int) -> None:
        self.switches[index].setChecked(True)
        self.setCurrentIndex(index)


def steering_bar(actions: list[QAction], halt: QWidget) -> QToolBar:
    """A narrow window folds away a toolbar's items, but never its first. So these are all one."""
    row = QHBoxLayout(holder := QWidget())
    row.setContentsMargins(0, 0, 0, 0)
    row.setSpacing(5)
    row.setSizeConstraint(QLayout.SizeConstraint.SetMinimumSize)
    row.addStretch(1)  # so that the stop button is always in the same corner
    holder.setSizePolicy(QSizePolicy.Policy.MinimumExpanding, QSizePolicy.Policy.Preferred)
    for action in actions:
        row.addWidget(button := QToolButton())
        button.setDefaultAction(action)
        button.setVisible(action.isVisible())
        action.visibleChanged.connect(lambda b=button, a=action: b.setVisible(a.isVisible()))
    row.addWidget(halt)
    bar = QToolBar("Steering", movable=False)
    bar.addWidget(holder)
    return bar
