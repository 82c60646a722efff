"""Batches in several processes, and on a real Dask cluster on loopback."""

import json
import multiprocessing
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import symodels as sm
from symodels.analysis.batch import solving, workers

from support import run

FINITE = sm.FiniteHorizon(demand="900*t", horizon=1, order_cost=9, holding_cost=2)


def costs(count):
    return pd.DataFrame({"order_cost": [-1, *np.linspace(2, 20, count - 1)]})


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    pd.testing.assert_frame_equal(found.schedules, expected.schedules, check_exact=True)


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


@pytest.mark.filterwarnings("error:The workers were lost")
def test_jobs_give_the_serial_results():
    assert_same(sm.solve_many(FINITE, costs(20), jobs=2), sm.solve_many(FINITE, costs(20)))


def test_a_lost_process_loses_no_rows():
    with ThreadPoolExecutor(1) as thread, pytest.warns(UserWarning, match="workers were lost"):
        running = thread.submit(sm.solve_many, FINITE, costs(8), jobs=2)
        until(multiprocessing.active_children)[0].kill()
        found = running.result(90)
    assert_same(found, sm.solve_many(FINITE, costs(8)))


@pytest.fixture
def many_tasks(monkeypatch):
    """Solve the rows one by one. As arrays they are over before they can be disturbed."""
    monkeypatch.setattr(solving, "_LEAST_GROUP", 1000)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and two workers' processes by name."""
    distributed = pytest.importorskip("distributed")
    folder, processes = tmp_path_factory.mktemp("dask"), {}

    def start(name, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (folder / f"{name}.log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *local]
            processes[name] = subprocess.Popen(command, stdout=log, stderr=log)

    try:
        file = folder / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for name in "ab":
            options = ["--no-nanny", "--nthreads", "2", "--local-directory", folder]
            start(name, "worker", address, "--name", name, *options)
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait(30)


@pytest.mark.long
@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="no way to freeze a process")
def test_a_frozen_scheduler_loses_no_rows(cluster, many_tasks, monkeypatch):
    client, processes = cluster
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 8)
    monkeypatch.setattr(workers, "_ANSWER_SECONDS", 2)
    with ThreadPoolExecutor(1) as thread, pytest.warns(UserWarning, match="workers were lost"):
        running = thread.submit(
            sm.solve_many, FINITE, costs(64), scheduler=client.scheduler.address
        )
        until(lambda: any(client.processing().values()))
        processes["scheduler"].send_signal(signal.SIGSTOP)
        try:
            found = running.result(120)
        finally:
            processes["scheduler"].send_signal(signal.SIGCONT)
    assert_same(found, sm.solve_many(FINITE, costs(64)))


@pytest.mark.filterwarnings("error:The workers were lost")
def test_a_cluster_shares_out_the_rows_of_a_model_file(cluster):
    from distributed import get_task_stream

    client, _ = cluster
    problem, table = sm.load("trade-credit"), pd.DataFrame({"M": np.linspace(0.05, 0.4, 48)})
    with get_task_stream(client) as tasks:
        found = sm.solve_many(problem, table, scheduler=client)
    assert len(tasks.data) == 6
    pd.testing.assert_frame_equal(found, sm.solve_many(problem, table), rtol=1e-13, atol=0)


@pytest.mark.filterwarnings("error:The workers were lost")
def test_a_cluster_gives_the_serial_results_also_when_workers_end(
    cluster, tmp_path, monkeypatch, request
):
    client, processes = cluster
    address, table = client.scheduler.address, tmp_path / "items.csv"
    costs(12).to_csv(table, index=False)
    arguments = ["batch", "rolling-example2", table]
    assert run(*arguments, "--scheduler", address) == run(*arguments)

    def is_busy():
        worker = next(a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "a")
        return len(client.processing()[worker]) > 1

    request.getfixturevalue("many_tasks")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sm.solve_many, FINITE, costs(96), scheduler=address)
        until(is_busy)
        processes["a"].kill()
        assert not running.done()
        found = running.result(120)
    assert_same(found, sm.solve_many(FINITE, costs(96)))

    processes["b"].kill()
    until(lambda: not client.nthreads())
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.2)
    with pytest.raises(sm.InputError, match="no workers"):
        sm.solve_many(FINITE, costs(2), scheduler=client)


def test_an_address_without_a_scheduler(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held, pytest.raises(sm.InputError, match="no Dask scheduler"):
        held.bind(("127.0.0.1", 0))
        sm.solve_many(FINITE, costs(2), scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
