"""Write to the terminal from a thread, so that a suspended or closed one holds up no scan."""

import contextlib
import queue
import threading
from collections.abc import Callable
from functools import partial


class BackgroundOutput:
    """Messages keep their order. Of the progress, only the newest is shown."""

    def __init__(self, show_progress: Callable[[int, int], object]) -> None:
        self._show_progress = show_progress
        self._progress = (0, 0)
        self._progress_is_queued = False
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def later(self, write: Callable[[str], object], message: str) -> None:
        self._jobs.put(partial(write, message))

    def progress(self, done: int, total: int) -> None:
        self._progress = done, total
        if not self._progress_is_queued:
            self._progress_is_queued = True
            self._jobs.put(self._show_newest)

    def flush(self) -> None:
        written = threading.Event()
        self._jobs.put(written.set)
        while not written.wait(0.1):  # on Windows, Ctrl-C ends no endless wait
            pass

    def close(self) -> None:
        self.flush()
        self._jobs.put(None)

    def _show_newest(self) -> None:
        self._progress_is_queued = False
        self._show_progress(*self._progress)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            with contextlib.suppress(Exception, SystemExit):  # rich exits on a broken pipe
                job()
