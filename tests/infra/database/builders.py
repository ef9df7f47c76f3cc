"""Small inboxes and batches for the storage and command tests."""

import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.approval.in_force import read_in_force
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.state import tables as state_tables
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core.tables import DTYPES, TABLES


def day(number):
    return date(2026, 3, 1) + timedelta(days=number)


def inbox_file(name, table, records):
    columns = TABLES[table].columns
    rows = pd.DataFrame(records).reindex(columns=[*TABLES[table].names, "unreadable"])
    rows = rows.astype({**{column.name: DTYPES[column.kind] for column in columns}, "unreadable": "str"})
    rows = rows.assign(source_file=name, source_row=range(2, len(rows) + 2))
    return InboxFile(name, table, hashlib.sha256(repr(records).encode()).hexdigest(), rows)


def portfolio(*ids, **changes):
    listing = {"cluster_id": "town", "rooms": 1, "currency": "EUR", "min_price": 50, "max_price": 200, **changes}
    return inbox_file("properties.csv", "properties", [{"property_id": name, **listing} for name in ids])


def ingest(engine, *files, rejected=None):
    staged = facts.stage(engine, files)
    facts.store(engine, staged, rejected or {})
    return staged.tables


def publish(engine, nightly, *, today=0, key=None, low=50, high=200, currency="EUR", listed=None, groups=None, **more):
    """`nightly` maps each property to its prices from `today` on. `listed` is the host's price on every night."""
    records = [(name, day(today + n), float(price)) for name in nightly for n, price in enumerate(nightly[name])]
    prices = pd.DataFrame(records, columns=["property_id", "stay_date", "price"]).astype({"stay_date": DTYPES["date"]})
    factors = {"market_rate": 100.0, "anchor": 1.0, "day_signal": prices["price"] / 100, "arm": 1.0, "propensity": 1.0}
    factors["trial_group"] = prices["property_id"].map(groups or {}).astype("str")
    factors |= more
    as_of = pd.Timestamp(day(today))
    return batches.publish(
        engine,
        prices.assign(as_of=as_of, currency=currency, available=True, expected_occupancy=float("nan"), **factors),
        as_of=as_of,
        publish_key=key or repr((nightly, today, low, high, currency, groups)),
        input_fingerprint="inputs",
        agent="stack",
        min_change=0.03,
        listed=prices.assign(price=listed) if listed else prices.iloc[:0],
        bounds=pd.DataFrame({"property_id": list(nightly), "min_price": low, "max_price": high}),
    )


def sql(engine, query):
    with engine.connect() as connection:
        return [tuple(row) for row in connection.execute(sa.text(query))]


def pending(engine):
    query = "SELECT price FROM recommendations WHERE status = 'pending' ORDER BY property_id, stay_date"
    return [price for (price,) in sql(engine, query)]


def in_force(engine):
    return prices_in_force(engine)["price"].tolist()


def empty_the_desk(engine):
    """Remove every batch and decision, for the next example of a search."""
    with writing(engine) as connection:
        for table in ("decision_log", "recommendations", "batches", *state_tables.metadata.tables):
            connection.exec_driver_sql(f"DELETE FROM {table}")


def race(*actions):
    start = threading.Barrier(len(actions))

    def run(action):
        start.wait()
        return action()

    with ThreadPoolExecutor(len(actions)) as pool:
        return list(pool.map(run, actions))


def statements(engine, action):
    seen = []
    sa.event.listen(engine, "before_cursor_execute", listener := lambda *event: seen.append(event[2]))
    action()
    sa.event.remove(engine, "before_cursor_execute", listener)
    return "\n".join(seen)


def prices_in_force(engine):
    with reading(engine) as connection:
        return read_in_force(connection).sort_values(["property_id", "stay_date"], ignore_index=True)


def decided(engine):
    with reading(engine) as connection:
        return read_decided(connection)
