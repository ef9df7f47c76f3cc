import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.runs import finish_run, start_run
from nightrate.infra.database.schema import batches, runs
from nightrate.infra.registry import spool
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep.doctor import storage
from nightrate.models.core.findings import Effect, Finding
from tests.alert_server import alert_server
from tests.desk import Desk
from tests.fixtures.stored_home import every_file
from tests.infra.database.builders import publish

pytestmark = pytest.mark.slow

SECRET = "hunter2"


@pytest.fixture(autouse=True)
def roomy_disk(monkeypatch):
    monkeypatch.setattr(storage, "LEAST_FREE_BYTES", 0)


@pytest.fixture(autouse=True)
def prefect_url(monkeypatch):
    """Unset, because the shared server runs only for the tests that ask for it."""
    url = os.environ["PREFECT_API_URL"]
    monkeypatch.delenv("PREFECT_API_URL")
    return url


def examined(desk, *words):
    result = desk.command("doctor", "--json", "--timeout", 120, *words)
    answer = json.loads(result.stdout)
    assert result.exit_code == (0 if answer["healthy"] else 1)
    assert SECRET not in result.output
    assert all(check["cure"] for check in answer["checks"] if check["state"] in ("failed", "warning"))
    return {check["name"]: check for check in answer["checks"]}


def failed(desk, *words):
    return {name for name, check in examined(desk, *words).items() if check["state"] == "failed"}


def aged(desk, hours):
    engine, then = open_database(load_settings(desk.home)), datetime.now(UTC) - timedelta(hours=hours)
    with writing(engine) as connection:
        connection.execute(batches.update().values(created_at=then))
        connection.execute(runs.update().values(finished_at=then))
    engine.dispose()
    return desk


def ran(desk, outcome, batch_id=None):
    engine = open_database(load_settings(desk.home))
    finish_run(engine, start_run(engine, date(2026, 6, 9)), outcome=outcome, message="", findings=[], batch_id=batch_id)
    engine.dispose()
    return desk


def test_an_old_batch_fails_unless_a_recent_run_found_nothing_new(stored_on_either, monkeypatch):
    desk = stored_on_either
    assert failed(aged(desk, 25)) == set()
    assert failed(aged(desk, 27)) == {"last_batch"}
    assert failed(ran(desk, "refused")) == {"last_batch", "last_run"}
    assert failed(ran(desk, "unchanged", batch_id=2)) == set()
    monkeypatch.setenv("NIGHTRATE_OVERDUE_HOURS", "200")
    result = aged(desk, 170).command("doctor", "--timeout", 120)
    assert result.exit_code == 0
    assert [line.split()[1] for line in result.stdout.splitlines()] == list(examined(desk))


def test_it_creates_and_migrates_nothing(stored, tmp_path):
    before = every_file(stored.home)
    assert "older schema 0001" in examined(stored)["database"]["detail"]
    assert every_file(stored.home) == before
    assert failed(new := Desk(tmp_path / "new")) == {"database"}
    assert not new.home.exists()


def test_wrong_settings_leave_the_checks_that_need_none(stored):
    (stored.home / "nightrate.toml").write_text(f'horizn = 3\nalert_urls = ["json://me:{SECRET}@127.0.0.1"]')
    found = examined(stored)
    assert "Did you mean horizon" in found["settings"]["detail"]
    states = [found[name]["state"] for name in ("settings", "database", "registry", "disk")]
    assert states == ["failed", "skipped", "ok", "ok"]


def test_damage_a_full_disk_and_a_broken_check_are_each_named(stored, monkeypatch):
    aged(stored, 1)
    shutil.rmtree(stored.home / "mlflow-artifacts" / "models")
    assert failed(stored) == {"registry"}
    with closing(sqlite3.connect(stored.home / "nightrate.db")) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'market'").fetchone()
    with (stored.home / "nightrate.db").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))
    monkeypatch.setattr(storage, "LEAST_FREE_BYTES", 10**18)
    monkeypatch.setattr(storage, "waiting_registrations", lambda *_: int(f"https://me:{SECRET}@127.0.0.1"))
    (stored.home / "accounts.json").write_text('[{"name": "ana", "ro')
    assert failed(stored) == {"registry", "database", "disk", "registrations", "accounts"}


