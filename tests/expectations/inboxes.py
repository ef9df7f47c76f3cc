"""Small typed tables, as the readers hand them to the suites."""

from functools import cache

import numpy as np
import pandas as pd

from nightrate.models.core.tables import DTYPES, TABLES

AS_OF = pd.Timestamp("2026-03-01")


def typed(name, rows, file=None):
    rows = pd.DataFrame(rows).reset_index(drop=True)
    columns = TABLES[name].columns
    cells = {c.name: rows.get(c.name, pd.Series(None, index=rows.index, dtype=object)) for c in columns}
    return pd.DataFrame({c.name: cells[c.name].astype(DTYPES[c.kind]) for c in columns}).assign(
        source_file=file or f"{name}.csv", source_row=rows.index + 2, unreadable=pd.Series(dtype="str")
    )


def portfolio(flats=2, stays=30):
    """Flats p0, p1, ... with stays of two nights at 90 to 110 a night. Row i of p0 has the label i."""
    return {name: rows.copy() for name, rows in _portfolio(flats, stays).items()}


@cache
def _portfolio(flats, stays):
    ids = [f"p{number}" for number in range(flats)]
    properties = {"cluster_id": "town", "rooms": 1, "currency": "EUR", "min_price": 40, "max_price": 400}
    number = np.tile(np.arange(stays), flats)
    check_in = AS_OF - pd.to_timedelta(3 * (stays - number), "D")
    reservations = {
        "reservation_id": [f"r{row}" for row in range(flats * stays)],
        "property_id": np.repeat(ids, stays),
        "booked_on": check_in - pd.Timedelta(days=10),
        "check_in": check_in,
        "check_out": check_in + pd.Timedelta(days=2),
        "amount": 180 + 10 * (number % 5),
        "status": "confirmed",
    }
    return {
        "properties": typed("properties", {"property_id": ids, **properties}),
        "reservations": typed("reservations", reservations),
    }


def feed(name, nights=30, **cells):
    dates = pd.date_range(AS_OF, periods=nights)
    defaults = {"cluster_id": "town", "listing_id": "rival", "property_id": "p0", "stay_date": dates}
    days = dict.fromkeys(("observed_on", "listed_on", "date", "as_of"), AS_OF - pd.Timedelta(days=1))
    values = {"occupancy": 0.5, "rate": 100, "price": 100, "available": 1, "text": "Lovely", "status": "approved"}
    return typed(name, defaults | days | values | cells)


def edited(tables, name, labels, **cells):
    rows = (tables[name] if name in tables else feed(name)).copy()
    for column, value in cells.items():
        rows.loc[labels, column] = pd.Timestamp(value) if rows[column].dtype.kind == "M" else value
    return {**tables, name: rows}
