import gc
from functools import cache
from itertools import count
from types import SimpleNamespace

import pandas as pd
import psycopg
import pytest

from tests.alert_server import alert_server
from tests.known_theta import AS_OF
from tests.postgres import postgres_server
from tests.registry_store import mlflows_migrations_run_once  # noqa: F401


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


def _night(*arguments):
    # Pytest may load this file before the libraries are told where the shared Prefect server is.
    from tests.faults.nights import Night

    return Night(*arguments)


def _first_night(night, **how):
    result = night.run(as_of=AS_OF - pd.Timedelta(days=1), **how)
    assert result.exit_code == 0, result.stderr
    assert night.command("approve", "--all", "--by", "manager").exit_code == 0
    return night


@pytest.fixture(scope="session")
def yesterday(prefect, tmp_path_factory):
    return _first_night(_night(tmp_path_factory.mktemp("yesterday")), record=True)


@pytest.fixture(scope="session")
def undisturbed(yesterday, tmp_path_factory):
    """The tables before the second night, and the end state after it."""
    night = _night(tmp_path_factory.mktemp("undisturbed")).follow(yesterday)
    before = night.tables()
    assert night.run(record=True).exit_code == 0
    after = night.end_state()
    assert {row["decided_by"] for row in after["recommendations"]} == {"manager", "rule: 2", None}
    assert (after["titles"], after["left behind"]) == (({"champion": 2}, ("1",)), [])
    gc.freeze()  # or the collector walks the libraries' million objects every few runs
    return SimpleNamespace(before=before, after=after)


@pytest.fixture(scope="session")
def new_night(request, yesterday, undisturbed, tmp_path_factory):
    """Makes homes that are ready for the second night."""
    numbers = count()

    def database(template):
        server, name = request.getfixturevalue("postgres"), f"night_{next(numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
            connection.execute("CHECKPOINT")  # or a crash sets the copy's sequences back to the template's
        return f"{server}/{name}"

    @cache
    def yesterday_on_postgresql():
        return _first_night(_night(tmp_path_factory.mktemp("yesterday"), database("template0")))

    def make(kind="sqlite"):
        if kind == "sqlite":
            return _night(tmp_path_factory.mktemp("night")).follow(yesterday)
        first = yesterday_on_postgresql()
        return _night(tmp_path_factory.mktemp("night"), database(first.database_url.rpartition("/")[2])).follow(first)

    return make


@pytest.fixture
def night(new_night):
    return new_night()


@pytest.fixture
def alerts(monkeypatch):
    with alert_server() as inbox:
        monkeypatch.setenv("NIGHTRATE_ALERT_URLS", inbox.url)
        yield inbox.alerts
