"""Batches on a real Dask scheduler with two workers, all on the loopback interface."""

import json
import os
import socket
import subprocess
from pathlib import Path

import pytest
from distributed import Client

from ntsolve.cli.batch.results_file import read_results

ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def cluster(start, eventually):
    """The scheduler's address, and the workers. They run in a folder without the problems."""
    folder = Path(".cluster").resolve()
    folder.mkdir()
    card = folder / "scheduler.json"
    options = {"cwd": folder, "stderr": subprocess.DEVNULL, "module": "dask"}
    start("scheduler", *ON_LOOPBACK, "--port", "0", "--scheduler-file", card, **options)
    one_thread = "--nthreads", "1", "--no-nanny", "--local-directory", folder
    workers = [
        start("worker", "--scheduler-file", card, *ON_LOOPBACK, *one_thread, **options)
        for _ in range(2)
    ]
    eventually(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]
    with Client(address) as client:
        client.wait_for_workers(2)
    return address, workers


def answers(path):
    return {row.file: (row.status, row.message, row.objective) for row in read_results(path)}


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_a_local_run(
    cluster, start, run, eventually, gone
):
    address, (doomed, survivor) = cluster
    Path("corrupt.mps").write_text("NAME\nROWS\n X cost\nENDATA\n")
    common = "batch", ".", "missing.mps", "--threads", "1", "-q"
    batch = start(*common, "--scheduler", address, "-o", "far.jsonl", "--solutions", ".kept")
    busy = eventually(doomed.children)
    doomed.kill()
    assert batch.communicate() == ("", "")
    assert gone([*busy, *survivor.children()])
    assert run(*common, "-o", "near.jsonl").exit_code == batch.returncode == 1
    assert len(read_results("far.jsonl")) == 8
    assert answers("far.jsonl") == answers("near.jsonl")
    assert run("check", "theta.dat-s", ".kept/theta.dat-s.json").exit_code == 0


def test_a_batch_that_is_killed_leaves_no_process_on_the_cluster(
    cluster, start, slow_problem, eventually, gone
):
    address, workers = cluster
    batch = start("batch", slow_problem, "--scheduler", address, "--method", "short-step")
    busy = eventually(lambda: [child for worker in workers for child in worker.children()])
    batch.kill()
    assert gone(busy)


def test_a_port_where_nothing_listens(refused, monkeypatch):
    monkeypatch.setattr("ntsolve.cli.batch.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        message = refused("batch", "theta.dat-s", "--scheduler", address, "-o", "out.csv")
    assert f"no Dask scheduler answers at {address}" in message
    assert not os.path.exists("out.csv")
