import json

import pandas as pd
import pytest

import nightrate
from nightrate.infra.settings import Settings
from tests.known_theta import AS_OF


@pytest.mark.usefixtures("shared_registry")
def test_a_run_under_many_rules_gives_the_apis_prices_and_lets_a_rule_approve(desk, monkeypatch):
    rules = [{"name": f"Rule {n}", "within_days": 60 - n % 60, "percent": n % 7} for n in range(100)]
    rules += [{"min_stay": 2, "max_move": 20}, {"name": "Typo", "properties": "falt-0", "percent": 5}]
    monkeypatch.setenv("NIGHTRATE_RULES", json.dumps(rules))
    assert desk.run().exit_code == 0
    with pytest.warns(UserWarning, match="falt-0"):
        direct = nightrate.recommend(nightrate.read(desk.inbox), AS_OF, horizon=60, rules=rules)
    columns = ["price", "min_stay", "cause"]
    assert desk.pending()[columns].to_dict("list") == direct[columns].to_dict("list")
    assert "rule_unmatched" in set(desk.sql("SELECT code FROM findings")["code"])

    desk.command("approve", "--all")
    monkeypatch.setenv("NIGHTRATE_RULES", json.dumps([*rules, {"name": "Small", "percent": 6, "auto_approve": 10}]))
    monkeypatch.setattr(Settings, "today", lambda _: AS_OF.date())
    assert desk.run().exit_code == 0
    second = desk.sql("SELECT * FROM recommendations WHERE batch_id = 2")
    assert set(second["decided_by"]) == {"rule: Small"}

    for batch, days_late in ((3, 1), (4, -1)):
        monkeypatch.setenv("NIGHTRATE_RULES", json.dumps([{"percent": -6 * batch, "min_stay": 2, "auto_approve": 50}]))
        monkeypatch.setattr(Settings, "today", lambda _, days=days_late: (AS_OF + pd.Timedelta(days=days)).date())
        assert desk.run().exit_code == 0
        assert set(desk.sql(f"SELECT status FROM recommendations WHERE batch_id = {batch}")["status"]) == {"pending"}
    assert desk.sql("SELECT code FROM findings")["code"].eq("not_approved_by_rule").sum() == 2
