"""Work that only looks at a scan gives way to the process that measures it."""

import ctypes
import os
import sys

_NICENESS = 5
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def yield_to_acquisition() -> None:
    if sys.platform == "win32":
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)
