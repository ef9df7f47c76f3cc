"""Check MLflow, Prefect and Dask. The first two are asked without their clients, which create state on import."""

import asyncio
import os
import sqlite3
import ssl
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import sqlalchemy as sa

from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, STORE_FILE, configured_uri
from nightrate.infra.servers.prefect_server import scheduled_server, state_folder
from nightrate.infra.servers.prefect_state import DATABASE_FILE
from nightrate.infra.settings import Settings
from nightrate.infra.upkeep.doctor.health import Health, cause_of

_CHAMPION = (
    "SELECT v.version, v.storage_location FROM registered_model_aliases a JOIN model_versions v "
    "ON v.name = a.name AND v.version = a.version WHERE a.name = 'nightrate' AND a.alias = 'champion'"
)
_STAGE = "SELECT lifecycle_stage FROM experiments WHERE name = 'nightrate'"
_REGISTRY_CURE = "Start MLflow, and check MLFLOW_TRACKING_URI and its credentials."
_DELETED = Health(
    "warning", "MLflow's experiment nightrate has been deleted.", "The next run restores it, if its user may."
)


def registry(settings: Settings) -> Health:
    """Check that MLflow can be reached, whether it is a local store, a server or a database."""
    uri = configured_uri()
    if uri is None:
        return _local_registry(settings.home / STORE_FILE, settings.home / ARTIFACTS_FOLDER)
    if uri.startswith("sqlite:///"):
        return _local_registry(Path(sa.make_url(uri).database or ""), None)
    if uri.startswith(("http://", "https://")):
        return _registry_server(uri)
    if uri.startswith(("postgresql", "mysql", "mssql")):
        return _check_mlflow_database(uri)
    if uri.startswith("databricks"):
        return Health("skipped", "A registry on Databricks is not checked.")
    return Health("failed", "MLFLOW_TRACKING_URI names no server or database.", "Write it as http://HOST:PORT.")


def _local_registry(store: Path, artifacts: Path | None) -> Health:
    """Check that MLflow's SQLite store can be read, and that the champion's files exist."""
    if not store.is_file():
        return Health("warning", f"There is no store at {store} yet.", "The next run creates it.")
    cure = "Use nightrate restore FILE --replace, or move the store away, and the next run begins a new one."
    try:
        with closing(sqlite3.connect(store)) as connection:
            champion = connection.execute(_CHAMPION).fetchone()
            deleted = ("deleted",) in connection.execute(_STAGE).fetchall()
    except sqlite3.Error as error:
        return Health("failed", f"{store} cannot be read: {cause_of(error)}.", cure)
    if champion is None:
        return _DELETED if deleted else Health("ok", "A local store, with no champion yet.")
    _, inside, folder = (champion[1] or "").rpartition(f"/{ARTIFACTS_FOLDER}/")
    if artifacts and inside and not (artifacts / folder / "MLmodel").is_file():
        return Health("failed", f"The files of the champion, version {champion[0]}, are not in {artifacts}.", cure)
    return _DELETED if deleted else Health("ok", f"A local store. The champion is version {champion[0]}.")


def _registry_server(uri: str) -> Health:
    """Check that the MLflow server answers, and that Nightrate's experiment has not been deleted."""
    user, password, token = (os.environ.get(f"MLFLOW_TRACKING_{name}") for name in ("USERNAME", "PASSWORD", "TOKEN"))
    trust = _trust("MLFLOW_TRACKING_INSECURE_TLS", "MLFLOW_TRACKING_SERVER_CERT_PATH")
    deleted = "experiments/search?max_results=1&view_type=DELETED_ONLY&filter=name%3D'nightrate'"
    login = (user, password) if user and password else None
    answer = _ask(f"{uri.rstrip('/')}/api/2.0/mlflow/{deleted}", trust, token, login)
    if isinstance(answer, str):
        return Health("failed", f"The MLflow server {answer}.", _REGISTRY_CURE)
    return _DELETED if '"deleted"' in answer.text else Health("ok", "The MLflow server answers.")


def _check_mlflow_database(uri: str) -> Health:
    """Check that MLflow's database answers, and that Nightrate's experiment has not been deleted."""
    try:
        with sa.create_engine(uri, poolclass=sa.NullPool).connect() as connection:
            if sa.inspect(connection).has_table("experiments") and connection.scalar(sa.text(_STAGE)) == "deleted":
                return _DELETED
            return Health("ok", "MLflow's database answers.")
    except (sa.exc.SQLAlchemyError, ImportError, ValueError) as error:  # its text may quote a part of the password
        return Health("failed", f"MLflow's database cannot be opened ({type(error).__name__}).", _REGISTRY_CURE)


def prefect(settings: Settings) -> Health:
    """Check the home's Prefect database, and that the Prefect server answers if there is one."""
    if not os.environ.get("PREFECT_API_URL") and is_damaged(file := state_folder(settings.home) / DATABASE_FILE):
        return Health("warning", f"{file} is damaged.", "The next run begins a new one. It holds no price or decision.")
    if not (url := os.environ.get("PREFECT_API_URL") or scheduled_server(settings.home)):
        return Health("skipped", "PREFECT_API_URL is not set, and nightrate schedule runs no server here.")
    trust = _trust("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "PREFECT_API_SSL_CERT_FILE")
    cure = "Start it, and check PREFECT_API_URL, which ends in /api."
    if isinstance(answer := _ask(f"{url.rstrip('/')}/health", trust, os.environ.get("PREFECT_API_KEY"), None), str):
        return Health("failed", f"The Prefect server {answer}.", cure)
    return Health("ok", "The Prefect server answers.")


def _trust(insecure_variable: str, certificate_variable: str) -> ssl.SSLContext | bool:
    """Return httpx's `verify` argument, from the environment variables that turn TLS checks off or name a CA file."""
    if os.environ.get(insecure_variable, "").lower() in ("true", "1"):
        return False
    certificate = os.environ.get(certificate_variable)
    return ssl.create_default_context(cafile=certificate) if certificate else True


def _ask(
    url: str, trust: ssl.SSLContext | bool, token: str | None, login: tuple[str, str] | None
) -> httpx.Response | str:
    """Send a GET request, and return the answer or else what is wrong with the server."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        verify = trust if urlsplit(url).scheme == "https" else False  # loading certificates takes time
        answer = httpx.get(url, headers=headers, auth=login, verify=verify, timeout=None)
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:  # its text may quote a part of the password
        return f"cannot be reached ({type(error).__name__})"
    if not answer.is_success:
        return f"answers with status {answer.status_code}"
    return (
        answer if "json" in answer.headers.get("content-type", "") else "answers with a page, and not as its API would"
    )


def dask(settings: Settings) -> Health:
    """Check that the Dask scheduler, if one is set, answers and has workers."""
    if not settings.dask_scheduler:
        return Health("skipped", "dask_scheduler is not set.")
    try:
        workers = asyncio.run(_count_dask_workers(settings.dask_scheduler))
    except (OSError, ValueError, TypeError) as error:
        cure = "Start it, and check the setting dask_scheduler."
        return Health("failed", f"The Dask scheduler cannot be reached ({type(error).__name__}).", cure)
    if not workers:
        return Health("failed", "The Dask scheduler has no workers.", "Start some with dask worker ADDRESS.")
    return Health("ok", f"The Dask scheduler answers. Workers: {workers:,}.")


async def _count_dask_workers(address: str) -> int:
    from distributed import Security, rpc

    async with rpc(address, timeout=3, connection_args=Security().get_connection_args("client")) as scheduler:
        return len(await scheduler.ncores())
