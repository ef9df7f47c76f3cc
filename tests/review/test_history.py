import re
from datetime import UTC, date, datetime, timedelta

import pytest
from fastapi.testclient import TestClient

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.deciding.acts import COVER
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import file_changes
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.settings import load_settings
from nightrate.review.app import create_app
from tests.infra.database.builders import prices_in_force
from tests.review.test_today import forms


def test_before_any_decision_the_batch_is_there_and_no_acceptance(client):
    text = client.get("/history").text

    assert "Nothing has been decided yet." in text
    assert "240 prices offered" in text
    assert "Acceptance" not in text


def test_names_and_reasons_stay_text(engine, client):
    decisions.reject(engine, Selection(last=date(2026, 6, 2)), by="<b>Ana</b>", reason="<i>Too low</i>")

    text = client.get("/history").text

    assert "Rejected 8 nights" in text and "4 properties" in text
    assert "&lt;b&gt;Ana&lt;/b&gt;" in text and "&lt;i&gt;Too low&lt;/i&gt;" in text


def test_acceptance_is_the_share_of_nights_approved(engine, client):
    decisions.reject(engine, Selection(last=date(2026, 6, 1)), by="Ana")
    decisions.approve(engine, Selection(last=date(2026, 6, 4)), by="Ana")

    first_week = client.get("/history").text.split("0 to 7 days")[1].split("</tr>")[0]

    assert ">16<" in first_week and ">75%<" in first_week


def test_older_decisions_are_on_the_next_page(engine, client):
    for number in range(26):
        last = date(2026, 6, 1) + timedelta(days=number)
        decisions.reject(engine, Selection(last=last), by="Ana", reason=f"act {number}.")

    newer, older = (client.get("/history", params={"page": page}).text for page in (1, 2))

    assert "act 1." in newer and "act 0." not in newer and "Older decisions" in newer
    assert "act 0." in older and "act 1." not in older and "Older decisions" not in older


@pytest.mark.both_databases
def test_a_line_gives_the_name_and_the_prices_and_opens(engine, client):
    flat = find_listings(engine)[0]
    decisions.override(
        engine, Selection((flat.property_id,), date(2026, 6, 3), date(2026, 6, 4)), 99.5, by="Ana", force=True
    )

    line = " ".join(client.get("/history").text.split("<li>")[1].split())
    opened = client.get(re.findall(r'href="(/decision[^"]+)', line)[0]).text

    assert f"of {flat.name}, Wed 3 Jun 2026 to Thu 4 Jun 2026, at €99.50" in line
    assert opened.count("<b>€99.50</b>") == opened.count("No price") == 2


def test_changes_of_files_stand_among_the_decisions_in_local_time(settings, engine, token):
    decisions.reject(engine, Selection(), by="Ana")
    change = {"changed_by": "Bo", "file": "nightrate.toml", "summary": "Added the rule <Festival>"}
    with engine.begin() as connection:
        connection.execute(file_changes.insert().values(changed_at=datetime(2020, 6, 1, 20, tzinfo=UTC), **change))
    app = create_app(load_settings(settings.home, timezone="Asia/Tokyo"), engine, token)

    text = TestClient(app, base_url="http://127.0.0.1").get("/history", params={"token": token}).text

    assert text.index("Rejected 240") < text.index("Added the rule &lt;Festival&gt;")
    assert "Bo, Tue 2 Jun 2020, 05:00 JST" in text


@pytest.mark.both_databases
def test_a_revert_is_shown_first_and_refused_once_a_colleague_has_decided(engine, client):
    decisions.approve(engine, Selection(last=date(2026, 6, 2)), by="Ana")
    preview = client.get("/revert", params={"batch": 1})
    assert "8 nights will be left with no price in force" in preview.text

    decisions.approve(engine, Selection(), by="Bo")
    refused = client.post("/revert", data=forms(preview, "/revert")[0])

    assert refused.status_code == 409 and "Bo has made a decision" in refused.text
    assert len(prices_in_force(engine)) == 240
    done = client.post("/revert", data=forms(client.get("/revert", params={"batch": 1}), "/revert")[0])
    assert "Reverted 240 nights." in done.text and "It left 240 nights with no price." in done.text


@pytest.mark.both_databases
def test_today_leads_to_what_a_cover_approved_until_a_week_after_it(engine, client):
    assert "No cover has approved anything" in client.get("/cover").text
    decisions.approve(engine, Selection(last=date(2026, 6, 1)), by=f"{COVER}2026-05-24")
    assert "while you were away" not in client.get("/").text

    decisions.approve(engine, Selection(last=date(2026, 6, 4)), by=f"{COVER}2026-05-25")
    decisions.approve(engine, Selection(last=date(2026, 6, 9)), by="Ana")
    assert "Your cover until Mon 25 May 2026 approved 12 prices in 1 decision" in client.get("/").text
    page = client.get("/cover")
    assert page.text.count("<td>3</td>") == 4 and 'aria-label="Undo decision 5"' in page.text
