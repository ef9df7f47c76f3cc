import gzip
import io
import logging
import os
import socket
import sqlite3
import threading
import time
from contextlib import closing

import pandas as pd
import psycopg
import pytest

from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.settings import load_settings
from nightrate.infra.sources.gathering import kept_copies
from nightrate.infra.sources.refresh import refresh_sources
from nightrate.models.core.tables import RESERVATIONS
from tests.postgres import postgres_server
from tests.source_server import TOKEN, answer, source_server

pytestmark = pytest.mark.slow

PROPERTIES = (
    "property_id,cluster_id,rooms,currency,min_price,max_price\nloft,a,1,EUR,50,300\n../Ré 2.b,a,1,EUR,50,300\n"
)
HEADER = "reservation_id,property_id,booked_on,check_in,check_out,amount,status"
STAYS = f"{HEADER},guest\n007,loft,2026-01-05,2026-03-01,2026-03-04,300.5,confirmed,Jane Roe\n"
EXPORT = (
    "Confirmation code,Status,Guest name,Contact,Start date,End date,# of nights,Booked,Listing,Earnings\n"
    'HM1,Confirmed,Jane Roe,+1 555 0100,03/04/2026,06/04/2026,3,2026-01-05,Loft,"385,60 €"\n'
)
LOGIN = f"<!doctype html><html><body>Log in to see /{TOKEN}</body></html>"


def calendar(*events):
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "X-WR-CALNAME:Jane Roe's", f"URL:http://127.0.0.1/{TOKEN}"]
    for number, (start, end, summary) in enumerate(events):
        lines += ["BEGIN:VEVENT", f"UID:{number}", f"DTSTART{start}", f"DTEND{end}", f"SUMMARY:{summary}"]
        lines += ["DESCRIPTION:Phone +1 555 0100", "ATTENDEE;CN=Jane Roe:mailto:jane@example.com", "END:VEVENT"]
    return "\r\n".join([*lines, "END:VCALENDAR", ""])


def workbook(*sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for number, text in enumerate(sheets):
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=str(number), index=False)
    return file.getvalue()


FEED = calendar(
    (";VALUE=DATE:20260801", ";VALUE=DATE:20260804", "Reserved - Jane Roe"),
    (";VALUE=DATE:20260810", ";VALUE=DATE:20260812", "Airbnb (Not available)"),
    (";VALUE=DATE:20260813", ";VALUE=DATE:20260814", "CLOSED - Not available"),
    (":20260814T230000Z", ":20260817T090000Z", "Jane Roe"),
)


@pytest.fixture
def site():
    with source_server() as site:
        yield site


class Home:
    def __init__(self, folder):
        self.folder, self.inbox = folder / "home", folder / "inbox"
        self.inbox.mkdir()
        (self.inbox / "properties.csv").write_text(PROPERTIES, encoding="utf-8")
        (self.inbox / "reservations.csv").write_text(HEADER + "\n")

    def fetch(self, **sources):
        self.settings = load_settings(self.folder, **sources)
        return " ".join(finding.message for finding in refresh_sources(self.settings))

    def read(self):
        return read_inbox(self.inbox, self.settings.read_options, kept_copies(self.settings))

    def stays(self):
        return merge(self.read().files)["reservations"]

    def everything(self):
        files = [path for path in self.folder.rglob("*") if path.is_file()]
        texts = [pd.read_parquet(f).to_csv() if f.suffix == ".parquet" else f.read_text("utf-8") for f in files]
        return " ".join([*map(str, files), *texts])


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


