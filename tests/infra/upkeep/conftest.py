import socket

import pytest

from tests.fixtures.stored_home import stored_desk
from tests.infra.database.conftest import engine, postgres, settings  # noqa: F401
from tests.infra.upkeep.next_release import as_next_release
from tests.postgres import emptied_database


@pytest.fixture
def stored(tmp_path):
    """The first release's home, on SQLite."""
    return stored_desk(tmp_path / "stored")


@pytest.fixture
def next_release():
    with as_next_release():
        yield


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    return emptied_database(request.getfixturevalue("postgres")) if request.param == "postgresql" else None


@pytest.fixture
def stored_on_either(tmp_path, database_url):
    return stored_desk(tmp_path / "stored", database_url)
