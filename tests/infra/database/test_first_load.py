"""A first load sets indexes and constraints aside. However it ends, the database has them all again."""

import pytest
import sqlalchemy as sa

from nightrate.infra.database.bulk import frames
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import recommendations
from tests.infra.database.builders import ingest, pending, portfolio, publish, sql, statements
from tests.infra.database.test_facts import export, stored

pytestmark = pytest.mark.slow

DEFINITIONS = {
    "sqlite": "SELECT name, sql FROM sqlite_master",
    "postgresql": "SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint "
    "UNION SELECT indexname, indexdef FROM pg_indexes",
}


@pytest.fixture(autouse=True)
def even_for_two_rows(engine, monkeypatch):
    monkeypatch.setattr(frames, "FEWEST_ROWS", 2)
    before = set(sql(engine, DEFINITIONS[engine.dialect.name]))
    yield
    assert set(sql(engine, DEFINITIONS[engine.dialect.name])) == before


def test_only_an_empty_table_has_its_indexes_made_afterwards(engine):
    def night(amount):
        ingest(engine, portfolio("a"), export("r.csv", {"1": amount, "2": amount}))
        publish(engine, {"a": [amount, amount]})

    assert statements(engine, lambda: night(100)).upper().count("DROP INDEX") == 3
    assert "DROP INDEX" not in statements(engine, lambda: night(150)).upper()
    assert (stored(engine), pending(engine)) == ({"1": 150, "2": 150}, [150, 150])


@pytest.mark.parametrize("fault", [{"status": "pending"}, {"status": "approved", "batch_id": 99}])
def test_rows_that_break_a_rule_are_still_refused(engine, fault):
    night = {"property_id": "a", "stay_date": sa.func.current_date(), "as_of": sa.func.current_date()}
    insert = recommendations.insert().values(**night, currency="EUR", price=100, **fault)
    with (
        pytest.raises(sa.exc.IntegrityError),
        writing(engine) as connection,
        frames.first_load(connection, recommendations, 2),
    ):
        connection.execute(insert)
        connection.execute(insert)
    assert sql(engine, "SELECT * FROM recommendations") == []


def test_a_first_batch_does_not_wait_for_a_reader(engine):
    with reading(engine) as reader:
        assert reader.execute(recommendations.select()).all() == []
        publish(engine, {"a": [100, 100]})
        assert reader.execute(recommendations.select()).all() == []
    assert pending(engine) == [100, 100]
