"""How quickly each page answers, on a simulated portfolio's first two mornings: `python -m benchmarks.page_speed [N]`.

Ten flats are priced, and copied until there are N (default 1,000), each with 365 nights. The application starts as
`nightrate review` does, and is timed once its pages are prepared.
Times are on the clock, and in processor time, which a busy
machine inflates less.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from fastapi.testclient import TestClient

from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.schema import metadata, recommendations
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.database.views.today import attention
from nightrate.infra.settings import Settings
from nightrate.review.app import create_app
from nightrate.review.preparing import kept_prepared
from tests.portfolio import AS_OF, published_home

PRICED_FLATS = 10
REQUESTS = 20
PAGES = (
    *("/", "/year", "/year?id={}", "/calendar", "/property?id={}", f"/why?property={{}}&date={AS_OF:%Y-%m}-20"),
    *("/performance", "/report?property={}", "/history", "/settings", "/files"),
)
_ROW_IDS = ("recommendation_id", "decision_id")


def tile(engine: sa.Engine, copies: int) -> None:
    """Repeat each row that belongs to a property. Ids keep their order, and a property's stay together."""
    numbers = sa.union_all(*(sa.select(sa.literal(copy).label("copy")) for copy in range(1, copies))).subquery()
    with writing(engine) as connection:
        stride = connection.scalar(sa.select(sa.func.max(recommendations.c.recommendation_id))) * 2
        for table in metadata.sorted_tables:
            if "property_id" in table.c:
                columns = [_copied(column, numbers.c.copy, stride) for column in table.c]
                rows = sa.select(*columns).join_from(numbers, table, sa.true())
                connection.execute(table.insert().from_select(table.c.keys(), rows))
        rebuild_state(connection)


def _copied(column: sa.Column, copy: sa.ColumnElement, stride: int) -> sa.ColumnElement:
    if column.name in ("property_id", "reservation_id", "name"):
        return column + "-" + sa.cast(copy, sa.Text)
    return column + copy * stride if column.name in _ROW_IDS else column


@contextmanager
def started(settings: Settings) -> Iterator[TestClient]:
    engine = open_database(settings)
    client = TestClient(create_app(settings, engine, "benchmark", settings.home / "inbox"), base_url="http://127.0.0.1")
    client.get("/?token=benchmark", follow_redirects=False)
    try:
        start = time.perf_counter()
        with kept_prepared(engine, settings, settings.home / "inbox") as ready:
            print(f"The link comes after {time.perf_counter() - start:.1f} s")
            ready.wait()
            print(f"Every page is prepared after {time.perf_counter() - start:.1f} s")
            yield client
    finally:
        engine.dispose()


def milliseconds(client: TestClient, path: str, **form: object) -> np.ndarray:
    """On the clock, and in processor time. With a form, it is posted."""
    start = np.array([time.perf_counter(), time.process_time()])
    if form:
        csrf = client.app.state.sessions.find(client.cookies["nightrate_session"]).csrf
        assert client.post(path, data={"csrf": csrf, **form}, follow_redirects=False).status_code == 303
    else:
        client.get(path).raise_for_status()
    return 1000 * (np.array([time.perf_counter(), time.process_time()]) - start)


def measure(settings: Settings) -> None:
    print(
        f"{'page':<12}", *(f"{name:>16}" for name in ("first", "median", "p95", "after a decision", "after its undo"))
    )
    with started(settings) as client:
        for page in PAGES:
            engine = client.app.state.engine
            names = [listing.property_id for listing in find_listings(engine)]
            first, *later = (milliseconds(client, page.format(name)) for name in np.resize(names, REQUESTS + 1))
            state, path = attention(engine), page.format(names[0])
            stretch = state.items[0].stretches(1)[0]
            milliseconds(
                client, "/decide", action="approve", recommendation_ids=stretch.ids, up_to_batch=state.batch_id
            )
            decided = milliseconds(client, path)
            milliseconds(client, "/undo", decision=last_seen(engine))
            times = first, *np.percentile(later, [50, 95], axis=0), decided, milliseconds(client, path)
            print(
                f"{page.partition('?')[0]:<12}",
                *(f"{f'{clock:.0f} ({cpu:.0f})':>16}" for clock, cpu in times),
                flush=True,
            )


def main(flats: int) -> None:
    for days, morning in enumerate(("first", "second"), start=1):
        with tempfile.TemporaryDirectory() as folder:
            settings = published_home(Path(folder), flats=PRICED_FLATS, days=days)
            engine = open_database(settings)
            tile(engine, flats // PRICED_FLATS)
            listings, waiting = len(find_listings(engine)), sum(item.nights for item in attention(engine).items)
            print(f"The {morning} morning: {listings:,} properties, {waiting:,} prices waiting; ms (processor time)")
            engine.dispose()
            measure(settings)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
