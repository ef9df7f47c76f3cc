import re
import shutil
import subprocess

import httpx
import psycopg
import pytest

from nightrate.infra.system.runtime import PRIVATE
from tests.alert_server import alert_server
from tests.compose import CHECKOUT, COMPOSE, SERVICES, Stack
from tests.deployments import drop_schedules, fire, write_inbox
from tests.postgres import postgres_server

pytestmark = pytest.mark.slow

PASSWORD = "a-password-for-prefect"


@pytest.fixture
def team(tmp_path):
    write_inbox(tmp_path / "inbox")
    shutil.copy(CHECKOUT / "prefect.yaml", tmp_path)
    for name in ("models", "tasks", "flows"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user’s own file was imported')")
    with (
        postgres_server() as postgres,
        alert_server() as inbox,
        Stack(tmp_path, postgres, PREFECT_PASSWORD=PASSWORD, NIGHTRATE_ALERT_URLS=inbox.url) as stack,
    ):
        yield stack, inbox.alerts


def test_the_stack_fires_a_scheduled_run_and_a_spoiled_file_raises_one_alert(team, tmp_path):
    stack, alerts = team
    for service in ("prefect", "mlflow", "dask-scheduler", "dask-worker"):
        stack.start(service)
    worker = stack.start("worker", PREFECT_WORKER_QUERY_SECONDS="2", NIGHTRATE_HORIZON="30", NIGHTRATE_TIMEZONE="UTC")
    settings = stack.environment("worker")
    prefect = stack.enter_context(httpx.Client(base_url=settings["PREFECT_API_URL"], timeout=120))
    assert prefect.post("/deployments/filter").status_code == 401
    prefect.auth = ("admin", PASSWORD)
    deploy = stack.start("deploy")
    assert deploy.process.wait() == 0, deploy.output()

    deployments = {found["name"]: found for found in prefect.post("/deployments/filter").json()}
    assert set(deployments) == {"nightly", "anchors", "backtest", "watch", "push", "prune"}
    assert str(tmp_path) in str(deployments["nightly"]["pull_steps"])
    nightly = deployments["nightly"]["id"]
    of_nightly = {"deployments": {"id": {"any_": [nightly]}}}
    assert worker.wait_until(lambda: prefect.post("/flow_runs/filter", json=of_nightly).json())[0]["auto_scheduled"]
    drop_schedules(prefect)

    assert fire(prefect, worker, nightly)["state_type"] == "COMPLETED", worker.output()

    database = stack.enter_context(psycopg.connect(settings["NIGHTRATE_DATABASE_URL"], autocommit=True))
    ((run_id, version),) = database.execute("SELECT mlflow_run_id, model_version FROM batches").fetchall()
    assert database.execute("SELECT count(*) FROM recommendations WHERE status = 'pending'").fetchone() == (3 * 30,)
    question = f"{settings['MLFLOW_TRACKING_URI']}/api/2.0/mlflow/registered-models/alias?name=nightrate&alias=champion"
    champion = httpx.get(question, timeout=120).json()["model_version"]
    assert (champion["run_id"], champion["version"]) == (run_id, version)
    # In a container the worker calls MLflow by the service's name, which the server must accept.
    called = httpx.URL(SERVICES["worker"]["environment"]["MLFLOW_TRACKING_URI"])
    for host, status in ((called.host, 200), ("another-name", 403)):
        headers = {"Host": f"{host}:{httpx.URL(question).port}"}
        assert httpx.get(question, headers=headers, timeout=120).status_code == status
    assert list((tmp_path / "artifacts").rglob("MLmodel"))
    assert alerts == []
    chunks = {"task_runs": {"name": {"like_": "chunk"}}}  # only Dask's workers make these
    worker.wait_until(lambda: prefect.post("/task_runs/count", json=chunks).json())

    (tmp_path / "inbox" / "reservations.csv").write_text("<html>Please sign in</html>\n")

    assert fire(prefect, worker, nightly)["state_type"] == "FAILED", worker.output()
    assert len(alerts) == 1
    assert "reservations.csv" in alerts[0]["message"]
    assert database.execute("SELECT count(*) FROM batches").fetchone() == (1,)

    add = ["nightrate", "account", "add", "manager", "--role", "approver"]
    subprocess.run(add, input=f"{PASSWORD}\n", env=stack.environment("review"), text=True, check=True)
    stack.start("review")
    stack.wait_until_healthy("review")
    secrets = (PASSWORD, database.info.password)
    assert [name for name, started in stack.started.items() if any(s in started.output() for s in secrets)] == []


def test_the_stack_is_closed_to_other_machines_and_has_no_password_of_its_own():
    text = (CHECKOUT / "infra" / "compose.yaml").read_text()
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(published) == 3
    assert all(port.startswith("127.0.0.1:") for port in published)
    assert set(re.findall(r"\$\{(\w+):\?", text)) == {"POSTGRES_PASSWORD", "PREFECT_PASSWORD", "INBOX"}
    assert not re.search(r"PASSWORD:?-", text)
    assert COMPOSE["x-private"] == PRIVATE
    assert [name for name, service in SERVICES.items() if "healthcheck" not in service] == ["deploy"]


def test_the_stack_gives_postgresql_shared_memory_and_leaves_port_5000_to_macos():
    assert SERVICES["postgres"]["shm_size"].endswith("gb")  # Docker's own 64 MB fail a parallel query
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    on_the_host = {re.sub(r"\$\{\w+:-(\d+)\}", r"\1", port).split(":")[1] for port in published}
    assert on_the_host == {"4200", "5001", "8750"}
