import os
import re
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial

import httpx
import pytest

from nightrate.infra.servers.prefect_server import prune_history, scheduled_server
from tests.alert_server import alert_server
from tests.deployments import PrefectApi, drop_schedules, fire, write_inbox
from tests.processes import background, eventually, free_ports, users_environment

pytestmark = pytest.mark.slow

READY = "Ctrl+C stops"
HISTORY = ("task_run", "task_run_state", "log", "artifact", "events")


def schedule(folder, *words, name="schedule", **variables):
    (folder / "inbox").mkdir(exist_ok=True)
    environment = users_environment(PREFECT_RUNNER_POLL_FREQUENCY="1", NIGHTRATE_TIMEZONE="UTC", **variables)
    return background(["nightrate", "schedule", "inbox", *words], folder, environment, name)


def joined(folder, *words, **variables):
    """On the tests' shared server, whose deployments it must leave alone."""
    return schedule(folder, *words, PREFECT_API_URL=os.environ["PREFECT_API_URL"], **variables)


def test_one_command_prices_on_schedule_and_another_shows_the_run_in_mlflow(tmp_path):
    write_inbox(tmp_path / "inbox")
    (tmp_path / "calendar.py").write_text("raise SystemExit('the user’s own file was imported')")
    home = tmp_path / ".nightrate"
    (home / "prefect").mkdir(parents=True)
    (home / "prefect" / "prefect.db").write_bytes(b"not a database" * 1000)
    with schedule(tmp_path, "--port", 0, NIGHTRATE_HORIZON="30", NIGHTRATE_PRUNE_AFTER_DAYS="90") as served:
        served.wait_for(READY)
        planned = re.findall(r"^  (\w+) .*; next ", served.output(), re.MULTILINE)
        assert planned == ["nightly", "anchors", "backtest", "watch", "prune"]
        with PrefectApi(base_url=scheduled_server(home), timeout=120) as prefect:
            drop_schedules(prefect)
            nightly = prefect.get("/deployments/name/nightly/nightly").json()["id"]
            run = fire(prefect, served, nightly)
            assert run["state_type"] == "COMPLETED", served.output()
            assert re.fullmatch(r"nightly [\d-]{10}: batch 1", run["name"])
            of_the_run = {"flow_run_id": {"any_": [run["id"]]}}
            shown = {
                one["key"]: one["data"]
                for one in prefect.post("/artifacts/filter", json={"artifacts": of_the_run}).json()
            }
            assert shown.keys() == {"summary", "findings"} and "**Nights priced**: 90" in shown["summary"]
            served.wait_until(
                lambda: "Publishing the batch" in prefect.post("/logs/filter", json={"logs": of_the_run}).text
            )
            assert prefect.get(f"/deployments/{nightly}").json()["status"] == "READY"
            assert prefect.get("/health", headers={"Origin": "https://example.com"}).status_code == 403
        served.wait_for("nightly completed")

        with schedule(tmp_path, name="second") as second:
            assert second.process.wait() == 2
            assert "already running" in second.output()

        assert served.end(signal.SIGTERM) == 0
        assert served.family() == []
    assert scheduled_server(home) is None
    with closing(sqlite3.connect(home / "nightrate.db")) as database:
        assert database.execute("SELECT count(*) FROM recommendations").fetchone() == (3 * 30,)
        ((run_id,),) = database.execute("SELECT mlflow_run_id FROM batches")
    assert (home / "prefect" / "prefect.db.damaged").exists()
    history, now = home / "prefect" / "prefect.db", datetime.now(UTC)
    assert prune_history(history, now - timedelta(hours=1)) == 0 < prune_history(history, now)
    with closing(sqlite3.connect(history)) as database:
        left = {
            name: database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in (*HISTORY, "deployment")
        }
    assert left == {**dict.fromkeys(HISTORY, 0), "deployment": 5}

    with background(["nightrate", "mlflow", "--port", 0], tmp_path, users_environment()) as page:
        page.wait_for(READY)
        link, experiment = re.search(r"(http://\S+)/#/experiments/(\d+)/runs", page.output()).groups()
        run = httpx.get(f"{link}/api/2.0/mlflow/runs/get?run_id={run_id}", timeout=120).json()["run"]
        assert run["info"]["experiment_id"] == experiment
        assert "theta_target" in httpx.get(f"{link}/get-artifact?run_id={run_id}&path=theta.csv", timeout=120).text
        page.end(signal.SIGKILL)
        eventually(lambda: not page.family())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_however_it_ends_its_server_ends_too(tmp_path, ending, request):
    # Under nohup, the command would inherit the wish to ignore a hang-up.
    request.addfinalizer(partial(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_DFL)))
    with schedule(tmp_path, "--port", 0) as served:
        served.child("prefect_process")
        served.wait_for("Starting Prefect")
        assert served.end(ending) == (-ending if ending == signal.SIGKILL else 0)
        eventually(lambda: not served.family())
        assert "Traceback" not in served.output()
    assert scheduled_server(tmp_path / ".nightrate") is None


@pytest.mark.usefixtures("prefect")
def test_a_run_ends_with_a_killed_schedule_and_the_next_start_takes_it_up(tmp_path):
    far_off = f"0 {(datetime.now(UTC) + timedelta(hours=12)).hour} * * *"
    with joined(tmp_path, "--now", "--cron", far_off) as killed:
        killed.wait_for("nightly started")
        assert f"on the cron line {far_off}" in killed.output()
        assert killed.child("prefect.engine")
        killed.end(signal.SIGKILL)
        eventually(lambda: not killed.family())

    with joined(tmp_path, "--cron", far_off) as again:
        again.wait_for("nightly started")
        assert not any("prefect_process" in " ".join(process.cmdline()) for process in again.family())
        assert again.end(signal.SIGINT) == 0
        assert again.family() == []
        assert "nightly interrupted" in again.output()


@pytest.mark.usefixtures("prefect")
def test_a_run_that_is_killed_raises_an_alert_and_the_schedule_goes_on(tmp_path):
    with alert_server() as ops, joined(tmp_path, "--now", NIGHTRATE_ALERT_URLS=ops.url) as served:
        served.wait_for("nightly started")
        for process in served.family():
            if "prefect.engine" in process.cmdline():
                process.kill()
        served.wait_until(lambda: any("The nightly run crashed" in alert["message"] for alert in ops.alerts))
        assert "on signal 9" in served.output()
        assert served.end(signal.SIGTERM) == 0


def test_a_server_that_is_not_there_is_named_without_its_password(tmp_path):
    (port,) = free_ports(1)
    with schedule(tmp_path, PREFECT_API_URL=f"http://ops:hush@127.0.0.1:{port}/api") as served:
        assert served.process.wait() == 1
        assert f"127.0.0.1:{port}/api/ gave no answer. Start it" in served.output()
        assert "hush" not in served.output()
