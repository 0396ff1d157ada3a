"""The window's colours."""

from PySide6.QtGui import QColor, QPalette

WINDOW = "#14171c"
PANEL = "#1e222a"
CONTROL = "#2b313c"
BORDER = "#3a4250"
TEXT = "#e4e7ec"
MUTED = "#9aa4b2"
DISABLED = "#5c6573"
TRACE = "#5cb8f5"
SELECTED = "#ff9f43"
GOOD = "#4cc38a"
WARNING = "#f2c14e"
FAULT = "#ff6b6b"

STYLE_SHEET = f"""
QWidget {{ color: {TEXT}; font-size: 12px; }}
QWidget:disabled {{ color: {DISABLED}; }}
QMainWindow, QDialog {{ background: {WINDOW}; }}
QToolBar {{ background: {WINDOW}; border: none; padding: 5px 6px 0 6px; spacing: 5px; }}
QStatusBar {{ background: {WINDOW}; }}
QStatusBar::item {{ border: none; }}
QToolTip {{ color: {TEXT}; background: {CONTROL}; border: 1px solid {BORDER}; }}
QSplitter::handle {{ background: {WINDOW}; }}
#card, QTabWidget::pane {{ background: {PANEL}; border: none; border-radius: 5px; }}
#title {{ font-size: 16px; font-weight: 600; }}
#heading {{ font-weight: 600; }}
#muted {{ color: {MUTED}; }}
#small {{ color: {MUTED}; font-size: 11px; }}
#figure {{ font-size: 13px; font-weight: 600; }}
#banner {{ color: {WARNING}; background: #3a3220; border-radius: 5px; padding: 5px 9px; }}
QToolButton, QPushButton {{
    background: {CONTROL}; border: 1px solid {BORDER}; border-radius: 4px; padding: 2px 8px;
}}
QFileDialog QToolButton, #qt_toolbar_ext_button {{ background: {MUTED}; padding: 2px; }}
QToolButton:hover, QPushButton:hover, QPushButton:focus {{ border-color: {TRACE}; }}
QToolButton:checked {{ border-color: {TRACE}; color: {TRACE}; }}
#halt {{ background: #c62828; border-color: {FAULT}; font-weight: 600; padding: 2px 14px; }}
QToolButton:disabled, QPushButton:disabled {{ background: {PANEL}; border-color: {CONTROL}; }}
QCheckBox::indicator {{ width: 10px; height: 10px; border: 1px solid {MUTED}; border-radius: 2px; }}
QCheckBox::indicator:checked {{ background: {TRACE}; border-color: {TRACE}; }}
QProgressBar {{ background: {CONTROL}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {TRACE}; border-radius: 3px; }}
QTabBar::tab {{ color: {MUTED}; padding: 4px 12px; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {TRACE}; }}
QTableView, QPlainTextEdit, QTextBrowser {{ background: {PANEL}; border: none; }}
QTableView {{ selection-background-color: #5a3d1f; selection-color: {TEXT}; outline: none; }}
QHeaderView {{ background: {PANEL}; }}
QHeaderView::section {{
    color: {MUTED}; background: {PANEL}; border: none; border-bottom: 1px solid {BORDER};
    padding: 3px 4px;
}}
"""


def palette() -> QPalette:
    """For what the style sheet leaves to the Fusion style: menus, arrows and scroll bars."""
    colours = QPalette(QColor(CONTROL), QColor(WINDOW))
    for role, colour in {
        QPalette.ColorRole.Base: CONTROL,
        QPalette.ColorRole.Text: TEXT,
        QPalette.ColorRole.ButtonText: TEXT,
        QPalette.ColorRole.WindowText: TEXT,
        QPalette.ColorRole.Highlight: "#2f6f9f",
    }.items():
        colours.setColor(role, QColor(colour))
    return colours
