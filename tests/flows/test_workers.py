"""A real scheduler and two worker processes, each in a folder of its own."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import pandas as pd
import pytest
from distributed import Client

import nightrate
from nightrate.infra.database.inputs import facts
from nightrate.models.pricing import chunks, packed_nights
from nightrate.models.research.simulation.demo import DEMO, demo_tables
from tests.desk import Desk
from tests.known_theta import AS_OF
from tests.processes import free_ports

pytestmark = pytest.mark.usefixtures("prefect", "shared_registry", "small_chunks")
HORIZON = 30


@pytest.fixture(scope="module")
def small_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_PROPERTIES", 2)
        patch.setattr(packed_nights, "SLICE_NIGHTS", 4 * HORIZON)
        yield


@pytest.fixture(scope="module")
def tables():
    return demo_tables(AS_OF, scenario=replace(DEMO, rooms=(1,) * 6, clusters=3, history_weeks=20, new_listings=0))


@pytest.fixture(scope="module")
def in_one_process(tables, small_chunks):
    return nightrate.recommend(tables, AS_OF, HORIZON)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    (port,) = free_ports(1)
    address, loopback = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    loopback += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        for words in (["scheduler", "--port", str(port)], worker, worker):
            command, folder = [sys.executable, "-m", "dask", *words, *loopback], tmp_path_factory.mktemp("dask")
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture
def on_cluster(cluster, monkeypatch):
    monkeypatch.setenv("NIGHTRATE_DASK_SCHEDULER", cluster.scheduler.address)
    return cluster


def findings_of_a_run(folder, tables, expected, *words):
    desk = Desk(folder, tables)
    result = desk.run(*words, horizon=HORIZON)
    assert result.exit_code == 0, result.output
    for column in ("price", "arm", "expected_occupancy"):
        pd.testing.assert_series_equal(desk.pending()[column], expected[column], rtol=1e-9)
    return set(desk.sql("SELECT code FROM findings")["code"])


def tasks_done(cluster):
    return cluster.run(lambda dask_worker: dask_worker.state.executed_count)


def test_two_worker_processes_give_the_prices_of_one_process(on_cluster, tmp_path, tables, in_one_process):
    assert "dask_down" not in findings_of_a_run(tmp_path, tables, in_one_process)
    assert min(tasks_done(on_cluster).values()) > 0


def test_a_worker_lost_with_its_chunk_is_made_up_for(on_cluster, tmp_path, tables, in_one_process):
    pids, killed, over = on_cluster.run(os.getpid), [], threading.Event()

    def kill_the_first_to_work():
        while not (killed or over.is_set()):
            for worker in [worker for worker, held in on_cluster.processing().items() if held][:1]:
                os.kill(pids[worker], signal.SIGKILL)
                killed.append(worker)
            time.sleep(0.01)

    killer = threading.Thread(target=kill_the_first_to_work)
    killer.start()
    try:
        assert "dask_down" not in findings_of_a_run(tmp_path, tables, in_one_process)
    finally:
        over.set()
        killer.join()
    assert len(killed) == len(on_cluster.nthreads()) == 1


def test_with_every_worker_lost_the_run_finishes_alone(on_cluster, tmp_path, tables, in_one_process, monkeypatch):
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0.05")
    for pid in on_cluster.run(os.getpid).values():
        os.kill(pid, signal.SIGKILL)
    assert "dask_down" in findings_of_a_run(tmp_path, tables, in_one_process)


def test_with_no_scheduler_the_run_finishes_alone(tmp_path, tables, in_one_process, monkeypatch):
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0.01")
    monkeypatch.setenv("NIGHTRATE_DASK_SCHEDULER", f"tcp://127.0.0.1:{free_ports(1)[0]}")
    assert "dask_down" in findings_of_a_run(tmp_path, tables, in_one_process)


@pytest.mark.parametrize("chunk_size", [2, 250])
def test_decisions_read_chunk_by_chunk_give_the_prices_of_the_whole_table(tmp_path, tables, monkeypatch, chunk_size):
    monkeypatch.setattr(chunks, "CHUNK_PROPERTIES", chunk_size)
    monkeypatch.setattr("nightrate.tasks.ingest._MOST_HELD_DECISIONS", 100)
    desk, yesterday = Desk(tmp_path, tables), AS_OF - pd.Timedelta(days=20)
    desk.run(as_of=yesterday, horizon=HORIZON)
    desk.command("approve", "--all")
    decided = desk.sql("SELECT * FROM recommendations")
    monkeypatch.setattr(facts, "read_decided", lambda *_: pytest.fail("The decisions were read whole."))
    assert desk.run(horizon=HORIZON).exit_code == 0
    with_them, without = (
        desk.pending().astype({"stay_date": "datetime64[us]"}).merge(prices, on=["property_id", "stay_date"])
        for prices in (nightrate.recommend(tables | more, AS_OF, HORIZON) for more in ({"decisions": decided}, {}))
    )
    assert with_them["arm_x"].tolist() == pytest.approx(with_them["arm_y"].tolist(), rel=1e-9)
    assert without["arm_x"].tolist() != pytest.approx(without["arm_y"].tolist(), rel=1e-9)


def test_workers_started_for_a_run_keep_freed_memory_and_end_with_it(tmp_path, tables, in_one_process, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    assert "dask_down" not in findings_of_a_run(tmp_path, tables, in_one_process, "--workers", 1)
    assert "MALLOC_TRIM_THRESHOLD_" not in os.environ  # Dask would set it here, for the workers to inherit
    assert not multiprocessing.active_children()
