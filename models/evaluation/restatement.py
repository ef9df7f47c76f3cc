"""Hashes each input's history, to show whether rows that a version learned from have changed since."""

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import ANY_CLUSTER, COMPETITORS, MARKET, RATES, RESERVATIONS, Table, Tables

BUCKETS = 16  # of each owner's rows. The number that differ tells one corrected row from a changed file.
SETTLED_DAYS = 45  # until then, a row may still arrive late, be cancelled or get its final amount
UNSETTLED_WEIGHT = 0.25
FEWEST_CHANGED = 2  # buckets, by weight
MORE_ROWS, FEWER_ROWS = "rows were added", "rows are gone"
# By table: whose rows they are, the column that sorts them into buckets, and the date from which they settle.
_LAYOUTS = {
    RESERVATIONS: ("property_id", "reservation_id", "check_out"),
    RATES: ("property_id", "stay_date", "listed_on"),
    MARKET: ("cluster_id", "stay_date", "observed_on"),
    COMPETITORS: ("cluster_id", "stay_date", "observed_on"),
}
_CELL = ["table", "owner", "settled", "bucket"]
_HASHES = [f"hash_{number}" for number in range(6)]


def history_digest(tables: Tables, as_of: pd.Timestamp) -> pd.DataFrame:
    """Hash the reservations, rates and market rows known on `as_of` in buckets, to detect later changes to them."""
    known = known_on(tables, as_of)
    return pd.concat([_digest(table, known[table.name], as_of) for table in _LAYOUTS], ignore_index=True)


def _hashed(table: Table) -> list[str]:
    """Name the columns that a digest covers. A later file may add a currency or a day of cancellation, harmlessly."""
    return [name for name in table.names if name not in (*_LAYOUTS[table][:2], "currency", "cancelled_on")]


def _digest(table: Table, rows: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    """Count and hash one table's rows in buckets, by property or cluster and by whether they are final yet."""
    owner_column, key, dated = _LAYOUTS[table]

    def hashes(name: str) -> np.ndarray:
        """Hash each cell of the column `name`, with floats rounded to two decimals."""
        values = rows[name].round(2) if rows[name].dtype == float else rows[name]
        return pd.util.hash_pandas_object(values, index=False, categorize=name != "reservation_id").to_numpy()

    owner, owners = pd.factorize(rows[owner_column], use_na_sentinel=False)
    settled, identity = (rows[dated] < as_of - pd.Timedelta(days=SETTLED_DAYS)).to_numpy(), hashes(key)
    cell = (owner * 2 + settled) * BUCKETS + (identity % BUCKETS).astype(int)
    counts = np.bincount(cell)
    cells = np.flatnonzero(counts)
    sums: dict[str, np.ndarray] = dict.fromkeys(_HASHES, np.zeros(len(counts)))
    for label, name in zip(_HASHES, _hashed(table), strict=False):
        # Mixing in the key makes two rows that swap their values a change.
        sums[label] = np.bincount(cell, (hashes(name) * (identity | np.uint64(1))) >> np.uint64(48))
    return pd.DataFrame(
        {
            "table": pd.Series([table.name] * len(cells), dtype="str"),
            "owner": owners.take(cells // (2 * BUCKETS)),
            "settled": cells // BUCKETS % 2 == 1,
            "bucket": (cells % BUCKETS).astype(np.int8),
            "rows": counts[cells].astype(np.int32),
            **{label: (total[cells] % 2**16).astype(np.uint16) for label, total in sums.items()},
        }
    )


def restatements(before: pd.DataFrame, now: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    """Compare two sets of hashes of the same past input rows, and list each `property_id`, `table` and `change`.

    A change is a column's name, MORE_ROWS or FEWER_ROWS. An owner's first rows in a table are no change.
    """
    cells = before.merge(now.merge(before[_CELL[:2]].drop_duplicates()), on=_CELL, how="outer", suffixes=("", "_now"))
    growth = cells["rows_now"].fillna(0) - cells["rows"].fillna(0)
    changes = pd.DataFrame({label: (cells[label] != cells[f"{label}_now"]) & (growth == 0) for label in _HASHES})
    changes = changes.assign(**{MORE_ROWS: (growth > 0) & cells["settled"], FEWER_ROWS: growth < 0})
    weights = changes.assign(any=changes.any(axis=1)).mul(np.where(cells["settled"], 1, UNSETTLED_WEIGHT), axis=0)
    totals = weights.groupby([cells["table"], cells["owner"]]).sum()
    totals = totals[totals.pop("any") >= FEWEST_CHANGED]
    main = totals.ge(totals.max(axis=1) / 2, axis=0).stack()
    found = pd.DataFrame(main.index[main].tolist(), columns=["table", "owner", "change"], dtype="str")
    parts = []
    for table, (owner, *_) in _LAYOUTS.items():
        rows = found[found["table"] == table.name].replace({"change": dict(zip(_HASHES, _hashed(table), strict=False))})
        for owners in (properties[owner], ANY_CLUSTER):
            parts.append(rows.merge(properties[["property_id"]].assign(owner=owners).astype("str")))
    return pd.concat(parts, ignore_index=True)[["property_id", "table", "change"]]


def in_words(restated: pd.DataFrame) -> str:
    """Name each input and what changed in it, such as "reservations (amount changed)"."""
    parts = []
    for table, changes in restated.groupby("table", sort=False)["change"]:
        counts = changes.value_counts()
        main = sorted(counts.index[counts >= counts.max() / 3])
        columns = " and ".join(change for change in main if change not in (MORE_ROWS, FEWER_ROWS))
        of_rows = [change for change in main if change in (MORE_ROWS, FEWER_ROWS)]
        words = [f"{columns} changed", *of_rows] if columns else of_rows
        parts.append(f"{table} ({', '.join(words)})")
    return " and ".join(parts)
