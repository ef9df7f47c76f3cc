import json
import re

import pandas as pd
import pytest

from nightrate.infra.database.outlook import store_outlook, stored_forecast
from nightrate.infra.settings import load_settings
from nightrate.models.business.outlook import Outlook
from nightrate.models.business.ranges import totals
from nightrate.models.business.watch import Concern
from tests.portfolio import AS_OF

pytestmark = pytest.mark.slow


@pytest.fixture
def flat(settings, inbox):
    (settings.home / "nightrate.toml").write_text("horizon = 60\n")
    return pd.read_csv(inbox / "properties.csv").iloc[0]["property_id"]


def suggest(engine, flat, change, batch_id=1):
    concern = Concern(flat, "behind", "It has sold <none>.", "Try this", json.dumps(change), 9.0)
    store_outlook(engine, Outlook(stored_forecast(engine), pd.DataFrame([concern])), batch_id, AS_OF.date())


@pytest.mark.both_databases
def test_the_pages_show_the_stored_forecast_of_the_chosen_properties(client, engine, flat):
    rows = stored_forecast(engine)
    for chosen, own in (("", rows), (flat, rows[rows["property_id"] == flat])):
        july = totals(own).iloc[1]
        for path in ("/performance", "/report"):
            row = client.get(path, params={"property": chosen}).text.partition("Jul 2026</th>")[2]
            figures = [f"€{july[name]:,.0f}" for name in ("on_the_books", "revenue", "low", "high", "last_year")]
            assert re.findall(r"€[\d,]+", row)[:5] == figures


def test_a_suggested_rule_is_previewed_saved_and_then_not_offered_again(client, confirm, engine, settings, flat):
    suggest(engine, flat, {"rule": {"properties": [flat], "percent": -10, "within_days": 30}})
    assert "It has sold &lt;none&gt;." in (today := client.get("/").text) and "Preview: try this" in today
    preview = client.get("/look", params={"id": flat})
    assert "0 up and 31 down" in preview.text and not load_settings(settings.home).rules
    assert "It has sold &lt;none&gt;." in preview.text
    confirm(preview)
    today = client.get("/").text
    assert "You have saved this rule" in today and "Preview: try this" not in today
    assert "already have exactly this rule" in client.get("/look", params={"id": flat}).text


@pytest.mark.both_databases
def test_a_suggested_bound_is_saved_once(client, confirm, engine, inbox, flat):
    suggest(engine, flat, {"cells": {"max_price": 777.0}})
    confirm(client.get("/look", params={"id": flat}))
    assert pd.read_csv(inbox / "properties.csv").iloc[0]["max_price"] == 777
    assert "has changed since the last run" in client.get("/look", params={"id": flat}).text
    assert "found nothing about this property" in client.get("/look", params={"id": "other"}).text


def test_an_old_batch_that_is_run_again_leaves_the_outlook_alone(client, engine, flat):
    suggest(engine, flat, {"cells": {"max_price": 777.0}}, batch_id=0)
    assert "try this" not in client.get("/").text
