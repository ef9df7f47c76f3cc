import random
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from nightrate.infra.database.bulk import frames
from nightrate.infra.database.engine import reading, writing

THINGS = sa.Table(
    "things",
    sa.MetaData(),
    sa.Column("text", sa.Text),
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("number", sa.Double),
    sa.Column("flag", sa.Boolean),
    sa.Column("day", sa.Date),
    sa.Column("moment", sa.DateTime(timezone=True)),
)
TEXTS = [
    "\ufeffa",
    "",
    None,
    " ",
    "a,b",
    '"',
    'a "b"',
    "\n",
    "a\r\nb",
    "\\",
    "\\N",
    "a\n\\.\nb",
    "NULL",
    "007",
    "é🏠%s",
]
NUMBERS = [0.1 + 0.2, np.nan, 5e-324, 1.7976931348623157e308, np.inf, -np.inf, 100.0, 1e22, 2.0**53 + 2]
MOMENT = datetime(2026, 3, 1, 23, 30, 0, 123456, UTC)


@pytest.fixture
def things(engine, monkeypatch):
    monkeypatch.setattr(frames, "_CHUNK_ROWS", 230)
    chance, rows = random.Random(0), range(500)
    with writing(engine) as connection:
        THINGS.create(connection)
    return pd.DataFrame(
        {
            "text": pd.array([TEXTS[n % len(TEXTS)] for n in rows], dtype="str"),
            "id": np.arange(500.0),
            "number": [*NUMBERS, *(chance.random() * 10 ** chance.randint(-30, 30) for _ in rows[len(NUMBERS) :])],
            "flag": [chance.choice([0, 1, np.nan]) for _ in rows],
            "day": pd.to_datetime([chance.choice(["1901-01-01", "9999-12-31", None]) for _ in rows]).as_unit("us"),
            "moment": pd.to_datetime([chance.choice([MOMENT, None]) for _ in rows], utc=True).as_unit("us"),
        }
    )


def stored(engine):
    with reading(engine) as connection:
        return frames.read_frame(connection, sa.select(THINGS).order_by(THINGS.c.id))


def test_any_text_and_number_comes_back_exactly_also_by_plain_sql(engine, things):
    with writing(engine) as connection:
        frames.insert_frame(connection, THINGS, things)
        plain = connection.execute(sa.select(THINGS).order_by(THINGS.c.id)).all()
    pd.testing.assert_frame_equal(stored(engine), things, check_exact=True)
    assert [row.text for row in plain[: len(TEXTS)]] == TEXTS
    assert [row.number for row in plain] == [None if np.isnan(number) else number for number in things["number"]]


@pytest.mark.parametrize("like", [0, 2, 11])
def test_columns_with_one_value_throughout_come_back_too(engine, things, like):
    alike = things.iloc[[like] * 500].reset_index(drop=True).assign(id=things["id"])
    alike.loc[499, ["text", "number"]] = "the last", 7.0
    with writing(engine) as connection:
        frames.insert_frame(connection, THINGS, alike)
    pd.testing.assert_frame_equal(stored(engine), alike, check_exact=True)


def test_an_upsert_can_empty_a_column_and_keys_choose_what_is_changed_or_deleted(engine, things):
    with writing(engine) as connection:
        frames.upsert_frame(connection, THINGS, things[:300])
        frames.upsert_frame(connection, THINGS, things[200:].assign(number=np.nan))
        frames.delete_frame(connection, THINGS, things.loc[450:, ["id"]])
        frames.update_frame(connection, THINGS, things.loc[:9, ["id"]], {"text": "new"})
    things.loc[200:, "number"], things.loc[:9, "text"] = np.nan, "new"
    pd.testing.assert_frame_equal(stored(engine), things[:450], check_exact=True)


def test_a_write_that_fails_in_its_last_row_leaves_nothing(engine, things):
    things.loc[499, "id"] = 0
    with pytest.raises(sa.exc.IntegrityError), writing(engine) as connection:
        frames.insert_frame(connection, THINGS, things)
    assert stored(engine).empty
