import csv
import io
import zipfile
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import nightrate
from nightrate.cli import app
from nightrate.infra.readers.frames import to_csv
from nightrate.infra.readers.inbox import read_inbox, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.models.core.tables import RESERVATIONS
from tests.exports import AIRBNB, AIRBNB_HEADER, EARNINGS, PROPERTIES, SAMPLES, SHORT, calendar, event, fill
from tests.infra.readers.one_file import read_file

pytestmark = pytest.mark.slow


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def xlsx(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def xls(rows):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, float(cell) if cell.isdecimal() else cell)
    book.save(file)
    return file.getvalue()


def resaved(text):
    file = io.StringIO()
    header, *rows = cells(text)
    csv.writer(file, delimiter=";").writerows(
        [["Report"], [], [c.upper() for c in header][::-1], *(r[::-1] for r in rows)]
    )
    return file.getvalue().encode("utf-16")


def printed(folder, **settings):
    return to_csv(nightrate.read(folder, **settings)["reservations"], RESERVATIONS).splitlines()[1:]


FORMS = {
    "reservations.csv": str.encode,
    "download (3).txt": resaved,
    "market 2026.xlsx": lambda text: xlsx([["Notes"]], cells(text)),
    "channels/export.xls": lambda text: xls(cells(text)),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_each_export_is_read_whatever_its_name_and_form(tmp_path, sample, name):
    _, text, expected = SAMPLES[sample]
    assert sorted(printed(fill(tmp_path, {name: FORMS[name](text)}))) == sorted(expected)


def test_the_command_prints_an_export_and_says_what_it_lacks(tmp_path):
    fill(tmp_path, {"a.csv": EARNINGS})
    words = ["read", str(tmp_path / "a.csv"), "--table", "reservations", "--home", str(tmp_path / "home")]
    result = CliRunner().invoke(app, words)
    assert result.stdout.splitlines()[1:] == SAMPLES["earnings"][2]
    assert "future" in result.stderr
    assert "Guest" not in result.output


def test_a_survey_needs_no_properties_and_outlives_a_bad_file(tmp_path):
    files = {f"{name}.csv": text for name, (_, text, _) in SAMPLES.items()}
    fill(tmp_path, {**files, "a.ics": "<html>", "notes.txt": "x", "README.md": "x", "nightrate.toml": ""})
    (tmp_path / "properties.csv").unlink()
    found = {file.name: file for file in survey(tmp_path)}
    kinds = {f"{name}.csv": kind for name, (kind, _, _) in SAMPLES.items()}
    assert {name: file.kind for name, file in found.items()} == {**kinds, "a.ics": None, "notes.txt": None}
    assert "not a calendar" in found["a.ics"].problem
    assert set(found["earnings.csv"].rows["property_id"]) == {"Sunny Loft"}
    assert "no booking dates" in found["vrbo.csv"].lacks[0]


def test_settings_map_unknown_columns_and_listings(tmp_path):
    fill(tmp_path, {"mine.csv": "Flat,From,To,Rent\nUpstairs,2026-02-03,2026-02-06,300\n"})
    columns = {"flat": "property_id", "From": "check_in", "To": "check_out", "Rent": "amount"}
    rows = printed(tmp_path, column_names=columns, listing_names={"upstairs": "loft"})
    assert rows == ["stay-loft-20260203-20260206,loft,,2026-02-03,2026-02-06,300.0,confirmed,,"]
    with pytest.raises(ValueError, match="'From' is not a column"):
        printed(tmp_path, column_names={"check_in": "From"})


def test_the_date_order_of_other_files_does_not_turn_an_export_round(tmp_path):
    fill(tmp_path, {"a.csv": EARNINGS, "b.csv": AIRBNB})
    assert printed(tmp_path, date_order="dmy") == printed(tmp_path, date_order="mdy") == printed(tmp_path)


def test_dates_that_the_nights_do_not_settle_are_refused(tmp_path):
    text = "Confirmation code,Start date,End date,Listing,Earnings\nHM1,01/02/2026,02/02/2026,loft,€90\n"
    with pytest.raises(nightrate.DataError, match="NIGHTRATE_DATE_ORDER"):
        printed(fill(tmp_path, {"a.csv": text}))


def test_a_date_that_a_spreadsheet_turned_round_is_not_believed(tmp_path):
    row = ["HM1", "Confirmed", "", "", date(2026, 3, 2), date(2026, 6, 2), 3, date(2026, 1, 5), "loft", 300]
    rows = read_file(fill(tmp_path, {"a.xlsx": xlsx([*cells(AIRBNB_HEADER), row])}) / "a.xlsx", RESERVATIONS)
    assert pd.isna(rows["check_out"][0])
    assert "swapped" in rows["unreadable"][0]


def test_payments_add_up_across_exports_and_count_once(tmp_path):
    header, payout, april, march, *_ = EARNINGS.splitlines(keepends=True)
    fill(tmp_path, {"1.csv": header + march, "2.csv": header + payout + april, "3.csv": header + march})
    assert printed(tmp_path) == SAMPLES["earnings"][2][:1]


def test_guests_names_in_an_unknown_code_page_do_not_matter(tmp_path):
    text = EARNINGS.encode().replace("Zoë Guest".encode(), b"\x81\x8d")
    assert printed(fill(tmp_path, {"a.csv": text})) == SAMPLES["earnings"][2]
    assert "NIGHTRATE_ENCODING" in read_inbox(tmp_path).findings[-1].message


def test_a_calendar_is_measured_with_its_line_ends(tmp_path):
    text = calendar(event("1", "20260921", "20260924"), head="X:1\r\n" * 4_100_000)
    with pytest.raises(nightrate.DataError, match="more than 20 MB"):
        nightrate.read(fill(tmp_path, {"loft.ics": text}))


def test_stays_with_a_placeholder_for_a_code_remain_apart(tmp_path):
    text = AIRBNB.replace("HMSHORT001", "N/A").replace("HMNEXT0001", "N/A")
    assert len(printed(fill(tmp_path, {"a.csv": text}))) == 3


def test_a_day_of_import_is_no_booking_date(tmp_path):
    stays = ["2026-02-03,2026-02-06", "2026-03-03,2026-03-06", "2026-07-01,2026-07-11"]
    text = "listing_id,start_date,end_date,booked_date,rental_revenue\n"
    fill(tmp_path, {"a.csv": text + "".join(f"loft,{stay},2026-06-17,300\n" for stay in stays)})
    assert nightrate.read(tmp_path)["reservations"]["booked_on"].isna().all()
    assert "day of an import" in read_inbox(tmp_path).findings[0].message


def test_our_own_tables_may_be_spreadsheets_with_a_sheet_a_year(tmp_path):
    header = RESERVATIONS.names[:7]
    days = [date(2026, 1, 5), date(2026, 2, 3), date(2026, 2, 6)]
    sheets = [[header, [number, "loft", *days, 100.125, "confirmed"]] for number in (1, 2)]
    fill(tmp_path, {"reservations.xlsx": xlsx(*sheets), "properties.xls": xls(cells(PROPERTIES))})
    (tmp_path / "properties.csv").unlink()
    assert printed(tmp_path) == [f"{number},{SHORT},100.1250,confirmed,," for number in (1, 2)]


def test_a_spreadsheet_past_a_limit_is_refused_before_it_is_loaded(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 3_000_000)
    with pytest.raises(nightrate.DataError, match="MAX_UNPACKED_MB"):
        read_file(tmp_path / "a.xlsx", RESERVATIONS, ReadOptions(max_unpacked_mb=2))
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "x", "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(nightrate.DataError, match="cells"):
        read_file(tmp_path / "a.xlsx", RESERVATIONS)


@pytest.mark.parametrize(
    ("start", "end", "summary", "expected"),
    [
        ("20260921", "20260924", "Reserved - Zoë Guest", "2026-09-21,2026-09-24,,confirmed"),
        ("20260921", "20260924", "Airbnb (Not available)", "2026-09-21,2026-09-24,,blocked"),
        ("20260921", "20260924", "Blocked", "2026-09-21,2026-09-24,,blocked"),
        ("20260921", "99991231", "CLOSED - Not available", "2026-09-21,2199-12-31,,blocked"),
        ("20241026T220000Z", "20241027T230000Z", "Reserved", "2024-10-27,2024-10-28,,confirmed"),
        ("20260814T230000Z", "20260817T090000Z", "Reserved", "2026-08-15,2026-08-17,,confirmed"),
    ],
)
def test_an_event_becomes_the_propertys_local_nights(tmp_path, start, end, summary, expected):
    fill(tmp_path, {"Sunny Loft airbnb (1).ics": calendar(event("guest@example.com", start, end, summary))})
    (row,) = printed(tmp_path)
    assert row.split(",", 1)[1] == f"loft,,{expected},,"
    assert "guest" not in row.lower()


@pytest.mark.parametrize(("head", "zone"), [("X-WR-TIMEZONE:Europe/Berlin\r\n", "UTC"), ("", "Europe/Berlin")])
def test_a_calendar_alone_takes_its_own_time_zone_or_the_setting(tmp_path, head, zone):
    fill(tmp_path, {"a.ics": calendar(event("1", "20260814T230000Z", "20260817T090000Z"), head=head)})
    assert read_file(tmp_path / "a.ics", RESERVATIONS, ReadOptions(timezone=zone))["check_in"][0].day == 15


@pytest.mark.parametrize(("old", "new"), [("END:VCALENDAR", ""), ("20260924", "Guest"), ("20260921", "2026")])
def test_a_damaged_calendar_is_refused_without_quoting_it(tmp_path, old, new):
    fill(tmp_path, {"loft.ics": calendar(event("1", "20260921", "20260924")).replace(old, new)})
    with pytest.raises(nightrate.DataError, match=r"loft\.ics.*again") as refusal:
        nightrate.read(tmp_path)
    assert "Guest" not in str(refusal.value)


def test_spaces_at_the_ends_of_a_calendars_lines_change_nothing(tmp_path):
    text = calendar(event("1", "20260921", "20260924", code="HMSHORT001")).replace("\r\n", " \r\n")
    assert printed(fill(tmp_path, {"loft.ics": text})) == ["HMSHORT001,loft,,2026-09-21,2026-09-24,,confirmed,,"]


def test_fetched_files_count_towards_the_required_tables(tmp_path):
    inbox = fill(tmp_path / "inbox", {"properties.csv": PROPERTIES.replace("loft", "a/b")})
    fill(tmp_path, {"a%2Fb.ics": calendar(event("1", "20260921", "20260924"))})
    assert read_inbox(inbox, extra=[tmp_path / "a%2Fb.ics"]).files[-1].rows["property_id"].tolist() == ["a/b"]


def test_a_scrapes_reviews_are_kept_for_our_own_listings_only(tmp_path):
    reviews = "listing_id,id,date,reviewer_name,comments\n77,1,2026-01-05,Zoë,Fine\n78,2,2026-01-05,Zoë,Loud\n"
    properties = PROPERTIES.replace("timezone", "listing_id").replace("Europe/Berlin", "77")
    fill(tmp_path, {"properties.csv": properties, "a.csv": AIRBNB, "2026-02-15/reviews.csv": reviews})
    assert nightrate.read(tmp_path)["reviews"][["property_id", "text"]].to_numpy().tolist() == [["loft", "Fine"]]


@settings(derandomize=True, database=None, max_examples=20, deadline=None)
@given(
    stays=st.lists(
        st.tuples(st.dates(date(2024, 1, 1), date(2027, 1, 1)), st.integers(1, 20), st.integers(100, 9_999_999)),
        min_size=1,
        max_size=5,
    ),
    spelling=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y-%m-%d", "%d %b %Y"]),
    commas=st.booleans(),
    form=st.sampled_from(list(FORMS.values())),
)
def test_any_stays_come_back_from_an_export_in_any_form(tmp_path_factory, stays, spelling, commas, form):
    text, marks = AIRBNB_HEADER, str.maketrans(",.", ".," if commas else ",.")
    for number, (day, nights, cents) in enumerate(stays):
        dates, money = f"{day:{spelling}},{day + timedelta(nights):{spelling}}", f"{cents / 100:,.2f}".translate(marks)
        text += f'HM{number},Confirmed,,,{dates},{nights},2023-12-01,loft,"{money} €"\n'
    rows = read_file(fill(tmp_path_factory.mktemp("form"), {"a": form(text)}) / "a", RESERVATIONS)
    nights, cents = (rows["check_out"] - rows["check_in"]).dt.days, (rows["amount"] * 100).round()
    assert list(zip(rows["check_in"].dt.date, nights, cents, strict=True)) == stays
