"""Why no window can open here, as a sentence with the cure. Nothing here imports Qt."""

import ctypes
import os
import sys

# What Qt needs of a Linux system, and the Debian package of each.
_LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
_USE_A_DESKTOP = (
    "Use a desktop or `ssh -X`, or write the pictures to a file with "
    "`toricscan report SCAN -o report.html`."
)


def missing_display() -> str | None:
    """The sentence for a session that names no display at all."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform in ("win32", "darwin") or any(map(os.environ.get, names)):
        return None
    return f"No window can open, because there is no display. {_USE_A_DESKTOP}"


def explain_qt_failure(complaint: str) -> str:
    """The sentence for a Qt that would not load or start, given what it said itself."""
    missing = [name for name in _LIBRARIES if sys.platform == "linux" and not _loads(name)]
    if missing:
        packages = " ".join(_LIBRARIES[name] for name in missing)
        return (
            f"No window can open, because this system lacks {', '.join(missing)}, which Qt needs. "
            f"On Debian or Ubuntu, run `sudo apt install {packages}`."
        )
    if "could not connect to display" in complaint:
        display = os.environ.get("DISPLAY")
        cause = f"the display {display} does not answer" if display else "there is no display"
        return f"No window can open, because {cause}. {_USE_A_DESKTOP}"
    first_line = next(iter(complaint.strip().splitlines()), "it gave no reason").rstrip(".")
    return (
        f"No window can open, because Qt did not start ({first_line}). Check QT_QPA_PLATFORM if "
        "it is set, or run `pip install --force-reinstall PySide6-Essentials`."
    )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError as error:
        # A library that is there, but needs one that is not, is named by that other one.
        return not str(error).split(":")[0].endswith(library)
    return True
