"""Run jobs in processes on this computer.

A `ProcessPoolExecutor` would fail every job when one worker dies, and would run the user's script
again in each worker.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue

from processing.threads import usable_cores
from toricscan.batch.job import Answer, Job

# Each holds its own numba and its own search grids. Further cores go to their threads.
_MOST_DEFAULT_WORKERS = 8
_ATTEMPTS = 2


def run_locally(
    jobs: Sequence[Job], workers: int | None
) -> Generator[tuple[int, Answer], None, None]:
    """Each job's index and answer, as they finish."""
    cores = usable_cores()
    count = min(workers or min(cores, _MOST_DEFAULT_WORKERS), len(jobs))
    team = [_Worker(threads=max(1, cores // count)) for _ in range(count)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in team:
        idle.put(worker)

    def run(job: Job) -> Answer:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(count) as pool:
        try:
            indexes = {pool.submit(run, job): index for index, job in enumerate(jobs)}
            for future in as_completed(indexes):
                yield indexes[future], future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in team:
                worker.interrupt()
            pool.shutdown()
            for worker in team:
                worker.close()


class _Worker:
    """One process at a time, started when it is needed. It ends by itself if this one dies."""

    def __init__(self, threads: int) -> None:
        self._environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
        self._process: subprocess.Popen[str] | None = None
        self._interrupted = False
        self._mutex = threading.Lock()

    def run(self, job: Job) -> Answer:
        for _ in range(_ATTEMPTS):
            with self._mutex:
                if self._interrupted:
                    return {"error": "The campaign was stopped."}
                process = self._process = self._process or self._start()
            assert process.stdin
            assert process.stdout
            with suppress(OSError, ValueError):  # it died before, or while, answering
                print(json.dumps(job), file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())
            self.close()
        return {
            "error": f"Its worker died {_ATTEMPTS} times (exit code {process.returncode}), most "
            "likely for lack of memory; use fewer workers, or estimate this scan alone."
        }

    def interrupt(self) -> None:
        """End `run`, from another thread, and refuse further jobs."""
        with self._mutex:
            self._interrupted = True
            if self._process:
                self._process.kill()

    def close(self) -> None:
        """Free the process and its pipes."""
        with self._mutex:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()
            process.wait()

    def _start(self) -> "subprocess.Popen[str]":
        return subprocess.Popen(
            # -P keeps the working folder, with whatever scripts it holds, off the module path.
            [sys.executable, "-P", "-m", "toricscan.batch"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            encoding="ascii",
            env=self._environment,
        )
