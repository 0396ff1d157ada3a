"""Run jobs on a Dask cluster that is already there."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING

from scans.errors import ToricscanError
from toricscan.batch.job import Answer, Job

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
        # In a thread of its own, since a notebook's has an event loop already.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as cause:  # another program on that port can make Dask raise anything
        reason = str(cause).partition("\n")[0][:150] or f"waited {_CONNECT_TIMEOUT_S} s"
        raise ToricscanError(
            f"No Dask scheduler answers at {address!r} ({reason}); check that it runs, and that "
            "the address reads like tcp://HOST:8786."
        ) from cause


async def _greet(address: str) -> None:
    """`Client` waits for ever on a port that is open but silent, such as the dashboard's."""
    from distributed import Security, rpc

    security = Security().get_connection_args("client")
    async with rpc(address, connection_args=security, timeout=2 * _CONNECT_TIMEOUT_S) as peer:
        identity = await asyncio.wait_for(peer.identity(), _CONNECT_TIMEOUT_S)
    if identity["type"] == "Worker":
        raise ValueError("that is a worker")


def _task() -> Callable[[str], Answer]:
    """An inner function travels whole, so the scheduler need not have toricscan."""

    def estimate_scan(job: str) -> "Answer":  # in quotes, or the type would travel too
        try:
            from toricscan.packages import claim_package_names, explaining_clashes

            claim_package_names()
            with explaining_clashes():
                from toricscan.batch.job import run_job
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
