"""How quickly each page answers, on a simulated portfolio's second morning. Run: python -m benchmarks.page_speed [N]

Ten flats are priced, and copied until there are N (default 1,000), each with 365 nights.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from fastapi.testclient import TestClient

from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.schema import metadata, properties, recommendations
from nightrate.review.app import create_app
from tests.portfolio import AS_OF, published_home

PRICED_FLATS = 10
REQUESTS = 20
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


def _copied(column: sa.Column, copy: sa.ColumnElement, stride: int) -> sa.ColumnElement:
    if column.name in ("property_id", "reservation_id", "name"):
        return column + "-" + sa.cast(copy, sa.Text)
    return column + copy * stride if column.name in _ROW_IDS else column


def milliseconds(client: TestClient, path: str) -> float:
    start = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - start)


def main(flats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = published_home(Path(folder), flats=PRICED_FLATS, days=2)
        engine = open_database(settings)
        tile(engine, flats // PRICED_FLATS)
        with engine.connect() as connection:
            names = connection.scalars(sa.select(properties.c.property_id)).all()
        client = TestClient(create_app(settings, engine, "benchmark"), base_url="http://127.0.0.1")
        client.get("/?token=benchmark", follow_redirects=False)
        print(f"{len(names):,} simulated properties, in ms\n{'page':<14}{'first':>8}{'median':>8}{'p95':>8}")
        why = f"/why?property={{}}&date={AS_OF:%Y-%m}-20"
        for path in ("/", "/calendar", "/property?id={}", why, "/performance", "/history"):
            first, *later = (milliseconds(client, path.format(name)) for name in np.resize(names, REQUESTS + 1))
            median, slow = np.percentile(later, [50, 95])
            print(f"{path.partition('?')[0]:<14}{first:>8.0f}{median:>8.0f}{slow:>8.0f}", flush=True)
        engine.dispose()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
