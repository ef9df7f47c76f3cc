"""From a token to live prices on the page, and what the page shows when they are not live."""

import re
import tomllib
from datetime import timedelta

import pytest
import tomlkit

from nightrate.infra.connections.home import mark_restored
from nightrate.infra.connections.push_process import PushRetries
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.settings import load_settings
from nightrate.infra.system import clock
from tests.channel_managers.airroi import AirRoi
from tests.channel_managers.host import only
from tests.channel_managers.stand_in import SECRET, Answer, serving

pytestmark = pytest.mark.slow


def marks(client):
    """The calendar's marks for the nights from tomorrow on."""
    return re.findall(r'<span class="pushed \w+">([\w ]+)', client.get("/calendar").text.partition("Legend")[0])


def saved(host):
    return tomllib.loads((host.home / "nightrate.toml").read_text())


@pytest.fixture
def live(host, app):
    """A host whose settings file pushes, with 110, 120 and 130 approved and not yet sent."""
    (host.home / "nightrate.toml").write_text(
        tomlkit.dumps({"connections": {"main": host.vendor.settings() | {"push": True}}})
    )
    host.run()
    host.approve(loft=[110, 120, 130])
    return host


def test_a_token_leads_to_live_prices_for_one_listing(host, vendor, loft, page):
    barn = vendor.add("barn")
    page.get_by_role("link", name="Connect your channel manager").click()
    page.get_by_label("System").select_option(vendor.system)
    page.get_by_label("Token", exact=True).fill(f" {SECRET} ")
    if account_id := vendor.settings().get("account_id"):
        page.get_by_label("Account id").fill(str(account_id))
    if vendor.system == "beds24":
        page.get_by_label("Daily price").fill("1")
    page.get_by_text("Use another API address").click()
    page.get_by_label("API address").fill(vendor.url)
    for role, name in (
        ("button", "Connect"),
        ("button", "Confirm and get"),
        ("link", "Preview loft"),
        ("button", "Approve them"),
    ):
        page.get_by_role(role, name=name).press("Enter")
    page.get_by_text("3 nights would change: 3 up and 0 down, by +20% on average").wait_for()
    assert vendor.writes == []
    decisions.approve(host.engine, Selection(), by="manager")  # the barn's too
    page.get_by_role("button", name="Go live with loft").press("Enter")
    page.get_by_text("3 nights live").wait_for()
    assert (host.calendar(loft), host.calendar(barn)) == ([110, 120, 130, 100], [100] * 4)

    for path in ("/connections", "/history", "/change?id=1", "/settings"):
        assert SECRET not in page.request.get(path).text()
    for file in (path for path in host.home.rglob("*") if path.is_file()):
        holds_it = SECRET.encode() in file.read_bytes()
        assert not holds_it or (
            file.name.startswith(("nightrate.toml", "tokens-")) and file.stat().st_mode & 0o077 == 0
        )


@only("hospitable")
def test_a_mistake_is_named_and_nothing_is_saved_or_shown_again(host, vendor, post):
    for mistake, words in (
        ({"token": f"old-{SECRET}"}, "Check that the token is still valid"),
        ({"token": f"my {SECRET}"}, "Copy it again"),
        ({"system": "hostaway"}, "needs its account id"),
        ({"base_url": vendor.url.replace("http", "ftp")}, "should start with https"),
    ):
        answer = post("/connections", **vendor.settings() | mistake)
        problem = re.search('role="alert">(.*?)<', answer.text)[1]
        assert (answer.status_code, words in problem, SECRET in answer.text) == (400, True, False)
    assert not (host.home / "nightrate.toml").exists()


@only("hospitable")
@pytest.mark.parametrize("before", ["# Mine\nmin_change = 0.05\n[[rules]]\npercent = 5", "# Mine\nconnections = {}\n"])
def test_each_step_keeps_the_hosts_files_and_can_be_taken_back(host, vendor, loft, client, post, before):
    (host.home / "nightrate.toml").write_text(before)
    (inbox := host.home / "inbox").mkdir()
    (inbox / "properties.csv").write_text(
        "property_id,cluster_id,rooms,currency,min_price,max_price\nloft,a,1,EUR,60,200\n"
    )
    assert "You seem to have it already" in post("/connections", **vendor.settings()).text
    assert "connected already" in post("/connections", **vendor.settings()).text
    post("/connections/listings", connection="main", remote_id=vendor.remote_id(loft), **{"0.is": "=loft"})
    assert f"loft,a,1,EUR,60,200,main,{vendor.remote_id(loft)}" in (inbox / "properties.csv").read_text()
    post("/connections/live", property="loft")
    post("/connections/live", property="loft", pause="1")
    decisions.approve(host.engine, Selection(), by="manager")
    assert "No listing is live" in post("/connections/push").text
    assert (marks(client), "No price is sent to Hospitable" in client.get("/").text) == (["Not live"] * 3, True)
    post("/change/undo?id=4")
    post("/connections/push")
    assert (host.calendar(loft), marks(client)) == ([110, 120, 130, 100], ["Live"] * 3)
    assert "accepts the new token" in post("/connections", name="main", token=SECRET).text
    assert saved(host)["connections"]["main"] == vendor.settings() | {
        "push": True,
        "push_only": [vendor.remote_id(loft)],
    }
    post("/connections/remove", name="main")
    assert "History holds no token" in post("/change/undo?id=7").text
    assert {"connections": {}} | saved(host) == {"connections": {}} | tomllib.loads(before)
    assert (host.home / "nightrate.toml").read_text().startswith("# Mine\n")


