import socket

import pytest

from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep.backup import back_up
from tests.desk import Desk
from tests.fixtures.stored_home import stored_desk
from tests.infra.database.conftest import engine, migrated_file, postgres, settings  # noqa: F401
from tests.postgres import emptied_database


@pytest.fixture
def stored(tmp_path):
    """The first release's home, on SQLite."""
    return stored_desk(tmp_path / "stored")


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


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A backup of the first release's home, after its upgrade."""
    upgraded = load_settings(stored_desk(tmp_path_factory.mktemp("archive")).home)
    open_database(upgraded).dispose()
    return back_up(upgraded).file


@pytest.fixture
def empty(tmp_path):
    return Desk(tmp_path / "empty")
