import html
import re

import pandas as pd
import pytest
import sqlalchemy as sa

import nightrate
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import FACTS, file_changes
from nightrate.infra.database.views.pending import pending_page
from nightrate.infra.settings import load_settings
from nightrate.infra.setup.accounts import Role, add_account, read_accounts
from tests.portfolio import AS_OF

pytestmark = pytest.mark.slow

FESTIVAL = {"kind": "event", "name": "<b>Festival</b>", "from": "2026-06-19", "to": "2026-06-21", "percent": "20"}


@pytest.fixture(autouse=True)
def toml(settings, inbox):
    (settings.home / "nightrate.toml").write_text('# Ours\nhorizon = 60\napi_token = "a-secret-of-some-length"\n')
    return settings.home / "nightrate.toml"


@pytest.fixture
def flat(inbox):
    return pd.read_csv(inbox / "properties.csv").iloc[0]["property_id"]


def form_of(response):
    fields = re.findall(r'<input (?![^>]*checkbox)[^>]*name="(\w+)" value="([^"]*)"', response.text)
    return {name: html.unescape(value) for name, value in fields if name != "csrf"}


def changes(engine):
    with engine.connect() as connection:
        return connection.execute(sa.select(file_changes)).all()


def test_a_rule_is_previewed_as_a_run_prices_it_then_saved_recorded_and_taken_back(
    client, post, confirm, engine, settings, inbox, toml
):
    original, preview = toml.read_text(), post("/settings/rule", **FESTIVAL)
    assert toml.read_text() == original and not changes(engine)

    assert "&lt;b&gt;Festival" in confirm(preview).text
    rules, tables = load_settings(settings.home).rules, nightrate.read(inbox)
    old, new = (nightrate.recommend(tables, AS_OF, 60, rules=some) for some in ((), rules))
    moved = new["price"] != old["price"]
    assert moved.any() and f"{moved.sum()} of 240 prices would change" in preview.text
    for _, prices in new[moved].groupby("property_id")["price"]:
        assert f"<b>€{prices.mean():,.0f}</b>" in preview.text
    (change,) = changes(engine)
    assert change.file == "nightrate.toml" and "+20%" in change.summary and "secret" not in change.detail
    assert toml.read_text().startswith(original) and "1 saved change reaches" in client.get("/settings").text
    assert confirm(preview).status_code == 409

    assert "Took back: Added the rule" in post("/change/undo?id=1").text
    assert toml.read_text().strip() == original.strip() and len(changes(engine)) == 2
    assert post("/change/undo?id=1").status_code == 409


def test_the_page_shows_a_change_made_in_the_file_at_once(client, toml, flat):
    toml.write_text('[[rules]]\nname = "Regatta"\nfrom = 2026-06-20\nto = 2026-06-21\nmin_stay = 3\n')
    assert "Regatta: Minimum stay of 3 nights" in client.get("/settings").text
    assert "Regatta" in client.get("/year", params={"id": flat}).text
    toml.write_text("[[rules]]\npercnt = 3\n")
    assert "Did you mean percent?" in client.get("/settings").text and client.get("/year").status_code == 200


def test_changing_a_rule_keeps_what_the_form_does_not_show(client, post, confirm, settings, toml, flat):
    toml.write_text(f'horizon = 60\n[[rules]]\nproperties = ["{flat}"]\nabove = "other"\nabove_by = 5\nmin_stay = 2\n')
    form = form_of(client.get("/settings/rule?position=0")) | {"properties": flat}
    assert "Nothing differs" in post("/settings/rule", **form).text
    preview = post("/settings/rule", **form | {"min_stay": "3"})
    assert "would get another minimum stay" in preview.text
    confirm(preview)
    (rule,) = load_settings(settings.home).rules
    assert (rule.above, rule.above_by, rule.min_stay) == (("other",), 5, 3)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ({"from": "2026-06-22"}, "“First night” is after “Last night”"),
        ({"to": ""}, "Fill in “Last night”"),
        ({"percent": "lots"}, "not a number"),
        ({"percent": "-95"}, "“Price change in %” is wrong"),
        ({"percent": ""}, "does nothing yet"),
    ],
)
def test_a_mistake_in_a_rule_is_named_in_the_form_with_what_was_typed(post, typed, words):
    response = post("/settings/rule", **FESTIVAL | typed)
    assert response.status_code == 400 and words in response.text and form_of(response)["name"] == FESTIVAL["name"]


def test_new_bounds_reach_the_file_and_hold_for_approvals_at_once(client, post, confirm, engine, inbox, flat):
    original, prices = (inbox / "properties.csv").read_text(), pending_page(engine, Selection((flat,)), 0, 99)["price"]
    form, ceiling = form_of(client.get("/settings/property", params={"id": flat})), int(prices.median())
    assert "Swap them" in post("/settings/property", **form | {"max_price": "1"}).text
    preview = post("/settings/property", **form | {"max_price": ceiling})
    assert re.search(r"would change: \d+ up and [1-9]\d* down", preview.text)
    confirm(preview)
    assert pd.read_csv(inbox / "properties.csv").iloc[0]["max_price"] == ceiling
    assert (inbox / "properties.csv").read_text().splitlines()[2:] == original.splitlines()[2:]
    assert decisions.approve(engine, Selection((flat,)), by="ana").out_of_bounds == {flat: (prices > ceiling).sum()}
    assert post("/settings/property", **form | {"max_price": ceiling + 1}).status_code == 409


