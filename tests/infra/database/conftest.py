import shutil

import pytest

from nightrate.infra.database.engine import DATABASE_FILE, open_database
from nightrate.infra.settings import load_settings
from tests.postgres import copied_database, emptied_database, postgres_server


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """A server whose database `migrated` has every table and no row, to copy for each test."""
    with postgres_server() as server:
        url = copied_database(server, "migrated", "template0")
        open_database(load_settings(tmp_path_factory.mktemp("migrated"), database_url=url)).dispose()
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    """The database is empty, unless the test also takes `engine`."""
    url = None
    if request.param == "postgresql":
        server = request.getfixturevalue("postgres")
        is_opened = "engine" in request.fixturenames
        url = copied_database(server, "opened", "migrated") if is_opened else emptied_database(server)
    return load_settings(tmp_path / "home", database_url=url)


@pytest.fixture(scope="session")
def migrated_file(tmp_path_factory):
    home = tmp_path_factory.mktemp("migrated")
    open_database(load_settings(home, database_url=f"sqlite:///{home / DATABASE_FILE}")).dispose()
    return home / DATABASE_FILE


@pytest.fixture
def engine(settings, migrated_file):
    if not (settings.database_url or (settings.home / DATABASE_FILE).exists()):
        settings.home.mkdir(parents=True, exist_ok=True)
        shutil.copy(migrated_file, settings.home)
    engine = open_database(settings)
    yield engine
    engine.dispose()
