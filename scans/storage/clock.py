"""The times that a scan stores. They give the order of measuring, so they only ever rise."""

import threading
import time

from scans.conventions import FloatArray

_LEAST_STEP_S = 1e-5  # well above the resolution of a Unix time in a float64
_LATEST_S = 1e11  # a stored time beyond this is damage


class ScanClock:
    """Unix time at the start of a run, plus the seconds since then on a monotonic clock.

    Setting the computer's clock does not change it. If that clock is behind the times that are
    `stored_s` already, the run goes on from the last of those.
    """

    def __init__(self, stored_s: FloatArray) -> None:
        self._last_s = float(stored_s[stored_s < _LATEST_S].max(initial=0.0))
        self._origin_s = max(time.time(), self._last_s) - time.perf_counter()
        self._mutex = threading.Lock()

    def now_s(self) -> float:
        """Later than every time that it has given before."""
        with self._mutex:
            self._last_s = max(self._origin_s + time.perf_counter(), self._last_s + _LEAST_STEP_S)
            return self._last_s
