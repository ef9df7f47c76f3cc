import pytest

from nightrate.infra.database.engine import open_database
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


@pytest.fixture
def engine(settings):
    engine = open_database(settings)
    yield engine
    engine.dispose()
