import shutil

import pytest

from nightrate.infra.database.engine import DATABASE_FILE, open_database
from nightrate.infra.settings import load_settings
from tests.postgres import emptied_database, postgres_server


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    url = emptied_database(request.getfixturevalue("postgres")) if request.param == "postgresql" else None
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