@only("hospitable")
def test_a_stop_stays_in_force_and_in_sight_until_a_person_clears_it(live, vendor, loft, client, post):
    vendor.on_write = lambda unit, day, fields: {**fields, "blocked": True}
    post("/connections/push")
    vendor.on_write = lambda unit, day, fields: fields
    live.approve(loft=[140])
    post("/connections/push")
    assert all("The push is stopped" in client.get(path).text for path in ("/", "/calendar", "/connections"))
    assert (len(vendor.writes), marks(client)[0]) == (1, "Failed")
    assert "The push is stopped" not in post("/connections/push", answer="resume", name="main").text
    assert live.calendar(loft)[0] == 140


@only("hospitable")
def test_a_conflict_and_a_restored_home_are_settled_on_the_page(live, loft, client, post):
    post("/connections/push")
    loft.night(live.day(2)).price = 999
    assert "Keep ours" not in client.get("/connections/preview?property=loft").text
    assert "999 is outside the bounds" in post("/connections/push", next="/").text
    assert marks(client) == ["Live", "Failed", "Live"]
    assert all(
        words in client.get("/connections/preview?property=loft").text for words in ("€999", "€120", "Keep ours")
    )
    mark_restored(live.home)
    assert "Confirm this home" in post("/connections/push", answer="ours", property="loft").text
    assert live.calendar(loft)[1] == 999
    post("/connections/push", answer="confirm")
    assert (live.calendar(loft)[1], marks(client)) == (120, ["Live"] * 3)


@only("hospitable")
@pytest.mark.parametrize("trouble", ["outage", "slow"])
def test_a_failed_or_slow_push_is_retried_with_a_growing_pause(live, vendor, loft, client, post, trouble):
    retries = PushRetries(live.engine, lambda: load_settings(live.home))
    assert not retries.look()  # it was decided at a terminal, and never pushed
    vendor.fault, vendor.delay = lambda request: trouble == "outage" and Answer(503), 500
    assert ("Push again now" if trouble == "outage" else "not live yet") in post("/connections/push", next="/").text
    vendor.fault = lambda request: trouble == "outage" and Answer(401)
    assert retries.look()
    clock.sleep(5 * (trouble == "outage"))
    assert not retries.look()
    vendor.fault, vendor.delay = lambda request: None, 0
    clock.sleep(500)
    assert retries.look()
    clock.sleep(5000)
    assert (marks(client), retries.look()) == (["Live"] * 3, False)


@only("hospitable")
def test_a_rejection_keeps_the_channels_price_and_raises_no_alarm(live, client):
    live.offer({"loft": [150]}, first=5)
    decisions.reject(live.engine, Selection(), by="manager")
    assert "no price" not in client.get("/").text
    assert " unpriced" not in client.get("/calendar").text.partition("Legend")[0]


@only("hospitable")
def test_today_warns_of_stale_prices_and_of_an_old_batch(live, client):
    today = live.today
    for days_ago, price in ((30, 113), (9, 67)):
        live.today = today - timedelta(days_ago)
        live.offer({"loft": [price] * 5}, first=days_ago - 5)
        if price == 113:
            decisions.approve(live.engine, Selection(), by="manager")
    page = client.get("/").text
    assert ("stands at 113 EUR, while 67 waits" in page, "batch is 9 days old" in page) == (True, True)


@only("hospitable")
def test_a_market_is_added_without_a_call_and_its_key_is_never_shown(live, client, post):
    with serving(AirRoi()) as airroi:
        form = {"cluster": "town", "api_key": "k3y-of-airroi", "market_url": airroi.url, "keep_days": "30"}
        assert "Give the latitude and longitude" in post("/connections/markets", **form).text
        page = post("/connections/markets", **form, latitude="38.7", longitude="-9.1").text
    assert ("$0.20" in page, "kept for 30 days" in page, airroi.calls) == (True, True, [])
    assert not any("k3y-of" in text for text in (page, client.get("/change?id=1").text))
    assert saved(live)["markets"]["town"]["api_key"] == "k3y-of-airroi"
    post("/connections/markets/remove", cluster="town")
    assert not saved(live).get("markets")