@pytest.mark.parametrize(
    ("setting", "name", "file", "content"),
    [
        ("calendar_urls", "loft", "loft.ics", FEED),
        ("file_urls", "reservations", "reservations-2.csv", STAYS),
        ("file_urls", "reservations", "reservations-2.csv", STAYS + "8,loft,2026-01-05,2026-04-01,2026-04-04,?!,ok,\n"),
        ("file_urls", "reservations", "reservations-2.csv.gz", gzip.compress(STAYS.encode())),
        ("file_urls", "airbnb", "airbnb.csv", EXPORT),
        ("file_urls", "airbnb", "airbnb.csv", f"Report for Jane\n{EXPORT}".encode("utf-16")),
        ("file_urls", "airbnb", "airbnb.xlsx", workbook(EXPORT, EXPORT.replace("HM1", "HM2").replace("/04/", "/05/"))),
    ],
    ids=["calendar", "table", "unreadable cell", "gzip", "export", "titled UTF-16", "two sheets"],
)
def test_a_private_copy_without_guests_reads_like_the_original(home, site, setting, name, file, content):
    assert home.fetch(**{setting: {name: site.serve("x", content)}}) == ""
    (copy,) = kept_copies(home.settings)
    assert (copy.stat().st_mode & 0o777, copy.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    assert not [secret for secret in ("Jane", "555 0100", TOKEN) if secret in home.everything()]
    fetched, lacks = home.stays(), [finding.code for finding in home.read().findings]

    (home.inbox / file).write_bytes(content.encode() if isinstance(content, str) else content)
    home.fetch()
    assert len(fetched)
    same = [*RESERVATIONS.names[setting == "calendar_urls" :], "unreadable"]  # an event's UID is kept as a digest
    pd.testing.assert_frame_equal(fetched[same], home.stays()[same])
    assert lacks == [finding.code for finding in home.read().findings]


def test_a_row_with_shifted_cells_stays_unreadable_and_leaks_no_guest(home, site):
    shifted = "8,loft,2026-01-05,2026-04-01,2026-04-04,Roe, Jane,300,confirmed\n"
    assert home.fetch(file_urls={"reservations": site.serve("x", STAYS + shifted)}) == ""
    assert list(home.stays()["unreadable"].notna()) == [False, True]
    assert "Jane" not in home.everything()


def test_a_property_with_any_id_can_have_several_calendars(home, site):
    other = calendar((";VALUE=DATE:20260901", ";VALUE=DATE:20260904", "Reserved")).replace("UID:0", "UID:b")
    assert home.fetch(calendar_urls={"../Ré 2.b": [site.serve("a", FEED), site.serve("b", other)]}) == ""
    stays = home.stays()
    assert set(stays["property_id"]) == {"../Ré 2.b"}
    assert {pd.Timestamp("2026-08-01"), pd.Timestamp("2026-09-01")} <= set(stays["check_in"])


def drip(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
    for _ in range(200):
        handler.wfile.write(b"x")
        time.sleep(0.05)


@pytest.mark.parametrize(("setting", "name", "good"), [("calendar_urls", "loft", FEED), ("file_urls", "stays", EXPORT)])
@pytest.mark.parametrize(
    ("bad", "cause", "visits"),
    [
        (answer(LOGIN), "does not read as", 1),
        (answer(""), "does not read as", 1),
        (answer(status=404), "404 Not Found", 1),
        (answer(status=429, Retry_After="3600"), "429 Too Many", 1),
        (answer(status=302, Location=f"/{TOKEN}/x"), "more than 5 times", 6),
        (answer(status=302, Location=f"ftp://127.0.0.1/{TOKEN}"), "less secure", 1),
        (answer("x", Content_Length="2000000"), "larger than 1 MB", 1),
        (answer(gzip.compress(bytes(2_000_000)), Content_Encoding="gzip"), "larger than 1 MB", 1),
        (answer(FEED, Content_Length="99999"), "broke off", 1),
        (answer(gzip.compress(FEED.encode())[:-12], Content_Encoding="gzip"), "broke off", 1),
        (drip, "in time", 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_fetch_keeps_the_last_good_copy_and_the_address_secret(
    home, site, caplog, setting, name, good, bad, cause, visits
):
    caplog.set_level(logging.DEBUG)
    sources = {setting: {name: site.serve("x", good, bad)}, "fetch_max_mb": 1}
    assert home.fetch(**sources) == ""
    (copy,) = kept_copies(home.settings)
    before, three_days_ago = copy.read_bytes(), time.time() - 3.5 * 86_400
    os.utime(copy, (three_days_ago, three_days_ago))

    impatience = {"in time": {"fetch_seconds": 0.5}, "broke off": {"fetch_attempts": 1}}.get(cause, {})
    message = home.fetch(**sources, **impatience)
    assert [words for words in (name, cause, "3 days old") if words not in message] == []
    assert (copy.read_bytes(), site.visits["x"]) == (before, 1 + visits)
    assert not [secret for secret in (TOKEN, "127.0.0.1") if secret in message + caplog.text + home.everything()]


def test_a_calendar_that_is_cut_short_does_not_free_the_nights_it_lost(home, site):
    sources = {"calendar_urls": {"loft": site.serve("x", FEED, FEED[: FEED.index("BEGIN:VEVENT\r\nUID:1")])}}
    home.fetch(**sources)
    before = home.stays()
    assert "does not read as" in home.fetch(**sources)
    pd.testing.assert_frame_equal(home.stays(), before)


def test_an_empty_calendar_is_good_news(home, site):
    sources = {"calendar_urls": {"loft": site.serve("x", FEED, calendar())}}
    assert home.fetch(**sources) + home.fetch(**sources) == ""
    assert home.stays().empty


def test_a_passing_fault_is_retried_and_a_redirect_followed(home, site):
    moved = answer(status=301, Location=site.serve("new", STAYS))
    assert home.fetch(file_urls={"reservations": site.serve("old", answer(status=503), moved)}) == ""
    assert (site.visits["old"], list(home.stays()["amount"])) == (2, [300.5])


def test_a_server_that_is_down_is_a_finding(home):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"webcal://127.0.0.1:{unheard.getsockname()[1]}/{TOKEN}"
        message = home.fetch(calendar_urls={"loft": address}, fetch_attempts=1)
    assert "the calendar of loft: the connection failed" in message
    assert "no earlier copy" in message


def test_feeds_are_fetched_at_once(home, site):
    all_here = threading.Barrier(3, timeout=20)

    def together(handler):
        all_here.wait()
        answer(FEED)(handler)

    assert home.fetch(calendar_urls={name: site.serve(name, together) for name in "abc"}, fetch_attempts=1) == ""


def test_a_source_that_left_the_settings_is_not_read(home, site):
    home.fetch(file_urls={"reservations": site.serve("x", STAYS)})
    assert len(home.stays()) == 1
    home.fetch()
    assert home.stays().empty


CREATE = (
    "CREATE TABLE stays (reservation_id bigint, property_id text, booked_on date, check_in date, check_out date,"
    " amount numeric, status text, guest text)"
)
INSERT = (
    "INSERT INTO stays VALUES (9007199254740993, 'loft', '2026-01-05', '2026-03-01', '2026-03-04', 1.234, 'confirmed',"
    " 'Jane Roe'), (2, 'loft', '2026-01-05', '2026-04-01', '2026-04-04', NULL, 'blocked', NULL)"
)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def database(request, tmp_path_factory):
    if request.param == "sqlite":
        file = tmp_path_factory.mktemp(TOKEN) / "my #1.db"
        with closing(sqlite3.connect(file)) as connection:
            connection.executescript(f"{CREATE}; {INSERT}")
        yield f"sqlite:///{file}"
    else:
        with postgres_server() as server:
            with psycopg.connect(f"{server}/postgres") as connection:
                connection.execute(f"{CREATE}; {INSERT}")
            yield f"{server}/postgres"


def query(home, database, sql="SELECT * FROM stays WHERE property_id LIKE 'lo%' AND status <> ':x';", **settings):
    return home.fetch(queries={"reservations": sql}, query_database_url=database, **settings)


def test_a_query_gives_a_table_with_exact_values_and_no_guests(home, database):
    assert query(home, database, decimal_mark=",") == ""
    stay = home.stays().set_index("reservation_id").loc["9007199254740993"]
    assert (stay["amount"], stay["check_out"]) == (1.234, pd.Timestamp("2026-03-04"))
    assert "Jane" not in home.everything()


@pytest.mark.parametrize(
    ("sql", "settings", "cause"),
    [
        ("DELETE FROM stays RETURNING *", {}, "refused it"),
        ("SELECT * FROM stays; COMMIT; DROP TABLE stays", {}, "refused it"),
        ("SELECT nonesuch FROM stays", {}, "nonesuch"),
        ("SELECT reservation_id, guest FROM stays", {}, "lacks the columns"),
        ("SELECT a.* FROM stays a, stays b", {"max_rows": 3}, "more than 3 rows"),
        (
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n",
            {"fetch_seconds": 0.3},
            "in time",
        ),
    ],
)
def test_a_bad_query_changes_neither_the_database_nor_the_copy(home, database, sql, settings, cause):
    query(home, database)
    assert cause in query(home, database, sql, **settings)
    assert len(home.stays()) == 2
    assert (query(home, database), len(home.stays())) == ("", 2)


def test_a_database_that_is_not_there_is_neither_created_nor_named(home, tmp_path):
    message = query(home, f"sqlite:///{tmp_path / TOKEN}", fetch_attempts=1)
    assert "Check query_database_url" in message
    assert TOKEN not in message
    assert not (tmp_path / TOKEN).exists()


def test_an_answer_that_was_packed_on_the_way_is_unpacked(home, site):
    packed = answer(gzip.compress(STAYS[:30].encode()) + gzip.compress(STAYS[30:].encode()), Content_Encoding="gzip")
    assert home.fetch(file_urls={"reservations": site.serve("x", packed)}) == ""
    assert home.stays()["amount"].tolist() == [300.5]


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_timestamptz_gives_the_propertys_own_date(home, database):
    (home.inbox / "properties.csv").write_text(
        "property_id,cluster_id,rooms,currency,min_price,max_price,timezone\nloft,a,1,EUR,50,300,Europe/Lisbon\n"
    )
    sql = (
        "SELECT 1 reservation_id, 'loft' property_id, date '2026-01-05' booked_on, 300 amount, 'confirmed' status, "
        "timestamptz '2026-07-10 00:00 Europe/Lisbon' check_in, timestamptz '2026-07-12 00:00 Europe/Lisbon' check_out"
    )
    assert query(home, database, sql) == ""
    assert [home.stays()[day][0].day for day in ("check_in", "check_out")] == [10, 12]


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_block_until_infinity_reads_as_one_until_the_year_9999(home, database):
    def read(end):
        sql = (
            "SELECT 1 reservation_id, 'loft' property_id, date '2026-01-05' booked_on, 0 amount, 'blocked' status, "
            f"date '2026-07-10' check_in, {end} check_out"
        )
        assert query(home, database, sql) == ""
        return home.stays()["check_out"].tolist()

    assert read("date 'infinity'") == read("timestamptz 'infinity'") == read("date '9999-12-31'") != [pd.NaT]
