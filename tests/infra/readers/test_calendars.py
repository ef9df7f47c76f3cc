import pytest

from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.readers.options import DEFAULT_OPTIONS
from nightrate.infra.sources.reducing import reduce_calendar
from tests.exports import calendar, event, fill

STAY = event("1", "20260921", "20260924")


def having(text, *lines):
    return text.replace("END:VEVENT", "\r\n".join([*lines, "END:VEVENT"]))


@pytest.fixture(params=["in the inbox", "fetched"])
def read(request, tmp_path):
    """A Berlin flat's nights. A fetched feed is reduced first, and must read the same."""

    def run(*events):
        text = events[0] if isinstance(events[0], bytes) else calendar(*events, stamp="20260301")
        fill(tmp_path, {"loft.ics": text})
        if request.param == "fetched":
            reduce_calendar(tmp_path / "loft.ics", "loft", DEFAULT_OPTIONS)
        inbox = read_inbox(tmp_path)
        run.said = " ".join(finding.message for finding in inbox.findings)
        rows = merge(inbox.files)["reservations"]
        return sorted(f"{row.check_in:%m-%d} {row.check_out:%m-%d} {row.status}" for row in rows.itertuples())

    return run


def test_lines_are_unfolded_before_they_are_stripped_or_decoded(read):
    folded = event("1", "20260921", "20260924", "Owner \r\n stay"), event("2", "20261001", "20261002", "Bloqué")
    text = calendar(*folded).encode().replace("é".encode(), b"\xc3\r\n \xa9")
    assert read(text) == ["09-21 09-24 blocked", "10-01 10-02 blocked"]


def test_holds_and_requests_are_no_sales_in_any_language(read):
    holds = [
        "Provisoire - Ann",
        "Inquiry Hold",
        "Indisponible",
        "Reserved - owner stay",
        "Anfrage Meier",
        "Indisponível",
    ]
    sales = ["Réservée - Ann Owner", "Holden family", "Ann Block"]
    events = [event(n, f"202609{n}", f"202609{n + 1}", summary) for n, summary in enumerate(holds + sales, 10)]
    assert [line[12:] for line in read(*events)] == ["blocked"] * len(holds) + ["confirmed"] * len(sales)


def test_from_midnight_to_a_second_before_it_is_a_whole_night(read):
    spans = [("20260110T000000", "20260110T235959"), ("20260210T000000Z", "20260212T235959Z")]
    spans.append(("20260309T230000Z", "20260310T225959Z"))
    nights = read(*(event(start, start, end, "Blocked") for start, end in spans))
    assert nights == ["01-10 01-11 blocked", "02-10 02-13 blocked", "03-10 03-11 blocked"]


def test_transparent_and_cancelled_events_are_no_stays(read):
    free = having(event("2", "20261001", "20261003"), "TRANSP:TRANSPARENT")
    cancelled = having(event("3", "20261005", "20261007"), "STATUS:CANCELLED")
    undated = "BEGIN:VEVENT\r\nUID:4\r\nSTATUS:CANCELLED\r\nEND:VEVENT\r\n"
    assert read(STAY, free, cancelled, undated) == ["09-21 09-24 confirmed", "10-05 10-07 cancelled"]
    assert "marked as free" in read.said


def test_an_old_repeating_reminder_is_no_stay_and_refuses_nothing(read):
    bins = having(event("2", "20190107", "20190108", "Bins out"), "RRULE:FREQ=WEEKLY;UNTIL=20191231")
    assert read(STAY, bins) == ["09-21 09-24 confirmed"]
    assert "taken for reminders" in read.said


def test_a_repeating_block_closes_each_of_its_nights(read):
    rule = "RRULE:FREQ=WEEKLY;UNTIL=20260725T000000Z", "EXDATE;VALUE=DATE:20260710"
    weekends = having(event("2", "20260703", "20260705", "Owner"), *rule)
    moved = having(event("2", "20260718", "20260720", "Owner"), "RECURRENCE-ID;VALUE=DATE:20260717")
    assert read(moved, weekends) == ["07-03 07-05 blocked", "07-18 07-20 blocked", "07-24 07-26 blocked"]