def test_a_registration_that_waits_is_a_warning(stored):
    engine = open_database(settings := load_settings(stored.home))
    with spool.filling(spool.place(settings, 2, "key")):
        publish(engine, {"tile-house": [100]}, today=150, key="key")
    engine.dispose()
    assert examined(stored)["registrations"]["state"] == "warning"


def test_an_alert_is_sent_only_on_request(stored, monkeypatch):
    assert failed(aged(stored, 1), "--send-test-alert") == {"test_alert"}
    with alert_server() as channel, alert_server(status=500) as broken:
        monkeypatch.setenv("NIGHTRATE_ALERT_URLS", f"{channel.url}/{SECRET}")
        assert (failed(stored), channel.alerts) == (set(), [])
        assert (failed(stored, "--send-test-alert"), len(channel.alerts)) == (set(), 1)

        monkeypatch.setenv("NIGHTRATE_ALERT_URLS", f"{channel.url} {broken.url}/{SECRET}")
        finding = Finding("stale_feed", Effect.NOTED, "The feed is old.")
        tell(load_settings(stored.home), [finding], as_of=date(2026, 6, 9), outcome="published")
        found = examined(stored, "--send-test-alert")
        assert all("channel 2 of 2" in found[name]["detail"] for name in ("outbox", "test_alert"))
    monkeypatch.setenv("NIGHTRATE_ALERT_URLS", f"nonsense://{SECRET}")
    assert examined(stored)["alerts"]["state"] == "failed"


def servers_at(port):
    return {
        "NIGHTRATE_DATABASE_URL": f"postgresql://me:{SECRET}@127.0.0.1:{port}/prices",
        "NIGHTRATE_ALERT_URLS": f"json://me:{SECRET}@127.0.0.1:{port}/",
        "NIGHTRATE_DASK_SCHEDULER": f"tcp://127.0.0.1:{port}",
        "MLFLOW_TRACKING_URI": f"http://me:{SECRET}@127.0.0.1:{port}",
        "PREFECT_API_URL": f"http://me:{SECRET}@127.0.0.1:{port}/api",
    }


def test_servers_that_are_down_each_fail(stored, closed_port, monkeypatch):
    for name, value in servers_at(closed_port).items():
        monkeypatch.setenv(name, value)
    assert failed(stored) == {"database", "registry", "alerts", "prefect", "dask"}


def test_it_ends_although_every_server_hangs(stored):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        command = [sys.executable, "-m", "nightrate", "doctor", "--timeout", "1", "--home", stored.home]
        environment = os.environ | servers_at(silent.getsockname()[1])
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (1, "")
    unanswered = {line.split()[1] for line in result.stdout.splitlines() if "No answer in 1 s" in line}
    assert unanswered >= {"database", "registry", "prefect", "dask"}


def test_prefect_answers_and_dask_needs_a_worker(prefect, prefect_url, stored, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("PREFECT_API_URL", prefect_url)
    options = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster:
        monkeypatch.setenv("NIGHTRATE_DASK_SCHEDULER", cluster.scheduler_address)
        assert failed(aged(stored, 1)) == {"dask"}
        cluster.scale(1)
        cluster.wait_for_workers(1, timeout=120)
        found = examined(stored)
    assert found["prefect"]["state"] == found["dask"]["state"] == "ok"


def test_the_registry_is_asked_with_the_users_token(stored, monkeypatch):
    class Guarded(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.headers["Authorization"] == f"Bearer {SECRET}" else 401)
            self.send_header("Content-Type", "application/json")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Guarded) as server:
        threading.Thread(target=lambda: [server.handle_request() for _ in range(2)], daemon=True).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.server_port}")
        assert "status 401" in examined(stored)["registry"]["detail"]
        monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", SECRET)
        assert examined(stored)["registry"]["state"] == "ok"
