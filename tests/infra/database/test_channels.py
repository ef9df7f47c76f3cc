from datetime import date
from itertools import permutations, product

import pandas as pd
import pytest

import nightrate
from nightrate.expectations.inputs import check_inputs
from nightrate.infra.database.inputs import facts
from nightrate.infra.readers.frames import to_csv
from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.models.core.tables import RESERVATIONS
from tests.exports import AIRBNB, EARNINGS, SAMPLES, SHORT, calendar, event, fill
from tests.infra.database.builders import sql

pytestmark = pytest.mark.slow

FEED = calendar(event("1", "20260203", "20260206", code="HMSHORT001"), event("2", "20260701", "20260711"))
SOURCES = {"earnings.csv": EARNINGS, "reservations.csv": AIRBNB, "loft.ics": FEED}


def lines(rows, first=0):
    return sorted(line.split(",", first)[-1] for line in to_csv(rows, RESERVATIONS).splitlines()[1:])


@pytest.fixture
def night(engine, tmp_path_factory):
    """Run one night's inbox, and give the stays that it staged."""

    def run(files, as_of=None):
        staged = facts.stage(engine, read_inbox(fill(tmp_path_factory.mktemp("inbox"), files)).files, as_of)
        facts.store(engine, staged, {})
        stays = staged.tables["reservations"]
        assert sorted(sql(engine, "SELECT reservation_id FROM reservations")) == sorted(zip(stays["reservation_id"]))
        return stays

    return run


# The merge is done in memory, so PostgreSQL need not repeat every order.
@pytest.mark.parametrize(
    ("settings", "order"),
    [*product(["sqlite"], permutations(SOURCES)), ("postgresql", tuple(SOURCES))],
    indirect=["settings"],
)
def test_a_stay_from_three_sources_is_one_on_whichever_nights_they_arrive(night, tmp_path, order):
    expected = sorted([*SAMPLES["earnings"][2], *SAMPLES["reservations"][2][1:]])
    for name in order:
        stays = night({name: SOURCES[name]})
    assert lines(stays) == lines(nightrate.read(fill(tmp_path, SOURCES))["reservations"]) == expected


def test_an_unchanged_inbox_of_exports_stores_nothing_again(night, engine, tmp_path):
    night(SOURCES)
    staged = facts.stage(engine, read_inbox(fill(tmp_path, SOURCES)).files)
    assert staged.changes["reservations"].unstored.empty
    assert staged.changes["reservations"].misread.empty


def test_a_cancellation_outlasts_the_file_that_told_of_it(night):
    earnings = {"earnings.csv": SAMPLES["earnings without codes or gross"][1]}
    night(earnings)
    night({**earnings, "reservations.csv": AIRBNB.replace("Past guest", "Canceled by guest")})
    assert lines(night(earnings))[2:] == [f"HMSHORT001,{SHORT},300.0,cancelled,,EUR"]


def test_a_block_that_moves_every_day_is_one_block(night):
    for day in ("20270601", "20270602", "20270603"):
        stays = night({"loft.ics": calendar(event(day, day, "20280101", "Airbnb (Not available)"))}, date(2026, 6, 1))
    assert lines(stays, 3) == ["2027-06-03,2028-01-01,,blocked,,"]


def test_an_event_that_moves_frees_its_old_nights(night, tmp_path):
    old, new = calendar(event("1", "20260624", "20260628")), calendar(event("1", "20260623", "20260627"))
    night({"loft.ics": old})
    together = nightrate.read(fill(tmp_path, {"loft.ics": old, "loft (1).ics": new}))["reservations"]
    assert lines(night({"loft.ics": new}), 3) == lines(together, 3) == ["2026-06-23,2026-06-27,,confirmed,,"]


