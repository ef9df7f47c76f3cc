"""Why `schedule` takes no slot from Prefect, and why a team's server keeps its leases in files."""

import socket
from contextlib import contextmanager

import pytest

from nightrate.infra.servers.prefect_server import api_url, start_server, state_folder
from tests.compose import SERVICES
from tests.deployments import PrefectApi

pytestmark = pytest.mark.slow

STORAGE = "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"


@contextmanager
def running_server(home):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server, url = start_server(home, listener, brief=True), api_url(listener)
    try:
        with PrefectApi(base_url=url, timeout=180) as prefect:
            yield prefect
    finally:
        server.stop()


def start_a_run(prefect, deployment):
    run = prefect.post(f"/deployments/{deployment}/create_flow_run", json={}).json()["id"]
    return prefect.post(f"/flow_runs/{run}/set_state", json={"state": {"type": "PENDING"}}).json()["state"]


@pytest.mark.parametrize(("in_files", "renewal"), [(False, 410), (True, 204)])
def test_a_restart_loses_a_running_flows_lease_unless_it_is_kept_in_files(tmp_path, monkeypatch, in_files, renewal):
    monkeypatch.setenv("PREFECT_HOME", str(state_folder(tmp_path)))
    if in_files:
        monkeypatch.setenv(STORAGE, SERVICES["prefect"]["environment"][STORAGE])
    with running_server(tmp_path) as prefect:
        flow = prefect.post("/flows/", json={"name": "nightly"}).json()["id"]
        one_slot = {"concurrency_limit": 1, "concurrency_options": {"collision_strategy": "CANCEL_NEW"}}
        deployment = prefect.post("/deployments/", json={"name": "nightly", "flow_id": flow, **one_slot}).json()["id"]
        lease = start_a_run(prefect, deployment)["state_details"]["deployment_concurrency_lease_id"]

    with running_server(tmp_path) as prefect:
        answer = prefect.post(f"/v2/concurrency_limits/leases/{lease}/renew", json={"lease_duration": 300})
        assert answer.status_code == renewal
        assert start_a_run(prefect, deployment)["type"] == "CANCELLED"  # the slot outlives even a lost lease
