"""The command `mlflow`, which serves MLflow's own UI for the home's calibration runs and model versions."""

import os
from contextlib import suppress
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import existing_registry
from nightrate.cli.shared.long_running import LOOPBACK, loopback_listener, until_stopped
from nightrate.cli.shared.options import common

MLFLOW_PORT = 5000
_LEAN = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # it would start several more processes
    "MLFLOW_MODEL_CATALOG_URI": "",  # the pages would fetch a list of language models from GitHub
}


def mlflow(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help=f"Default: {MLFLOW_PORT}, or a free one.")
    ] = None,
) -> None:
    """Serve MLflow's UI for the calibration runs and model versions, and print its link."""
    from nightrate.infra.registry.location import configured_uri, follow_home, store_uri
    from nightrate.infra.servers.addresses import wait_until_healthy, without_secrets

    uri = configured_uri()
    if uri and uri.startswith(("http://", "https://", "databricks")):
        show(without_secrets(uri))
        say("MLFLOW_TRACKING_URI names this server, which has its own UI.")
        return
    with until_stopped() as (stack, sleep):
        from nightrate.infra.servers.tether import Child

        folder = existing_registry().home
        if not uri:
            follow_home(folder)
        with loopback_listener(port, MLFLOW_PORT) as listener:
            port = listener.getsockname()[1]
        say("Starting MLflow…", "dim")
        server = Child(
            *("mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"),
            *("--artifacts-destination", str(folder / "mlflow-artifacts")),
            log=None if common.verbose else folder / "mlflow-ui.log",
            # In a variable, because a command line would show a database's password to every user.
            variables={
                **_LEAN,
                **os.environ,
                "PATH": os.devnull,  # if it finds a docker command, it calls the engine to remove containers
                "MLFLOW_BACKEND_STORE_URI": uri or store_uri(folder),
            },
        )
        stack.callback(server.stop)
        link = f"http://{LOOPBACK}:{port}"
        wait_until_healthy(link, lambda: server.require_alive("MLflow's server"))
        show(link + _page_of_runs(link))
        say("Open this link. Ctrl+C stops the page.")
        while True:
            server.require_alive("MLflow's server")
            sleep(0.5)


def _page_of_runs(link: str) -> str:
    """Return the URL fragment of the runs' page, which MLflow's first page hides."""
    import httpx

    with suppress(httpx.HTTPError, KeyError, ValueError):
        question = f"{link}/api/2.0/mlflow/experiments/get-by-name?experiment_name=nightrate"
        experiment = httpx.get(question, trust_env=False, timeout=60).json()["experiment"]
        return f"/#/experiments/{experiment['experiment_id']}/runs?workflowType=machine_learning"
    return ""
