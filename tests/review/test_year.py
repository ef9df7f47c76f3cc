import html
import json
import re

import numpy as np
import pandas as pd
import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.pending import pending_page
from nightrate.review.charts import band, night_chart
from tests.infra.database.builders import prices_in_force
from tests.portfolio import AS_OF


def approvals(client, path):
    found = re.findall(r'up_to_batch" value="(\d+)">\s*<input[^>]*value="([\d,-]+)"', client.get(path).text)
    return [{"csrf": client.csrf, "action": "approve", "up_to_batch": n, "recommendation_ids": ids} for n, ids in found]


@pytest.mark.both_databases
def test_a_first_batch_is_approved_property_by_property_and_then_all_at_once(client, engine):
    decisions.reject(engine, Selection(first=AS_OF.date().replace(day=9), last=AS_OF.date().replace(day=9)), by="ana")
    everything, first, *others = approvals(client, "/year")
    assert len(others) == 3
    client.post("/decide", data=first)
    assert prices_in_force(engine).groupby("property_id").size().tolist() == [59]
    assert client.post("/decide", data=everything).status_code == 409
    client.post("/decide", data=approvals(client, "/year")[0])
    assert len(prices_in_force(engine)) == 4 * 59 and not approvals(client, "/year")


def test_the_chart_shows_a_market_rate_only_where_there_is_market_data(client, engine):
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE recommendations SET beyond_feed = stay_date > '2026-06-02'")
    text = client.get("/year", params={"id": pending_page(engine, Selection(), 0, 1)["property_id"][0]}).text
    market = json.loads(html.unescape(re.search('data-readings="(.+?)"', text)[1]))["market"]
    assert [rate is not None for rate in market[:3]] == [True, True, False]


def test_the_chart_holds_each_nights_own_figures(client, engine, first_morning):
    offered = pending_page(engine, Selection(), 0, 60)
    flat = offered["property_id"].iloc[0]
    decisions.override(engine, Selection((flat,), AS_OF.date(), AS_OF.date()), 777, by="ana", force=True)
    text = client.get("/year", params={"id": flat}).text
    nights = json.loads(html.unescape(re.search('data-readings="(.+?)"', text)[1]))
    assert nights["recommended"] == [*offered["price"], *[None] * 305] and nights["in_force"][:2] == [777, None]
    stays = pd.read_csv(first_morning.home / "inbox" / "reservations.csv", parse_dates=["check_in", "check_out"])
    stays = stays[(stays["property_id"] == flat) & (stays["status"] == "confirmed")].set_index("check_in").sort_index()
    past, coming = stays[AS_OF - pd.Timedelta(days=100) :].iloc[0], stays[AS_OF:].iloc[0]
    rate = past["amount"] / (past["check_out"] - past.name).days
    assert nights["paid"][(past.name - AS_OF).days + 364] == pytest.approx(rate, abs=0.01)
    assert nights["sold"][(coming.name - AS_OF).days] == 1


def test_a_countrys_holidays_are_marked(client, engine):
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE properties SET country = 'PT'")
    assert client.get("/year").text.count("<title>Christmas Day</title>") == 4


def test_a_line_breaks_where_a_price_is_unknown_and_bands_join_like_nights():
    chart = night_chart(AS_OF.date(), {"price": np.array([110, 110, 190, np.nan, 110]), "none": np.full(5, np.nan)})
    assert [price for price, _ in chart.ticks] == [100, 120, 140, 160, 180, 200]
    assert chart.lines == {"price": "M0,900h2V100h1M4,900h1"}
    assert band(np.array([False, True, True, False])) == "M1,1000v-1000h2v1000z"
