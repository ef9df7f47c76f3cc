"""Mapping files, matching listings and taking uploads back, judged by the stays that the next run would price."""

import gzip
import html
import re
import tomllib

import pandas as pd
import pytest

from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.forgetting import FOLDER, recall_file
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.readers.channels.fields import FIELDS, SOURCE
from nightrate.infra.readers.inbox import read_inbox
from nightrate.infra.settings import load_settings
from nightrate.infra.setup.first_files import settings_text
from nightrate.review.setup.mapping import STAY_FIELDS
from tests.three_flats import NAMES, TODAY, files, stays

pytestmark = pytest.mark.slow

FILES, STAYS = files(), stays()
BY_CHANNEL = STAYS.groupby("channel")["amount"].sum()
SHEET = dict(zip(
    ["Date", "Nights", "Listing", "Amount", "Eingetragen", "Wer", "Stand"],
    ["check_in", "nights", "property_id", "amount", "booked_on", "unused", "status"],
    strict=True,
))  # fmt: skip


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "nightrate.toml").write_text(settings_text())
    return load_settings(tmp_path)


@pytest.fixture
def listed(settings):
    def write(*ids):
        (settings.home / "inbox").mkdir(exist_ok=True)
        rows = "".join(f"{one},town,1,EUR,40,900,38.712345\n" for one in ids)
        header = "property_id,cluster_id,rooms,currency,min_price,max_price,latitude\n"
        (settings.home / "inbox" / "properties.csv").write_text(header + rows)

    return write


@pytest.fixture
def night(settings, engine):
    """Stores the inbox as a run does, and gives each property's rent."""

    def run():
        arrived = read_inbox(settings.home / "inbox", load_settings(settings.home).read_options)
        staged = facts.stage(engine, arrived.files, TODAY)
        facts.store(engine, staged, {})
        rows = staged.tables["reservations"]
        return rows[rows["status"] == "confirmed"].groupby("property_id")["amount"].sum()

    return run


@pytest.fixture
def undo(post):
    """Presses Undo on a page's confirmation."""
    return lambda page: post(re.search(r'action="(/change/undo[^"]+)"', page.text)[1])


def chosen(page):
    return re.findall(r'<option value="([^"]*)" selected', page.text)


def mapping(fields, **more):
    return {"name": "direct.csv", "table": "reservations", "header": [*fields], "column": [*fields.values()], **more}


@pytest.mark.parametrize("name", ["other.csv", "airbnb.csv"], ids=["a new file", "in place of another"])
def test_an_upload_that_is_taken_back_leaves_no_stay_and_no_amount(upload, undo, night, listed, settings, name):
    listed(*NAMES["airbnb"])
    first, second = (files(rows, 1000 * at)["airbnb.csv"] for at, rows in enumerate([STAYS[:40], STAYS[40:]]))
    upload(("airbnb.csv", first))
    night()
    assert "Replaced airbnb.csv, which held" in upload(("airbnb.csv", second)).text
    right = night()
    assert right.sum() == BY_CHANNEL["airbnb"]
    page = upload((name, files(STAYS[40:].assign(amount=9999), 1100)["airbnb.csv"]))
    wrong = night()
    assert wrong.sum() > 5 * right.sum() and not (settings.home / FOLDER).exists()
    page = undo(page)
    assert night().equals(right) and (settings.home / FOLDER).exists()
    undo(page)
    assert night().equals(wrong)


def test_a_removed_files_stays_go_and_come_back(upload, post, undo, night, listed, engine, settings):
    listed(*NAMES["airbnb"], *NAMES["booking"])
    for rows, code in ((STAYS[:40], 0), (STAYS[40:], 1000)):
        upload(("airbnb.csv", files(rows, code)["airbnb.csv"]), ("booking.csv", FILES["booking.csv"]))
        right = night()
    with RunLock(settings, on_wait=pytest.fail):
        assert "a run is reading your files" in post("/files/remove", name="airbnb.csv").text
    page = post("/files/remove", name="airbnb.csv")
    assert night().sum() == BY_CHANNEL["booking"]
    undo(page)
    assert night().equals(right)
    post("/files/remove", name="airbnb.csv")
    assert recall_file(engine, settings.home, "airbnb.csv")[1] == {"reservations": (STAYS["channel"] == "airbnb").sum()}


