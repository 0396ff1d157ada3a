"""The local worker: a job a line in, an answer a line out."""

import json
import os
import sys
import threading
from queue import SimpleQueue

from toricscan.packages import claim_package_names


def main() -> None:
    jobs: SimpleQueue[str] = SimpleQueue()
    # On Windows, loading a library can wait for ever while a thread reads standard input.
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    threading.Thread(target=_listen, args=[pipe, jobs], daemon=True).start()
    claim_package_names()
    from toricscan.batch.job import run_job

    answers, sys.stdout = sys.stdout, sys.stderr  # a library's stray print must not pass for one
    while True:
        print(json.dumps(run_job(json.loads(jobs.get()))), file=answers, flush=True)


def _listen(pipe: int, jobs: SimpleQueue[str]) -> None:
    """The pipe closes when the campaign dies, and then nobody is left to save an answer."""
    try:
        for line in os.fdopen(pipe, encoding="ascii"):
            jobs.put(line)
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
