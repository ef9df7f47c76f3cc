import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from nightrate.infra.database.engine import REVISION, NoDatabase, open_database, writing
from nightrate.infra.database.revisions import MIGRATIONS
from nightrate.infra.database.schema import metadata
from nightrate.infra.database.state import tables
from nightrate.infra.settings import load_settings
from nightrate.models.core.errors import UsageError
from tests.infra.database.builders import race, sql


def test_the_migrations_build_exactly_the_schema(engine):
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "nightrate_version"})
        assert compare_metadata(context, [metadata, tables.metadata]) == []
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == REVISION


def test_a_missing_database_is_not_created_by_a_look(settings):
    with pytest.raises(NoDatabase, match="nightrate run"):
        open_database(settings, create=False)
    assert not settings.home.exists()


def test_two_first_runs_at_once_both_open_the_database(settings):
    for engine in race(lambda: open_database(settings), lambda: open_database(settings)):
        assert sql(engine, "SELECT * FROM nightrate_version") == [(REVISION,)]
        engine.dispose()


def test_a_database_from_a_newer_version_is_refused(engine, settings):
    with writing(engine) as connection:
        connection.exec_driver_sql("UPDATE nightrate_version SET version_num = '9999'")
    with pytest.raises(UsageError, match="newer Nightrate"):
        open_database(settings)


@pytest.mark.parametrize("url", ["hunter2", "mysql://me:hunter2@127.0.0.1/x", "postgresql://me:a@hunter2@127.0.0.1/x"])
def test_a_wrong_database_url_is_named_without_its_password(tmp_path, url):
    with pytest.raises(UsageError, match="database_url") as error:
        open_database(load_settings(tmp_path, database_url=url))
    assert "hunter2" not in str(error.value)