def test_a_sheet_is_previewed_and_mapped_and_other_files_are_read_as_before(client, upload, post, undo, night, listed):
    listed(*NAMES["airbnb"], *NAMES["direct"])
    upload(("airbnb.csv", FILES["airbnb.csv"]), ("direct.csv", FILES["direct.csv"]))
    assert chosen(client.get("/files/file?name=airbnb.csv"))[:3] == ["reservation_id", "status", "check_in"]
    assert chosen(client.get("/files/file?name=direct.csv"))[:3] == ["check_in", "nights", "property_id"]
    assert {field for group in STAY_FIELDS.values() for field in group} == {*FIELDS, SOURCE}
    page = post("/files/columns", **mapping(SHEET | {"Amount": "nightly_rate"}, action="preview"))
    nights = STAYS[STAYS["channel"] == "direct"]["nights"].iloc[0]
    assert f"<td>{nights}</td><td>{100 * nights}</td>" in page.text and 'name="word" value="Zugesagt"' in page.text
    assert "needs its arrival" in post("/files/columns", **mapping(SHEET | {"Nights": "unused"})).text
    assert "cannot be read" in post("/files/columns", **mapping(SHEET | {"Date": "", "Wer": "check_in"})).text
    page = post("/files/columns", **mapping(SHEET, word="Zugesagt", meaning="confirmed"))
    assert f"<td>{nights}</td><td>100</td>" in page.text and "<h1>direct.csv</h1>" in page.text
    assert night().sum() == BY_CHANNEL[["airbnb", "direct"]].sum()
    undo(page)
    (client.app.state.settings.home / "inbox" / "direct.csv").unlink()
    assert night().sum() == BY_CHANNEL["airbnb"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_file_of_properties_is_mapped_under_its_own_name(client, upload, post, suffix):
    flats = pd.DataFrame([["Loft", "town", 1, "EUR", 40, 300]], columns=list("abcdef"))
    upload((f"flats.{suffix}", flats.to_parquet() if suffix == "parquet" else flats.to_csv(index=False).encode()))
    columns = ["property_id", "cluster_id", "rooms", "currency", "min_price", "max_price"]
    post("/files/columns", name=f"flats.{suffix}", table="properties", header=list("abcdef"), column=columns)
    assert "You have 1 property" in client.get("/files").text


def test_listings_are_matched_or_ignored_for_good(client, upload, post, night):
    page = upload(("airbnb.csv", FILES["airbnb.csv"]), ("booking.csv", FILES["booking.csv"]))
    listings = re.findall(r'name="listing" value="([^"]+)"', page.text)
    same = dict(zip(NAMES["booking"], NAMES["airbnb"], strict=True))
    suggested = re.findall(r'<legend>([^<]+) <span(?:(?!<legend>).)+?value="=([^"]+)" selected', page.text, re.DOTALL)
    assert {*map(frozenset, suggested)} == {*map(frozenset, same.items())}
    choices = {listing: f"={same[listing]}" if listing in same else "new" for listing in listings}
    cells = {"cluster_id": "town", "rooms": 1, "currency": "EUR", "min_price": 50, "max_price": 300, "base_price": 900}
    form = {
        f"{at}.{column}": value
        for at, choice in enumerate((choices | {"Garden flat": "ignore"}).values())
        for column, value in (cells | {"is": choice}).items()
    }
    assert "Sunny loft: The base price, 900, is above" in post("/files/listings", listing=listings, **form).text
    assert "2 listings are not priced" in post("/files/listings", listing=listings, sure="1", **form).text
    rents = STAYS[STAYS["channel"] != "direct"].groupby("flat")["amount"].sum()
    assert night().to_dict() == {"Sunny loft": rents[0], "Attic with a view": rents[2]}
    assert "<legend>Garden flat" in post("/files/ignored", listing="Garden flat").text


def test_properties_are_merged_and_removed_and_both_can_be_taken_back(upload, post, undo, night, listed, settings):
    listed(*NAMES["airbnb"], *NAMES["booking"])
    page = upload(("airbnb.csv", FILES["airbnb.csv"]), ("booking.csv", FILES["booking.csv"]))
    assert page.text.count("Merge into") == 3
    six = night()
    page = post("/settings/property/remove", property_id="Studio", into="Attic with a view", action="merge")
    five = night()
    assert (len(five), five["Attic with a view"]) == (5, six[["Studio", "Attic with a view"]].sum())
    removal = post("/settings/property/remove", property_id="Attic with a view", action="remove")
    assert night().equals(five.drop("Attic with a view"))
    undo(removal)
    undo(page)
    assert night().equals(six)
    assert not any(tomllib.loads((settings.home / "nightrate.toml").read_text()).values())
    assert (settings.home / "inbox" / "properties.csv").read_text().count("38.712345") == 6


def test_a_second_scrape_is_kept_beside_the_first(upload, settings):
    first, second = (
        ("calendar.csv.gz", gzip.compress(f"listing_id,date,available,price\n7,{day},t,$90.00\n".encode()))
        for day in ("2026-01-05", "2026-03-05")
    )
    upload(first)
    assert "The earlier scrape stays beside calendar-2.csv.gz" in upload(second).text
    assert "already has exactly" in upload(second).text
    assert [(settings.home / "inbox" / name).read_bytes() for name in (first[0], "calendar-2.csv.gz")] == [
        first[1],
        second[1],
    ]


def test_a_property_takes_a_location_and_a_size_and_a_likely_slip_is_questioned(client, post, listed, settings):
    listed("first")
    form = {"property_id": "loft", "cluster_id": "town", "rooms": 1, "currency": "EUR", "min_price": 50}
    form |= {"max_price": 300, "latitude": "-33.925", "longitude": "18.4241", "bedrooms": 0, "accommodates": 2}
    for slip, question in [
        ({"base_price": 900}, "is above the maximum"),
        ({"minimum_nights": 60}, "turns away nearly every guest"),
        ({"minimum_nights": 500}, "should be from 1 to 365"),
        ({"longitude": ""}, "both the latitude and the longitude"),
    ]:
        page = post("/settings/property", **form | slip)
        assert page.status_code == 400 and question in page.text
    post("/settings/property", **form, minimum_nights=60, sure="1")
    saved = pd.read_csv(settings.home / "inbox" / "properties.csv").iloc[-1]
    assert saved[["latitude", "longitude", "bedrooms", "accommodates"]].tolist() == [-33.925, 18.4241, 0, 2]
    before = re.search('name="before" value="(.+?)"', client.get("/settings/property?id=loft").text)[1]
    assert (
        "is above the maximum" in post("/settings/property", **form, base_price=900, before=html.unescape(before)).text
    )
