"""Run jobs on a Dask cluster that is already there."""

import json
import logging
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING

from scans.errors import ToricscanError
from toricscan.jobs.job import Answer, Job

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_TIMEOUT_S = 10
_POLL_S = 0.1


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Answer], None, None]:
    """Each job's index and answer, as they finish. Dask repeats the jobs of a lost worker."""
    with _connect(address) as client:
        if not client.nthreads():
            logging.getLogger("toricscan").warning(
                "The scheduler at %s has no worker yet; waiting for one.", address
            )
        # As text, so that Dask cannot take part of a job for the name of a task.
        futures = client.map(_task(), [json.dumps(job) for job in jobs], pure=False)
        pending = dict(enumerate(futures))
        while pending:
            time.sleep(_POLL_S)
            for index in [index for index, future in pending.items() if future.done()]:
                yield index, _answer(pending.pop(index), address)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ToricscanError(
            "A cluster needs Dask, which is not installed; install toricscan with its `cluster` "
            'extra, or run: pip install "dask[distributed]"'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, TypeError, ValueError) as cause:
        raise ToricscanError(
            f"No Dask scheduler answers at {address!r} ({cause}); check that it runs, and that "
            "the address reads like tcp://HOST:8786."
        ) from cause


def _task() -> Callable[[str], Answer]:
    """An inner function travels whole, so the scheduler need not have toricscan."""

    def estimate_scan(job: str) -> "Answer":  # in quotes, or the type would travel too
        try:
            from toricscan.jobs.job import run_job
        except ImportError as error:
            return {"error": f"A worker lacks toricscan ({error}); install it on every worker."}
        return run_job(json.loads(job))

    return estimate_scan


def _answer(future: "Future[Answer]", address: str) -> Answer:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return {"error": "Each worker that took it died, most likely for lack of memory."}
    except (CancelledError, OSError):
        return {"error": f"The scheduler at {address} was lost; run again to do what is left."}
    except Exception as error:  # a worker with another Python, say
        return {"error": f"The cluster could not run it ({type(error).__name__}: {error})."}
