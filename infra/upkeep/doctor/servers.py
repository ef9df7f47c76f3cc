"""Check the services that a home uses: MLflow, Prefect, Dask and the alert channels.

The first two are asked without their clients, which create state on import. A channel is named by its position,
because its address is a secret.
"""

import asyncio
import os
import socket
import sqlite3
import ssl
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import apprise
import httpx
import sqlalchemy as sa

from nightrate.infra.alerts import delivery
from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.alerts.services import parses
from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, STORE_FILE, configured_uri
from nightrate.infra.servers.prefect_server import DATABASE_FILE, scheduled_server, state_folder
from nightrate.infra.settings import Settings
from nightrate.infra.upkeep.doctor.health import Health, cause_of, hours_since

_CHAMPION = (
    "SELECT v.version, v.storage_location FROM registered_model_aliases a JOIN model_versions v "
    "ON v.name = a.name AND v.version = a.version WHERE a.name = 'nightrate' AND a.alias = 'champion'"
)
_STAGE = "SELECT lifecycle_stage FROM experiments WHERE name = 'nightrate'"
_REGISTRY_CURE = "Start MLflow, and check MLFLOW_TRACKING_URI and its credentials."
_DELETED = Health(
    "warning", "MLflow's experiment nightrate has been deleted.", "The next run restores it, if its user may."
)
# The schemes whose host is a web server's. In most others, a token stands in its place.
_WEB_SCHEMES = ("json", "xml", "form", "gotify", "mmost", "apprise")
_CONNECT_SECONDS = 4
_ALERT_CURE = "Check the service and its address in alert_urls. Then: nightrate doctor --send-test-alert"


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
        try:
            with sa.create_engine(uri, poolclass=sa.NullPool).connect() as connection:
                stage = sa.inspect(connection).has_table("experiments") and connection.scalar(sa.text(_STAGE))
        except (sa.exc.SQLAlchemyError, ImportError, ValueError) as error:  # its text may quote a part of the password
            return Health("failed", f"MLflow's database cannot be opened ({type(error).__name__}).", _REGISTRY_CURE)
        return _DELETED if stage == "deleted" else Health("ok", "MLflow's database answers.")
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
    is_json = "json" in answer.headers.get("content-type", "")
    return answer if is_json else "answers with a page, and not as its API would"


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


def channels(settings: Settings) -> Health:
    """Check that alert channels are set, that their addresses are valid and that their servers take connections."""
    urls = [url.get_secret_value() for url in settings.alert_urls]
    if not urls:
        return Health("warning", "No channel is set, so nobody hears of a failed night.", "Set alert_urls.")
    if unknown := _failing([parses(url) for url in urls]):
        return Health("failed", f"Not an address that Apprise knows: {unknown}.", "Correct it in alert_urls.")
    if dead := _failing([_may_listen(url) for url in urls]):
        return Health("failed", f"Its server takes no connection: {dead}.", _ALERT_CURE)
    return Health("ok", f"Channels: {len(urls)}. Only --send-test-alert proves that they deliver.")


def sent_test_alert(settings: Settings) -> Health:
    """Send a test alert to every channel, and report those that did not take it."""
    if not settings.alert_urls:
        return Health("failed", "There is no channel to send it to.", "Set alert_urls.")
    if refused := _failing(delivery.send_test_alert(settings)):
        return Health("failed", f"It was not taken by {refused}.", _ALERT_CURE)
    return Health("ok", "Every channel took it.")


def outbox(settings: Settings) -> Health:
    """Check that no alert is waiting to be delivered."""
    if is_damaged(settings.home / OUTBOX_FILE):
        return Health("warning", f"{OUTBOX_FILE} is damaged.", "The next run begins a new one.")
    waiting = delivery.waiting_alerts(settings)
    if not (raised := [moment for moments in waiting for moment in moments]):
        return Health("ok", "No alert waits.")
    detail = (
        f"Undelivered alerts: {max(map(len, waiting)):,}, the oldest from "
        f"{hours_since(min(raised)):,.1f} hours ago, for {_failing([not moments for moments in waiting])}."
    )
    return Health("failed", detail, _ALERT_CURE)


def _failing(passed: list[bool]) -> str:
    """Name the alert channels that did not pass, such as "channel 1, 3 of 4", or return "" if all did."""
    numbers = [str(number) for number, ok in enumerate(passed, start=1) if not ok]
    return f"channel {', '.join(numbers)} of {len(passed)}" if numbers else ""


def _may_listen(url: str) -> bool:
    """Try to connect to an alert URL's web server, and return False if that fails.

    Other kinds of address, and those behind a proxy, are not tried and give True.
    """
    if url.partition("://")[0].lower().removesuffix("s") not in _WEB_SCHEMES:
        return True
    service = apprise.Apprise.instantiate(url)
    if service is None or (getproxies().keys() - {"no"} and not proxy_bypass(service.host)):
        return True
    address = service.host.strip("[]"), service.port or (443 if service.secure else 80)
    try:
        socket.create_connection(address, _CONNECT_SECONDS).close()
    except OSError:
        return False
    return True
