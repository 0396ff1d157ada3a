"""Campaigns on a real Dask scheduler and two workers, each a process of its own on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client

from support.campaign import finds_only, make_scans, statuses
from support.command import run_json
from toricscan import ToricscanError, estimate_many
from toricscan.batch import cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


@pytest.fixture
def start(tmp_path_factory):
    """Starts a Dask program, in another working folder than the client's."""
    home, processes = tmp_path_factory.mktemp("dask"), []

    def started(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK]
        processes.append(subprocess.Popen([*command, *map(str, arguments)], cwd=home))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler(start, tmp_path_factory):
    contact = tmp_path_factory.mktemp("contact") / "scheduler.json"
    process = start("scheduler", "--port", 0, "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
    with Client(json.loads(contact.read_text())["address"], set_as_default=False) as client:
        yield process, client


def test_a_cluster_gives_the_local_paths_and_survives_losing_a_worker(
    start, scheduler, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    process, client = scheduler
    address = client.scheduler.address
    options = ["--no-nanny", "--nthreads", 1, "--local-directory", tmp_path / "scratch"]
    workers = [start("worker", address, *options, "--name", name) for name in ("lost", "kept")]
    client.wait_for_workers(2, timeout=120)
    for one in (process, *workers):
        assert {link.laddr.ip for link in psutil.Process(one.pid).net_connections()} == {
            "127.0.0.1"
        }
    (lost,) = [at for at, it in client.scheduler_info()["workers"].items() if it["name"] == "lost"]

    with pytest.raises(ToricscanError, match="that is a worker"):
        estimate_many("a.h5", scheduler=lost)

    make_scans(tmp_path, 5)
    (tmp_path / "wrong.h5").write_text("not a scan")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(estimate_many, "*.h5", scheduler=address)
        wait_for(lambda: client.processing()[lost])
        workers[0].kill()
        remote = running.result()

    assert statuses(remote) == ["estimated"] * 5 + ["failed"]
    assert remote[5].error.startswith("wrong.h5 is not a toricscan scan")
    assert len(client.nthreads()) == 1
    local = estimate_many("room*.h5", workers=1, force=True)
    assert statuses(local) == ["estimated"] * 5
    for number, (here, there) in enumerate(zip(local, remote, strict=False)):
        assert finds_only(there, number)
        assert there.estimate.paths[0].to_dict() == pytest.approx(here.estimate.paths[0].to_dict())

    assert statuses(estimate_many("room*.h5", scheduler=address)) == ["skipped"] * 5
    assert len(run_json("estimate", "room 0.h5", "--scheduler", address)["paths"]) == 1
    assert client.run_on_scheduler(lambda: {"h5py", "toricscan"} & set(sys.modules)) == set()


def test_losing_the_scheduler_ends_the_wait_for_workers(scheduler, tmp_path, monkeypatch, caplog):
    process, client = scheduler
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 3)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            estimate_many, make_scans(tmp_path, 2), scheduler=client.scheduler.address
        )
        wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        client.close()
        process.kill()
        assert ["was lost" in outcome.error for outcome in running.result()] == [True, True]
    assert "has no worker" in caplog.text


@pytest.mark.parametrize(
    ("form", "listens"),
    [
        ("tcp://127.0.0.1:{}", False),
        ("tcp://127.0.0.1:{}", True),
        ("http://127.0.0.1:{}", False),
        ("127.0.0.1:x{}", False),
    ],
)
def test_a_scheduler_that_is_not_there_is_named(monkeypatch, form, listens):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        with pytest.raises(ToricscanError, match="No Dask scheduler answers"):
            estimate_many("a.h5", scheduler=form.format(silent.getsockname()[1]))