@pytest.mark.parametrize(("stamp", "as_of"), [("20260610", None), (None, date(2026, 6, 10))])
def test_a_vanished_event_is_gone_but_past_nights_remain(night, stamp, as_of):
    spans = [("20260601", "20260604"), ("20260608", "20260612"), ("20260620", "20260622"), ("20260701", "20260702")]
    events = [event(start, start, end) for start, end in spans]
    night({"loft.ics": calendar(*events)})
    for _ in range(2):
        stays = night({"loft.ics": calendar(events[-1], stamp=stamp)}, as_of)
        assert [line[5:21] for line in lines(stays, 3)] == ["06-01,2026-06-04", "06-08,2026-06-10", "07-01,2026-07-02"]


def test_an_emptied_feed_frees_only_its_own_nights(night):
    other = {"loft-vrbo.ics": calendar(event("2", "20260801", "20260803"))}
    night({"loft.ics": calendar(event("1", "20260701", "20260703")), **other})
    assert lines(night({"loft.ics": calendar()}, date(2026, 6, 1)), 3) == ["2026-08-01,2026-08-03,,confirmed,,"]


def test_a_stay_that_other_feeds_echo_as_a_block_is_one_stay(night):
    feeds = {
        f"loft-{channel}.ics": calendar(event(channel, "20260701", "20260703", summary))
        for channel, summary in (("airbnb", "Reserved"), ("booking", "CLOSED - Not available"))
    }
    assert lines(night(feeds), 3) == ["2026-07-01,2026-07-03,,confirmed,,"]


def test_booked_in_march_and_imported_in_june_has_a_lead_of_122_days(night):
    night({"reservations.csv": AIRBNB})
    imported = SAMPLES["hostaway"][1].splitlines()[0] + "\n9,new,2026-06-17,2026-07-01,2026-07-11,Sunny Loft\n"
    stays = night({"hostaway.csv": imported})
    stays = stays[stays["check_in"].dt.month == 7]
    assert (stays["check_in"] - stays["booked_on"]).dt.days.tolist() == [122]


def test_feeds_raise_one_note_and_stays_that_touch_do_not_clash(tmp_path):
    feed = calendar(event("1", "20260921", "20260924"), event("2", "20260924", "20260927"))
    inbox = read_inbox(fill(tmp_path, {"loft.ics": feed}))
    checked = check_inputs(merge(inbox.files), pd.Timestamp("2026-09-01"))
    stays = checked.tables["reservations"]
    assert (stays["check_out"] - stays["check_in"]).dt.days.sum() == 6
    assert [finding.code for finding in inbox.findings] == ["source_lacks"]
    assert checked.flagged.empty


def test_a_scrapes_stored_rows_stay_in_view(engine, tmp_path):
    scrape = {
        "calendar.csv": "listing_id,date,available,price\n7,2026-02-15,t,$90.00\n",
        "listings.csv": "id,last_scraped,latitude,longitude,room_type\n7,2026-02-15,42.6,-73.7,Private room\n",
    }
    facts.store(engine, facts.stage(engine, read_inbox(fill(tmp_path / "1", {**SOURCES, **scrape})).files), {})
    tables = facts.stage(engine, read_inbox(fill(tmp_path / "2", SOURCES)).files).tables
    assert (len(tables["competitors"]), len(tables["listings"])) == (1, 1)


def test_a_feed_that_suddenly_loses_its_stays_is_doubted_night_after_night(night, engine, tmp_path):
    full = calendar(*(event(day, f"202607{day}", f"202607{day + 2}") for day in (11, 15, 21)))
    stays = lines(night({"loft.ics": full}, date(2026, 6, 1)))
    for day in (date(2026, 6, 2), date(2026, 6, 3), date(2026, 7, 19)):
        assert lines(night({"loft.ics": calendar()}, day)) == stays
    (finding,) = facts.stage(engine, read_inbox(fill(tmp_path, {"loft.ics": calendar()})).files).findings
    assert "lost 3 of the 3" in finding.message
    assert lines(night({"loft.ics": full}, date(2026, 6, 4))) == stays
    assert (
        lines(nightrate.read(fill(tmp_path, {"loft.ics": full, "loft (1).ics": calendar()}))["reservations"]) == stays
    )
