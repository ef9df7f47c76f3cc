"""What the pages show of tags and of today's rules."""

import re

import pytest
import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import writing
from nightrate.infra.database.schema import properties
from nightrate.infra.database.views.calendar import find_listings
from nightrate.infra.database.views.pending import pending_page

pytestmark = pytest.mark.slow


@pytest.fixture
def tagged(engine):
    """The one flat with a tag."""
    flat = find_listings(engine)[0]
    with writing(engine) as connection:
        connection.execute(
            sa.update(properties).where(properties.c.property_id == flat.property_id).values(tags="Pool")
        )
    return flat


def approve_all_shown(client, page):
    forms = re.findall(r'name="recommendation_ids" value="([^"]+)"', page.text)
    ids = {
        number
        for form in forms
        for part in form.split(",")
        for ends in [part.split("-")]
        for number in range(int(ends[0]), int(ends[-1]) + 1)
    }
    fields = {"action": "approve", "up_to_batch": 1, "recommendation_ids": ",".join(map(str, ids))}
    return client.post("/decide", data={"csrf": client.csrf, **fields})


@pytest.mark.parametrize("path", ["/", "/year", "/calendar"])
def test_a_tag_narrows_the_page_and_its_buttons(client, engine, tagged, path):
    page = client.get(path, params={"tag": "pool"})
    assert [one.name in page.text for one in find_listings(engine)] == [True, False, False, False]
    if path != "/calendar":
        approve_all_shown(client, page).raise_for_status()
        waiting = pending_page(engine, Selection(), 0, 1000).groupby("property_id").size()
        assert waiting.get(tagged.property_id, 0) < 60 and (waiting == 60).sum() == 3


@pytest.mark.both_databases
def test_approving_leaves_only_the_night_outside_new_bounds_and_names_it(client, engine, tagged):
    dearest = pending_page(engine, Selection((tagged.property_id,)), 0, 100).nlargest(1, "price", keep="all")
    with writing(engine) as connection:
        own = sa.update(properties).where(properties.c.property_id == tagged.property_id)
        connection.execute(own.values(max_price=dearest["price"].max() - 0.5))
    answer = approve_all_shown(client, client.get("/year")).text
    night = dearest["stay_date"].min()
    assert f"Approved {240 - len(dearest)} nights." in answer and f"{tagged.name} on {night:%a} {night.day} " in answer
    assert len(pending_page(engine, Selection(), 0, 1000)) == len(dearest)


def test_the_calendar_labels_seasons_by_todays_rules(client, settings, tagged):
    season = '[[rules]]\nname = "Early summer"\ntags = ["pool"]\nfrom = "06-03"\nto = "06-04"\npercent = 2\n'
    (settings.home / "nightrate.toml").write_text(season)
    assert client.get("/calendar").text.count('title="Season: Early summer +2%') == 2


def test_year_shades_only_the_weekdays_of_an_event(client, settings, tagged):
    event = '[[rules]]\nfrom = 2026-06-01\nto = 2026-06-14\nweekdays = ["fri", "sat"]\npercent = 9\n'
    (settings.home / "nightrate.toml").write_text(event)
    page = client.get("/year", params={"id": tagged.property_id}).text
    assert re.findall(r'class="band event" x="(\d+)" width="(\d+)"', page) == [("4", "2"), ("11", "2")]
