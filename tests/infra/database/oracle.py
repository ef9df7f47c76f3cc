"""What the state tables must hold, worked out from the whole log by plain queries."""

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.state.packed import decisions_of
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.database.views.overview import overview
from nightrate.infra.exports.prices import export_rows
from nightrate.models.core.tables import DECISIONS
from nightrate.models.history.listed_rates import DECISION_COLUMNS
from tests.infra.database.builders import sql

LAST_ENTRIES = """
SELECT entry.property_id, entry.stay_date, entry.price, entry.currency, offered.min_stay,
    CASE WHEN entry.price IS NULL THEN 'withdrawn' WHEN action = 'overridden' THEN action ELSE 'approved' END AS status,
    entry.decided_by, entry.decided_at, entry.decision_id, entry.recommendation_id, offered.rule_effect
FROM decision_log AS entry
LEFT JOIN recommendations AS offered ON offered.recommendation_id = entry.recommendation_id
WHERE entry.action IN ('approved', 'overridden', 'cleared', 'reverted') AND NOT EXISTS (
    SELECT 1 FROM decision_log AS later
    WHERE later.property_id = entry.property_id AND later.stay_date = entry.stay_date
        AND later.decision_id > entry.decision_id AND later.action IN ('approved', 'overridden', 'cleared', 'reverted')
)
"""
EXPORTED = "property_id, stay_date, price, currency, min_stay, status, decided_by, decided_at"
IN_FORCE = f"""
SELECT {EXPORTED} FROM ({LAST_ENTRIES}) AS entries
WHERE price IS NOT NULL AND property_id NOT IN (SELECT property_id FROM properties WHERE NOT active) ORDER BY 1, 2
"""
PENDING = """
SELECT property_id, currency, count(*), min(stay_date), max(stay_date), min(price), max(price),
    min(recommendation_id), max(recommendation_id)
FROM recommendations WHERE status = 'pending' GROUP BY 1, 2 ORDER BY 1, 2
"""
SUMS = (
    "SELECT * FROM act_totals ORDER BY first_id",
    "SELECT decided_at, batch_id, action, lead, change, sum(nights) FROM answer_totals "
    "GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5",
)


def check_tables(engine):
    """Compare the nights' state, the view and the totals with the log. Return the prices in force."""
    stored = f"SELECT {EXPORTED}, decision_id, recommendation_id, rule_effect FROM current_prices ORDER BY 1, 2"
    assert sql(engine, stored) == sql(engine, f"{LAST_ENTRIES} ORDER BY 1, 2")
    in_force = sql(engine, IN_FORCE)
    assert sql(engine, "SELECT * FROM prices_in_force ORDER BY 1, 2") == in_force
    assert overview(engine).in_force == len(in_force)
    assert sql(engine, "SELECT * FROM pending_totals ORDER BY 1, 2") == sql(engine, PENDING)
    return in_force


def check_state(engine):
    """Do that, and check `export`, what pricing reads, and that sums kept step by step are those of the whole log."""
    in_force, (exported, _) = check_tables(engine), export_rows(engine, Selection())
    expected = pd.DataFrame(in_force, columns=EXPORTED.split(", "))
    expected["decided_at"] = pd.to_datetime(expected["decided_at"], utc=True, format="ISO8601")
    pd.testing.assert_frame_equal(exported, expected.astype(exported.dtypes))

    sums, names = [sql(engine, query) for query in SUMS], sql(engine, "SELECT property_id FROM properties")
    with engine.connect() as connection:  # which is rolled back
        whole = read_decided(connection)[DECISION_COLUMNS]
        rebuild_state(connection)
        assert [connection.execute(sa.text(query)).all() for query in SUMS] == sums
    for (name,) in names:
        both = whole[whole["property_id"] == name], decisions_of(engine, [name]).astype(whole.dtypes)
        pd.testing.assert_frame_equal(*(rows.sort_values(list(DECISIONS.key), ignore_index=True) for rows in both))
    return in_force
