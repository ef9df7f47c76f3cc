import html
import io
import re
import time

import pandas as pd
import pytest

import nightrate
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import properties
from nightrate.infra.settings import load_settings
from nightrate.review import guard

pytestmark = pytest.mark.slow

OWN_HEADERS = "Ref;Flat;Arrives;Leaves;Paid;Guest\nA1;Sea view;2026-03-14;2026-03-16;240;Maria\n"
MAPPING = {
    "header": ["Ref", "Flat", "Arrives", "Leaves", "Paid", "Guest"],
    "column": ["reservation_id", "property_id", "check_in", "check_out", "amount", ""],
}


def test_an_upload_stays_in_the_inbox_and_what_it_replaced_comes_back(upload, post, inbox):
    original = (inbox / "rates.csv").read_bytes()
    new = b"property_id,stay_date,listed_on,price\na,2026-06-20,2026-05-20,99\n"
    text = upload(("../../rates.csv", new)).text
    assert "Replaced rates.csv" in text and "Rates table, 1 row" in text
    assert (inbox / "rates.csv").read_bytes() == new and not (inbox.parent / "rates.csv").exists()
    assert "already has exactly" in upload(("rates.csv", new)).text
    post("/change/undo?id=1")
    assert (inbox / "rates.csv").read_bytes() == original


def test_an_upload_past_a_limit_or_with_one_bad_file_keeps_nothing(upload, inbox, monkeypatch):
    before, good = sorted(inbox.rglob("*")), ("a.csv", b"a,b")
    assert "notes.pdf is not a type" in upload(good, ("notes.pdf", b"%PDF")).text
    assert "b.csv is empty" in upload(good, ("b.csv", b"")).text
    assert "may hold 50 files" in upload(*((f"{number}.csv", b"a") for number in range(51))).text
    monkeypatch.setattr(guard, "LARGEST_UPLOAD_MB", 2)
    assert upload(("large.csv", b"a" * 2_000_000)).status_code == 413
    assert sorted(inbox.rglob("*")) == before
    assert "Uploaded large.csv" in upload(("large.csv", b"a,b\n" * 400_000)).text


def test_a_file_that_cannot_be_read_says_why_and_can_be_removed(client, upload, post, inbox):
    assert "lacks the column" in upload(("market-new.csv", b"day,level\n1,2\n")).text
    assert "Cannot be read" not in post("/files/remove", name="market-new.csv").text
    assert not (inbox / "market-new.csv").exists()
    assert client.get("/files/file", params={"name": "../nightrate.db"}).status_code == 400


def test_columns_and_a_listing_are_mapped_and_a_run_would_read_them(client, upload, post, settings, inbox):
    assert "of an unknown system" in upload(("export.csv", OWN_HEADERS.encode())).text
    assert "Arrives" in client.get("/files/file?name=export.csv").text
    twice = MAPPING | {"column": ["check_in"] * 6}
    assert "Two headers" in post("/files/columns", name="export.csv", table="reservations", **twice).text
    assert "Sat 14 Mar 2026" in post("/files/columns", name="export.csv", table="reservations", **MAPPING).text
    assert 'name="listing" value="Sea view"' in client.get("/files").text
    flat = pd.read_csv(inbox / "properties.csv")["property_id"].iloc[0]
    assert 'name="listing"' not in post("/files/listings", listing="Sea view", **{"0.is": f"={flat}"}).text
    saved = load_settings(settings.home)
    assert saved.listing_names == {"Sea view": flat} and saved.layouts["export.csv"]["Paid"] == "amount"
    read = nightrate.read(inbox, layouts=saved.layouts, listing_names=saved.listing_names)
    assert "Sea view" not in set(read["reservations"]["property_id"])


def test_a_file_of_another_table_keeps_its_name(client, upload, post, inbox):
    upload(("asked.csv", b"Flat,Night,Since,Asked\na,2026-06-20,2026-05-20,99\n"))
    mapping = {
        "header": ["Flat", "Night", "Since", "Asked"],
        "column": ["property_id", "stay_date", "listed_on", "price"],
    }
    assert "Read as rates table: 1 row" in post("/files/columns", name="asked.csv", table="rates", **mapping).text
    assert (inbox / "asked.csv").exists()
    assert "Not recognised" in post("/change/undo?id=2").text


def test_a_portfolio_from_an_unknown_folder_is_not_repriced_from_another(client, upload, post, settings):
    assert "review --inbox" in client.get("/files").text and "review --inbox" in client.get("/settings").text
    assert upload(("a.csv", b"a,b")).status_code == post("/runs").status_code == 400
    assert not (settings.home / "inbox").exists()


def test_the_download_holds_the_prices_in_force_and_warns_as_export_does(client, engine):
    link = html.unescape(re.search(r'href="(/prices[^"]+)"', client.get("/files").text)[1])
    assert "the file would be empty" in client.get(link).text
    decisions.approve(engine, Selection(last=pd.Timestamp("2026-06-02").date()), by="ana")
    assert len(pd.read_csv(io.BytesIO(client.get("/prices").content))) == 8
    assert len(pd.read_excel(io.BytesIO(client.get("/prices?format=xlsx").content), engine="calamine")) == 8
    assert client.get(link).content == client.get("/prices").content
    with engine.begin() as connection:
        connection.execute(properties.update().values(min_price=1, max_price=2))
    assert "8 prices in force are outside" in client.get(link).text


def test_a_report_is_served_with_its_styles_and_no_other_file_is(client, settings):
    settings.reports.mkdir()
    for name in ("quality-2026-06-01-run-1.html", "other.html"):
        (settings.reports / name).write_text("<style></style>")
    policy = client.get("/reports/quality-2026-06-01-run-1.html").headers["content-security-policy"]
    assert policy.startswith("default-src 'none'; style-src 'unsafe-inline'")
    assert client.get("/reports/other.html").status_code == 404


def test_a_run_that_fails_gives_its_cause_and_only_one_runs_at_a_time(app, client, post, settings, inbox):
    assert "is not a date" in post("/runs", as_of="soon").text
    repricing = app.state.repricing
    (settings.home / "nightrate.toml").write_text("horizon = 0")
    assert [repricing.start(settings.home, inbox, None, "ana") for _ in range(2)] == [True, False]
    while client.get("/runs/progress").json()["running"]:
        time.sleep(0.1)
    text = client.get("/runs").text
    assert "The run failed" in text and "The setting horizon" in text
