"""The page of an empty home. A run and a push are carried out in this process, without Prefect."""

import shutil

import pytest

from nightrate.infra.connections import push_process
from nightrate.infra.connections.outbound.push import Mode, push_connection
from nightrate.infra.database.inputs import facts
from nightrate.infra.settings import load_settings
from nightrate.infra.sources.gathering import gather
from nightrate.review.setup.runs import Repricing
from tests.channel_managers.host import Host
from tests.infra.connections.conftest import loft, migrated, vendor  # noqa: F401


@pytest.fixture
def settings(tmp_path, migrated, monkeypatch):  # noqa: F811
    (tmp_path / "home").mkdir()
    shutil.copy(migrated, tmp_path / "home")
    monkeypatch.setenv("NIGHTRATE_HORIZON", "20")
    monkeypatch.setenv("NIGHTRATE_TIMEZONE", "UTC")
    return load_settings(tmp_path / "home")


@pytest.fixture
def host(tmp_path, vendor, loft, settings, monkeypatch):  # noqa: F811
    """Its runs offer 110, 120 and 130 for each property."""
    host = Host(tmp_path, vendor)

    def run(_, home, inbox, as_of, by):
        staged = facts.stage(host.engine, gather(inbox, load_settings(home)).files, host.today)
        facts.store(host.engine, staged, {})
        host.offer(dict.fromkeys(staged.tables["properties"]["property_id"], (110, 120, 130)))
        return True

    def push(home):
        now = load_settings(home)
        for name in now.pushing:
            push_connection(host.engine, now, name, None, Mode.SEND)

    monkeypatch.setattr(Repricing, "start", run)
    monkeypatch.setattr(push_process, "_spawn", push)
    yield host
    host.engine.dispose()


@pytest.fixture
def post(client):
    return lambda path, **fields: client.post(path, data={"csrf": client.csrf, **fields})
