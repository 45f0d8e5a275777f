"""Real Dask clusters of two processes, on loopback."""

import logging
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

import gpu_echo
from gpu_echo.production.store import Store
from gpu_echo.production.sweeping import ArraySweep
from tests.production.test_screen import rows


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def kill_a_worker(cluster):
    psutil.Process(next(iter(cluster.workers.values())).pid).kill()


def test_screening_survives_a_killed_worker(cli, line, cluster, monkeypatch):
    spec, (source, _) = line.spec(), line.lot(3000)
    cli("screen", spec, source, "-o", "alone")
    add, before = Store.add, {worker.pid for worker in cluster.workers.values()}

    def add_and_kill(store, entries, results):
        add(store, entries, results)
        if entries[0].place == 0:
            kill_a_worker(cluster)

    monkeypatch.setattr(Store, "add", add_and_kill)
    assert cli("screen", spec, source, "-o", "out", "--scheduler", cluster.scheduler_address).status == 1
    assert rows("out") == rows("alone")
    cluster.wait_for_workers(2)
    assert {worker.pid for worker in cluster.workers.values()} != before


def test_a_sweep_survives_a_killed_worker(cli, line, cluster, monkeypatch):
    gpu_echo.write(line.elements, "elements.h5")
    np.save("weights.npy", np.random.default_rng(0).normal(size=(30_000, 8)).view(complex))
    command, batches = (
        ("sweep", "elements.h5", "--weights", "weights.npy", "--precision", "double"),
        ArraySweep._batches,
    )
    cli(*command, "-o", "alone.csv")

    def interrupted(sweep):
        for number, batch in enumerate(batches(sweep)):
            if number == 5:
                kill_a_worker(cluster)
            yield batch

    monkeypatch.setattr(ArraySweep, "_batches", interrupted)
    assert cli(*command, "-o", "out.csv", "--scheduler", cluster.scheduler_address).status == 0
    assert Path("out.csv").read_text() == Path("alone.csv").read_text()


def test_the_command_starts_its_own_cluster(cli, line):
    spec, (source, _) = line.spec(), line.lot(600)
    cli("screen", spec, source, "-o", "alone")
    assert cli("screen", spec, source, "-o", "out", "--workers", "2").status == 1
    assert rows("out") == rows("alone")
