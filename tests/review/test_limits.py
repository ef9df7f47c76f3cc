"""An account that is limited to one of the four flats."""

import json
import re

import pytest
from typer.testing import CliRunner

from nightrate.cli import app as command
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import recommendations
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.pending import pending_page
from nightrate.infra.setup.accounts import Role, add_account, read_accounts
from nightrate.models.core.rule import Rule
from nightrate.review import limits
from tests.infra.database.builders import prices_in_force
from tests.portfolio import AS_OF

PASSWORD = "a long enough password"


@pytest.fixture
def flats(engine):
    """Its own comes first."""
    return find_listings(engine)


@pytest.fixture
def owner(app, stranger, settings, flats):
    add_account(settings.home, "owner", Role.APPROVER, PASSWORD, [flats[0].property_id])
    session = app.state.sessions.start("owner", read_accounts(settings.home)["owner"])
    stranger.cookies.set("nightrate_session", session.key)
    stranger.csrf = session.csrf
    return stranger


def test_no_page_that_it_may_open_tells_of_another_property(owner, engine, flats):
    decisions.approve(engine, Selection(last=AS_OF.date()), by="manager")
    own, *others = flats
    for path, parameter in limits.PAGES.items():
        bare = owner.get(path, params={"date": "2026-06-20"})
        pages = [bare]
        if parameter:
            pages.append(owner.get(path, params={parameter: own.property_id, "date": "2026-06-20"}).raise_for_status())
            for named in ([others[0].property_id], [own.property_id, others[0].property_id], ["nowhere"]):
                assert owner.get(path, params={parameter: named}).status_code == 403
        for page in pages:
            assert not [word for other in others for word in other[:2] if word in page.text], path


def test_its_sums_are_its_own(owner, client, flats):
    def headlines(response):
        return re.findall('class="headline">(.+?)<', response.text)

    for path in ("/report", "/performance"):
        alone = client.get(path, params={"property": flats[0].property_id})
        assert headlines(owner.get(path)) == headlines(alone) != headlines(client.get(path))
    assert "Approve all 60 prices" in owner.get("/year").text


def test_a_route_that_is_not_listed_is_refused_even_if_it_checks_nothing(app, owner, client):
    app.get("/added-later")(lambda: "everything")
    assert client.get("/added-later").status_code == 200
    assert {
        owner.get(path).status_code for path in ("/added-later", "/settings", "/files", "/runs", "/api/prices")
    } == {403}
    assert {owner.post(path, data={"csrf": owner.csrf}).status_code for path in ("/runs", "/settings/save")} == {403}


def test_every_link_of_its_menu_opens(owner):
    menu = re.search('<nav aria-label="Main">(.+?)</nav>', owner.get("/").text, re.DOTALL)[1]
    assert "/report" in menu and {owner.get(path).status_code for path in re.findall('href="(.+?)"', menu)} == {200}


def test_it_decides_its_own_nights_and_no_others(owner, engine, flats):
    own, other = (pending_page(engine, Selection((flat.property_id,)), 0, 1).iloc[0] for flat in flats[:2])
    form = {"csrf": owner.csrf, "action": "approve", "up_to_batch": 1}
    night = json.dumps([[other.property_id, "2026-06-01", int(other.recommendation_id), True]])
    for named in (
        {"recommendation_ids": f"{own.recommendation_id:.0f},{other.recommendation_id:.0f}"},
        {"nights": night},
    ):
        assert owner.post("/decide", data=form | named).status_code == 403
    assert prices_in_force(engine).empty
    owner.post("/decide", data=form | {"recommendation_ids": int(own.recommendation_id)}).raise_for_status()
    assert prices_in_force(engine)["property_id"].tolist() == [own.property_id]


def test_the_command_limits_an_account_to_properties_that_exist(settings, flats):
    def account(*words):
        return CliRunner().invoke(command, ["account", *words, "--home", str(settings.home)], input=f"{PASSWORD}\n")

    assert "There is no property" in account("add", "bo", "--property", "nowhere").stderr
    account("add", "bo", "--property", flats[0].property_id)
    assert account("list").stdout == f"bo (viewer, only {flats[0].property_id})\n"


def test_a_rule_that_keeps_it_above_another_property_does_not_tell_of_that_one(owner, client, engine, flats):
    own, other = flats[:2]
    label = f"Minimum price ({Rule(name='Tiers', properties='a', above=other.property_id, above_by=12.5).distance})"
    with engine.begin() as connection:
        connection.execute(recommendations.update().values(bound_by=label, limited_price=recommendations.c.price))
    for path, parameter in (("/why", "property"), ("/property", "id")):
        told = [
            who.get(path, params={parameter: own.property_id, "date": "2026-06-20"}).text for who in (client, owner)
        ]
        assert [f"12.5% above {other.property_id}" in page for page in told] == [True, False]
        assert other.property_id not in told[1] and "Minimum price (set by a rule)" in told[1]
