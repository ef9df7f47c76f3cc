import html
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from nightrate.infra.database import runs
from nightrate.infra.database.approval import decisions
from nightrate.infra.database.approval.batches import prices_in_force
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.views.today import attention
from nightrate.models.approval.worklist import as_ranges, items_of, with_units
from nightrate.models.core.findings import Effect, Finding
from tests.portfolio import AS_OF, published_home


def night(offset, price=130.0, **columns):
    return {
        "property_id": "a",
        "name": None,
        "stay_date": AS_OF + pd.Timedelta(days=offset),
        "currency": "EUR",
        "price": price,
        "current_price": 100.0,
        "market_rate": 80.0,
        "anchor": 1.25,
        "cause": "Weekend",
        "units_left": 1,
        "chance": 0.5,
        "priced_until": AS_OF + pd.Timedelta(days=30),
        **columns,
    }


def items(*nights):
    return items_of(pd.DataFrame(nights).assign(recommendation_id=range(1, len(nights) + 1)))


def expanded(ranges):
    ends = [part.split("-") for part in ranges.split(",")]
    return [number for pair in ends for number in range(int(pair[0]), int(pair[-1]) + 1)]


def pending_ids(engine):
    with engine.connect() as connection:
        return sorted(
            connection.scalars(sa.text("SELECT recommendation_id FROM recommendations WHERE status = 'pending'"))
        )


def forms(response, action="/decide"):
    bodies = re.findall(f'<form method="post" action="{action}".*?</form>', response.text, re.DOTALL)
    return [
        {k: html.unescape(v) for k, v in re.findall(r'<input[^>]* name="(\w+)" value="([^"]*)"', body)}
        for body in bodies
    ]


def test_one_cause_is_one_item_with_a_stretch_for_neighbouring_nights():
    (item,) = items(night(0), night(1, 150), night(7), night(8, property_id="b"))
    assert (item.nights, item.properties, item.stretch_count, item.stake) == (4, 2, 3, 70)
    top = item.stretches(1)[0]
    assert (top.first, top.last, top.night) == (date(2026, 6, 1), date(2026, 6, 2), date(2026, 6, 2))
    assert (top.old, top.new, top.stake, top.ids) == (100, 150, 40, "1-2")


def test_items_come_by_change_times_units_times_chance():
    found = items(night(0, 200, chance=0.1), night(1, 80, cause="Last minute", units_left=3), night(2, 70))
    assert [(item.cause, item.kind, item.stake) for item in found] == [
        ("Last minute", "cut", 30),
        ("Weekend", "cut", 15),
        ("Weekend", "rise", 10),
    ]


def test_currencies_are_never_added_up():
    found = items(night(0), night(0, property_id="b", currency="JPY"))
    assert [(item.currency, item.stake) for item in found] == [("EUR", 15), ("JPY", 15)]


def test_small_sold_and_newly_opened_nights_are_routine_whatever_their_cause():
    found = items(night(0, 104), night(1, 95, cause="Gap"), night(2, units_left=0), night(31, current_price=np.nan))
    assert {item.kind: item.ids for item in found} == {"small": "1-2", "sold": "3", "opened": "4"}


def test_a_first_price_is_compared_with_the_going_rate():
    first = {"current_price": np.nan, "priced_until": pd.NaT}
    rise, small = items(night(0, 140, **first), night(1, 101, **first))
    assert (rise.first_prices, rise.mean_prices, rise.stake, small.kind) == (True, (100, 140), 20, "small")


def test_the_chance_of_a_sale_is_that_of_the_units_left():
    pending = pd.DataFrame([night(0), night(1), night(2)]).assign(
        rooms=10.0, available=[1, 1, 0], expected_occupancy=[0.5, np.nan, 1]
    )
    stay = {"property_id": "a", "check_in": AS_OF, "check_out": AS_OF + pd.Timedelta(days=1)}
    units = with_units(pending, pd.DataFrame([{**stay, "status": s} for s in ["confirmed"] * 3 + ["blocked"] * 2]))
    assert units["units_left"].tolist() == [5, 10, 0]
    assert units["chance"][:2].tolist() == pytest.approx([2 / 5, 0.5])


@examples(derandomize=True, database=None, max_examples=30, deadline=None)
@given(st.sets(st.integers(1, 40), min_size=1))
def test_ranges_hold_exactly_their_ids(ids):
    assert expanded(as_ranges(np.array(list(ids)))) == sorted(ids)


def test_the_second_day_of_fifty_flats_has_at_most_twenty_items(tmp_path):
    engine = open_database(published_home(tmp_path, flats=50, days=2))
    found = attention(engine).items
    assert 1 < len(found) <= 20
    assert sorted(number for item in found for number in expanded(item.ids)) == pending_ids(engine)
    engine.dispose()


def test_every_pending_night_can_be_reached_from_today(client, engine):
    reached = []
    for item in attention(engine).items:
        for page in range(1, item.stretch_count // 50 + 2):
            stretches = forms(client.get("/item", params={"key": item.key, "page": page}))[1:]
            reached += [number for form in stretches for number in expanded(form["recommendation_ids"])]
    assert sorted(set(reached)) == pending_ids(engine)


def test_approving_each_item_empties_today_and_undo_takes_the_prices_back(client, engine):
    for _ in attention(engine).items:
        response = client.post("/decide", data={**forms(client.get("/"))[0], "action": "approve"})
    assert "Nothing waits for a decision" in response.text
    assert len(prices_in_force(engine)) == 240
    approved = prices_in_force(engine)
    assert client.post("/revert", data=forms(response, "/revert")[0]).status_code == 200
    assert not prices_in_force(engine).equals(approved)


def test_a_decision_made_elsewhere_leaves_the_page(engine):
    before = attention(engine).items
    decisions.reject(engine, Selection(last=date(2026, 6, 10)), by="someone")
    after = attention(engine).items
    assert sum(item.nights for item in before) - sum(item.nights for item in after) == 40
    assert sorted(number for item in after for number in expanded(item.ids)) == pending_ids(engine)


def test_a_refused_run_shows_its_findings_as_text_and_releases_no_property(client, engine):
    held = Finding("no_bounds", Effect.HELD_BACK, "It has no <b>bounds</b>.", property_id="loft")
    refused = Finding("empty", Effect.REFUSED, "The file is empty.")
    for outcome, finding in (("unchanged", held), ("refused", refused)):
        runs.finish_run(engine, runs.start_run(engine, AS_OF), outcome=outcome, message="", findings=[finding])
    text = client.get("/").text
    for words in ("Held back", "It has no &lt;b&gt;bounds", "was refused", "The file is empty."):
        assert words in text
