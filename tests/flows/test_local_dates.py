import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from nightrate.tasks import ingest

HONOLULU, AUCKLAND = "flat-0", "flat-1"


@pytest.mark.usefixtures("shared_registry")
def test_tonight_in_honolulu_stays_on_sale_when_it_is_tomorrow_in_auckland(desk, tables, monkeypatch):
    def run_at(hour, **rule):
        monkeypatch.setattr(ingest, "datetime", SimpleNamespace(now=lambda _: datetime(2025, 5, 31, hour, tzinfo=UTC)))
        monkeypatch.setenv("NIGHTRATE_RULES", json.dumps([rule] if rule else []))
        result = desk.command("run", desk.inbox, "--horizon", 5)
        assert result.exit_code == 0, result.stderr

    def tonight():
        rows = desk.sql("SELECT * FROM recommendations WHERE stay_date = '2025-05-31' ORDER BY recommendation_id")
        return {name: own["status"].tolist() for name, own in rows.groupby("property_id")}

    desk.write(properties=tables["properties"].assign(timezone=["Pacific/Honolulu", "Pacific/Auckland", None]))
    run_at(11)  # 31 May everywhere
    desk.command("approve", "--property", "flat-2")
    run_at(13)  # 1 June in Auckland alone
    assert tonight() == {HONOLULU: ["pending"], AUCKLAND: ["superseded"], "flat-2": ["approved"]}
    nights = desk.pending().groupby("property_id")["stay_date"].agg(["min", "max"])
    assert nights.loc[HONOLULU].tolist() == ["2025-05-31", "2025-06-04"]
    assert nights.loc[AUCKLAND].tolist() == ["2025-06-01", "2025-06-05"]

    desk.command("approve", "--all")
    run_at(14, name="Small", percent=6, min_stay=1, auto_approve=15)
    last = desk.sql(f"SELECT * FROM recommendations WHERE batch_id = 3 AND property_id = '{HONOLULU}'").iloc[0]
    assert last[["stay_date", "as_of", "decided_by"]].tolist() == ["2025-05-31", "2025-05-31", "rule: Small"]
