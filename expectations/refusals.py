"""The checks that refuse a whole run."""

import pandas as pd

from nightrate.expectations import wording
from nightrate.expectations.feeds import MARKET_MONEY
from nightrate.expectations.inspection import Inspection
from nightrate.expectations.kinds import KINDS
from nightrate.expectations.suite import between, holds
from nightrate.models.core.tables import SOURCE_FILE, TABLES, Tables

SMALLEST_JUDGED_FILE = 20  # rows
_MOSTLY = 0.5


def expect_some(inspection: Inspection, code: str, table: str, count: int, detail: str) -> bool:
    """Expect a count above zero, and say whether it was."""
    (verdict,) = inspection.judge(table, pd.DataFrame({"count": [count]}), [between(code, "count", "", low=1)])
    if not verdict.passed:
        inspection.general.append(wording.about_table(code, table, detail))
    return verdict.passed


def check_history(inspection: Inspection, given: int, known: int, usable: Tables, as_of: pd.Timestamp) -> None:
    """With no bookings to learn from, a new host goes on, and an export that came out empty is refused."""
    if known:
        return
    if not given:
        rates = sum(int(usable[name][money].count()) for name, money in MARKET_MONEY.items())
        bases = int(usable["properties"]["base_price"].notna().all())
        detail = "The reservations table is empty: it has a header and no rows"
        if not expect_some(inspection, "no_reservations", "reservations", rates + bases, detail):
            return
    expect_some(inspection, "no_history", "reservations", known, f"No reservations were booked before {as_of:%Y-%m-%d}")


def refuse_mostly_bad(inspection: Inspection, known: Tables, properties: pd.DataFrame) -> None:
    for name, set_aside in inspection.set_aside.items():
        rows = known[name]
        codes, files = set_aside.reindex(rows.index), rows[SOURCE_FILE].astype("str").fillna(name)
        faults = codes.mask(_merely_unlisted(name, rows, codes, files, properties))
        by_file = faults.notna().groupby(files).agg(["mean", "size"])
        large = by_file[by_file["size"] >= SMALLEST_JUDGED_FILE]
        (verdict,) = inspection.judge(name, large, [between("mostly_bad", "mean", "", high=1 - _MOSTLY)])
        for file in verdict.failing:
            _refuse(inspection, name, file, faults[files == file])
        if name == "reservations" and verdict.passed:
            rule = holds("mostly_bad", "usable", "", mostly=_MOSTLY)
            (overall,) = inspection.judge(name, faults.isna().to_frame("usable"), [rule])
            if not overall.passed:
                _refuse(inspection, name, by_file.index[0] if len(by_file) == 1 else name, faults)


def _merely_unlisted(
    name: str, rows: pd.DataFrame, codes: pd.Series, files: pd.Series, properties: pd.DataFrame
) -> pd.Series:
    """Rows of other properties or clusters, in a file whose ids do match the portfolio's."""
    unlisted = codes.isin(["unknown_property", "unknown_cluster"])
    # Decisions are the pipeline's own record, and outlive the properties that they were about.
    if name == "decisions" or not unlisted.any():
        return unlisted
    owner = TABLES[name].key[0] if name in MARKET_MONEY else "property_id"
    appearing = rows[owner].where(rows[owner].isin(properties[owner])).groupby(files).transform("nunique")
    enough = 1 if name in MARKET_MONEY else _MOSTLY * len(properties)
    # With a file per flat, an unlisted flat's file matches nothing, and that is no fault of its ids.
    one_owner = rows[owner].groupby(files).transform("nunique") == 1
    others_match = rows[owner][rows[owner].isin(properties[owner])].nunique() >= enough
    return unlisted & ((appearing >= enough) | (one_owner & others_match))


def _refuse(inspection: Inspection, table: str, source: str, faults: pd.Series) -> None:
    counts = faults.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    causes = ", ".join(f"{count:,} with {KINDS[code].fault}" for code, count in counts.items())
    bad = int(counts.sum())
    detail = f"Most rows of {source} are bad: {bad:,} of {len(faults):,} ({causes})"
    if counts.index[0] in ("unknown_property", "unknown_cluster"):
        detail += ". Its ids do not match those in properties"
    inspection.general.append(wording.about_table("mostly_bad", table, detail, bad))