def test_costs_and_tags_are_typed_in_and_lengthen_the_stays_that_would_lose_money(client, post, confirm, inbox, flat):
    form = form_of(client.get("/settings/property", params={"id": flat}))
    assert "should be from 0" in post("/settings/property", **form | {"cost_per_night": "-1"}).text
    preview = post("/settings/property", **form | {"cost_per_stay": "400", "tags": "sea view, pool"})
    assert "would get another minimum stay" in preview.text
    confirm(preview)
    assert nightrate.read(inbox)["properties"].iloc[0][["cost_per_stay", "tags"]].tolist() == [400, "sea view, pool"]


def test_a_property_is_added_and_taken_back(client, post, inbox):
    original = (inbox / "properties.csv").read_text()
    form = form_of(client.get("/settings/property")) | {"property_id": "new", "min_price": "40", "max_price": "90"}
    assert "is not a currency" in post("/settings/property", **form | {"currency": "EUX"}).text
    assert "Added 1 property: new" in post("/settings/property", **form).text
    assert nightrate.read(inbox)["properties"].iloc[-1][["property_id", "max_price"]].tolist() == ["new", 90]
    assert "already a property" in post("/settings/property", **form).text
    post("/change/undo?id=1")
    assert (inbox / "properties.csv").read_text() == original


def test_a_member_of_the_comp_set_is_dropped_and_another_pinned(client, post, confirm, engine, settings, inbox, flat):
    rows = pd.read_csv(inbox / "properties.csv")
    rows.assign(latitude=38.7, longitude=-9.1).to_csv(inbox / "properties.csv", index=False)
    scraped = {"observed_on": AS_OF.date(), "longitude": -9.1, "source_id": 1}
    with engine.begin() as connection:
        for name, latitude in (("near", 38.701), ("far", 41.0)):
            connection.execute(FACTS["listings"].insert().values(listing_id=name, latitude=latitude, **scraped))

    def members():
        return re.findall(
            r'name="drop" value="(\w+)"', client.get("/settings/comp-set", params={"property": flat}).text
        )

    assert members() == ["near"]
    assert "No scrape has" in post("/settings/comp-set", property=flat, pin="unknown").text
    confirm(post("/settings/comp-set", property=flat, pin="far"))
    confirm(post("/settings/comp-set", property=flat, drop="near"))
    assert members() == ["far"] and load_settings(settings.home).drop_competitors == (f"{flat}:near",)


def test_a_viewer_changes_nothing(app, stranger, settings, engine):
    add_account(settings.home, "owner", Role.VIEWER, "a long enough password")
    session = app.state.sessions.start("owner", read_accounts(settings.home)["owner"])
    stranger.cookies.set("nightrate_session", session.key)
    paths = ["/settings/save", "/settings/rule", "/settings/property", "/settings/comp-set", "/change/undo?id=1"]
    paths += ["/files/upload", "/files/remove", "/files/columns", "/files/listings", "/runs"]
    assert {stranger.post(path, data={"csrf": session.csrf}).status_code for path in paths} == {403}
    assert "Add a season" not in stranger.get("/settings").raise_for_status().text


def test_saving_takes_only_edits_of_prices(post, inbox):
    edits = '[{"kind": "rename", "before": "rates.csv", "after": "other.csv"}]'
    assert post("/settings/save", edits=edits).status_code == 400 and (inbox / "rates.csv").exists()


def test_boldness_is_previewed_saved_and_taken_back(post, confirm, settings):
    preview = post("/settings/boldness", boldness="bold")
    assert "Boldness of the portfolio" in preview.text and load_settings(settings.home).boldness == "balanced"
    confirm(preview)
    assert load_settings(settings.home).boldness == "bold"
    post("/change/undo?id=1")
    assert load_settings(settings.home).boldness == "balanced"


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ({"kind": "occupancy", "occupancy_below": "35", "percent": "-10"}, "occupancy_below = 0.35"),
        ({"kind": "cover", "away_until": "2026-06-14", "auto_approve": "20"}, "away_until = 2026-06-14"),
    ],
)
def test_a_rule_by_occupancy_or_a_cover_reads_back_as_it_was_typed(client, post, confirm, toml, typed, written):
    preview = post("/settings/rule", **typed)
    assert "This cover ended" not in preview.text
    if "away_until" in typed:
        assert "This cover ended" in post("/settings/rule", **typed | {"away_until": "2025-06-14"}).text
    confirm(preview)
    assert written in toml.read_text() and "Rule 1 · " in client.get("/settings").text
    assert form_of(client.get("/settings/rule", params={"position": 0})).items() >= typed.items()
