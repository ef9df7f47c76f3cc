import json
import re
import socket

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from nightrate.infra.settings import load_settings
from nightrate.review.app import create_app
from nightrate.review.rendering import day, money
from tests.infra.database.builders import race

pytestmark = pytest.mark.slow


@pytest.fixture
def api(app, token):
    return TestClient(app, base_url="http://127.0.0.1/api", headers={"Authorization": f"Bearer {token}"})


def pending(api, **query):
    return api.get("/pending", params=query).json()["rows"]


def prices(api, **query):
    return [row["price"] for row in api.get("/prices", params=query).json()["prices"]]


def post(client, follow=True, **fields):
    return client.post("/decide", data={"csrf": client.csrf, **fields}, follow_redirects=follow)


def as_nights(rows):
    return json.dumps([[row["property_id"], row["stay_date"], row["recommendation_id"], True] for row in rows])


def test_every_documented_route_needs_a_token_and_takes_no_cookie(client):
    routes = [(method, path) for path, verbs in client.get("/openapi.json").json()["paths"].items() for method in verbs]
    assert len(routes) == 7
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        assert {client.request(method, path, headers=headers).status_code for method, path in routes} == {401}


def test_the_api_token_opens_the_routes_but_not_the_pages(settings, engine):
    secret = "0123456789abcdef"
    app = create_app(load_settings(settings.home, api_token=secret), engine, None)
    client = TestClient(app, base_url="http://127.0.0.1", headers={"Authorization": f"Bearer {secret}"})
    assert client.get("/api/prices").json()["prices"] == []
    assert client.get("/", params={"token": secret}).status_code == 401


def test_pages_of_pending_rows_miss_none_while_they_are_decided(api):
    after, offered = 0, []
    while after is not None:
        page = api.get("/pending", params={"after": after, "limit": 80}).json()
        assert api.post("/decisions", json={"action": "approve", "nights": page["rows"]}).json() == {"nights": 80}
        after, offered = page["next"], offered + page["rows"]
    assert len(offered) == 240 and sorted(prices(api)) == sorted(row["price"] for row in offered)


@pytest.mark.both_databases
def test_prices_come_by_range_and_since_an_export_and_can_be_reverted(api):
    first, second, third = pending(api, limit=3)
    api.post("/decisions", json={"action": "approve", "nights": [first, second], "by": "ana", "reason": "Fine"})
    assert prices(api, **{"from": second["stay_date"], "property": second["property_id"]}) == [second["price"]]
    export = api.get("/prices").json()
    assert export["prices"][0]["stay_date"] == "2026-06-01"
    api.post("/decisions", json={"action": "approve", "nights": [third]})
    assert prices(api, since=export["export_id"]) == [third["price"]]
    assert {"api:ana", "Fine"} <= set(map(str, api.get("/decisions").json()["decisions"][-1].values()))
    assert api.post("/revert", json={}).json() == {"nights": 3}


def test_a_stale_or_unconfirmed_decision_has_its_own_status(api):
    override = {"action": "override", "nights": pending(api, limit=1), "price": 99_999}
    assert api.post("/decisions", json=override).status_code == 428
    assert api.post("/decisions", json=override | {"confirmed": True, "by": "ana"}).status_code == 200
    stale = api.post("/decisions", json={"action": "approve", "nights": override["nights"]})
    assert stale.status_code == 409 and "api:ana" in stale.json()["detail"]
    assert prices(api) == [99_999]


def test_an_explanation_adds_up_to_the_pending_price(api):
    row = pending(api)[20]
    why = api.get("/explain", params={"property": row["property_id"], "date": row["stay_date"]}).json()
    assert sum(step["amount"] for step in why["steps"]) == pytest.approx(row["price"])


@pytest.mark.parametrize(
    "path", ["/prices?from=June", "/prices?property=nowhere", "/pending?limit=0", "/explain?property=a&date=2026-06-01"]
)
def test_a_wrong_query_is_explained(api, path):
    response = api.get(path)
    assert response.status_code == 400 and response.json()["detail"]


def test_ranges_decide_exactly_their_rows_and_the_flash_shows_once(client, api):
    page = post(client, action="approve", up_to_batch=1, recommendation_ids="7,1-3", price="", percent="", reason="")
    assert "Approved 4 nights." in page.text and "Approved 4" not in client.get("/").text
    assert [row["recommendation_id"] for row in pending(api, limit=4)] == [4, 5, 6, 8]


def test_ranges_are_refused_whole_if_one_row_is_no_longer_pending(client, api):
    api.post("/decisions", json={"action": "reject", "nights": pending(api)[2:3], "by": "<b>bo</b>"})
    page = post(client, action="approve", up_to_batch=1, recommendation_ids="1-10")
    assert page.status_code == 409 and "&lt;b&gt;bo" in page.text
    assert prices(api) == []


@pytest.mark.parametrize(
    "fields",
    [
        {"nights": "[1]"},
        {"nights": "[]"},
        {"recommendation_ids": "1-3"},
        {"recommendation_ids": "3-1", "up_to_batch": 1},
        {"recommendation_ids": "1-999999999999", "up_to_batch": 1},
        {"action": "delete"},
        {"action": "override"},
        {"action": "override", "price": "nan"},
        {"action": "override", "price": "-5"},
    ],
)
def test_a_wrong_form_gets_a_page_and_decides_nothing(client, api, fields):
    page = post(client, **{"action": "approve", "nights": as_nights(pending(api, limit=1)), **fields})
    assert page.status_code == 400 and "That did not work" in page.text
    assert len(pending(api)) == 240


def test_a_problem_page_speaks_plainly_and_leads_back(client, api):
    nights = as_nights(pending(api, limit=1))
    page = post(client, action="override", nights=nights, price="cheap", next="/calendar").text
    assert "The price should be a number" in page and 'href="/calendar">Back' in page
    for path in ("/calendar?page=x", "/history?page=0", "/decision", "/decide", "/nowhere"):
        assert not re.search("Input should|Field required|>Not Found|>Method Not Allowed</p", client.get(path).text)


def test_a_price_in_a_mistyped_year_is_refused_by_the_page_and_the_route(client, api):
    (row,) = pending(api, limit=1)
    night = {"property_id": row["property_id"], "stay_date": "9999-12-31", "recommendation_id": None}
    terms = {"action": "override", "price": round(row["price"]), "confirmed": True}
    page = post(client, nights=json.dumps([[*night.values(), False]]), **terms)
    answer = api.post("/decisions", json={"nights": [night | {"was_pending": False}], **terms})
    for refusal in (page, answer):
        assert refusal.status_code == 400 and "Check the year." in refusal.text
    assert prices(api) == []


def test_a_form_sent_twice_decides_once_and_says_so_both_times(client, api):
    form = {"action": "approve", "nights": as_nights(pending(api, limit=2))}
    pages = race(lambda: post(client, **form, follow=False), lambda: post(client, **form, follow=False))
    assert [page.status_code for page in pages] == [303, 303]
    assert "Approved 2 nights." in post(client, **form).text
    assert len(api.get("/decisions").json()["decisions"]) == 1


def test_a_program_undoes_a_decision_by_its_number(api):
    for rows in (pending(api, limit=2), pending(api, limit=3)[2:]):
        api.post("/decisions", json={"action": "approve", "nights": rows})
    first = api.get("/decisions").json()["decisions"][-1]["decision"]
    assert api.post("/undo", json={"decision": first}).json() == {"nights": 2}
    assert api.post("/undo", json={"decision": first}).status_code == 409
    assert (len(prices(api)), len(pending(api))) == (1, 239)


def test_money_and_days_read_as_people_write_them():
    amounts = [(1200.0, "eur"), (9.5, "USD"), (15000, "JPY"), (-0.0, "GBP"), (None, "EUR"), (float("nan"), "EUR")]
    assert [money(*amount) for amount in amounts] == ["€1,200", "$9.50", "¥15,000", "£0", "–", "–"]
    assert day("2026-06-01") == "Mon 1 Jun 2026"


def test_with_the_database_down_the_routes_still_answer_in_json(app, api):
    with socket.create_server(("127.0.0.1", 0)) as closed:
        port = closed.getsockname()[1]
    app.state.engine = sa.create_engine(f"postgresql+psycopg://nightrate:hunter2@127.0.0.1:{port}/prices")
    for answer in (api.get("/prices"), api.post("/undo", json={})):
        assert answer.status_code == 503 and answer.json()["detail"].startswith("The database is out of reach")
