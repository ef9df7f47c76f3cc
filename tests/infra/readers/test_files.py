import gzip
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from nightrate.infra.readers.inbox import read_alone
from nightrate.infra.readers.options import ReadOptions
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import (
    COMPETITORS,
    DTYPES,
    MARKET,
    PROPERTIES,
    PROVENANCE,
    RATES,
    RESERVATIONS,
    REVIEWS,
)
from tests.infra.readers.one_file import read_file

pytestmark = pytest.mark.slow

HEADER = "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
ROWS = (
    "007,Café,2026-01-05,2026-02-03,2026-02-06,1234.5,confirmed\n"
    "NA,loft,2026-01-15,2026-03-14,2026-03-20,880,cancelled\n"
    "1234567890123456789,loft,2026-02-01,2026-04-01,2026-04-02,95.25,blocked\n"
)
CLEAN = HEADER + ROWS


@pytest.fixture
def read(tmp_path):
    def read(content, table=RESERVATIONS, name="file.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(tmp_path / name, table, ReadOptions(**options))

    return read


def stays(*dates):
    return HEADER + "".join(f"R{n},a,{spelt},100,confirmed\n" for n, spelt in enumerate(dates))


def amounts(*spelt):
    rows = (f"R{n};a;2026-01-05;2026-02-03;2026-02-06;{amount};confirmed\n" for n, amount in enumerate(spelt))
    return HEADER.replace(",", ";") + "".join(rows)


def test_a_clean_file_has_every_column_in_its_type(read):
    rows = read(CLEAN)
    assert list(rows) == [*RESERVATIONS.names, *PROVENANCE]
    assert all(rows[column.name].dtype == DTYPES[column.kind] for column in RESERVATIONS.columns)
    assert rows["reservation_id"].tolist() == ["007", "NA", "1234567890123456789"]
    assert rows["amount"].tolist() == [1234.5, 880, 95.25]
    assert rows["source_row"].tolist() == [2, 3, 4]
    assert rows["unreadable"].isna().all()


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "headers": HEADER.upper().replace("_", " ") + ROWS,
    "spaces": CLEAN.replace(",", " , ").replace("loft", '"loft"'),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "title": "Bookings, spring\n\n" + CLEAN,
    "totals": CLEAN + "Total,,,,,2209.75,\n",
    "short totals": CLEAN + "Total,2209.75",
    "unlabelled totals": CLEAN + ",,,,,2209.75,\n",
    "joined files": CLEAN.replace("NA,", HEADER + "NA,"),
    "trailing delimiters": HEADER + ROWS.replace("\n", ",\n"),
    "one trailing delimiter": CLEAN.replace("blocked", "blocked,"),
    "statuses": CLEAN.replace("cancelled", " Canceled").replace("confirmed", "CONFIRMED"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "padding": CLEAN.replace("loft", "loft\0\0"),
    "guarded id": CLEAN.replace("007", '="007"'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]).drop(columns="source_row"), read(CLEAN).drop(columns="source_row"))


@pytest.mark.parametrize(("text", "encoding"), [("Квартира", "cp1251"), ("Łódź", "cp1250")])
def test_the_encoding_setting_names_a_code_page(read, text, encoding):
    assert read(CLEAN.replace("Café", text).encode(encoding), encoding=encoding)["property_id"][0] == text


@pytest.mark.parametrize(
    "spelt",
    [
        *("2026/3/14", "20260314", "14.03.2026", "3/14/26", "14-Mar-26", "March 14th, 2026", "Sat, 14 Mar 2026"),
        *("14. März 2026", "14 de marzo de 2026", "2026-03-14T23:30:00-08:00", "3/14/2026 11:30 PM", "46095.9"),
    ],
)
def test_date_spellings(read, spelt):
    assert read(f'property_id,date,text\na,"{spelt}",fine\n', REVIEWS)["date"][0] == pd.Timestamp("2026-03-14")


@pytest.mark.parametrize("spelt", ["31/31/2026", "2026-02-30", "March 2026", "14", "14/03", "9999-12-31", "soon"])
def test_what_is_not_a_whole_date_is_never_completed(read, spelt):
    rows = read(CLEAN.replace("2026-03-14", spelt))
    assert pd.isna(rows["check_in"][1])
    assert rows["unreadable"][1] == f"check_in is {spelt!r}, which is not a date"


@pytest.mark.parametrize(
    ("dates", "check_in"),
    [
        (["01/01/2026,03/04/2026,13/04/2026"], "2026-04-03"),
        (["01/01/2026,03/04/2026,03/13/2026"], "2026-03-04"),
        (["01/01/2026,12/03/2026,02/04/2026"], "2026-03-12"),
        ([f"01/01/2026,0{month}/04/2026,0{month}/08/2026" for month in (3, 5, 6)], "2026-03-04"),
        (["26-01-05,26-03-04,26-03-20"], "2026-03-04"),
        (["05-01-26,04-03-26,20-03-26"], "2026-03-04"),
        (["26/03/25,26/03/26,27/03/26"], "2026-03-26"),
    ],
)
def test_day_and_month_are_settled_from_the_whole_file(read, dates, check_in):
    assert read(stays(*dates))["check_in"][0] == pd.Timestamp(check_in)


def test_dates_that_could_be_either_need_the_setting(read):
    file = stays("01/01/2026,03/04/2026,04/04/2026")
    with pytest.raises(DataError, match=r"row 2: check_in is '03/04/2026'.*NIGHTRATE_DATE_ORDER"):
        read(file)
    assert read(file, date_order="dmy")["check_in"][0] == pd.Timestamp("2026-04-03")
    assert read(file, date_order="mdy")["check_in"][0] == pd.Timestamp("2026-03-04")


def test_dates_that_contradict_each_other_or_the_setting_are_refused(read):
    with pytest.raises(DataError, match="mixes"):
        read(stays("01/01/2026,13/04/2026,15/04/2026", "01/01/2026,04/13/2026,04/15/2026"))
    with pytest.raises(DataError, match="does not fit"):
        read(stays("01/01/2026,03/04/2026,15/04/2026"), date_order="mdy")


@pytest.mark.parametrize(
    ("spelt", "amount", "currency"),
    [
        ("€1,596.88", 1596.88, "EUR"),
        ("1.596,88 €", 1596.88, "EUR"),
        ("1\u202f596,88", 1596.88, ""),
        ("CHF 1'596.-", 1596, "CHF"),
        ("126.6314 eur", 126.6314, "EUR"),
        ("₹1,23,456.50", 123456.5, "INR"),
        ("$900", 900, ""),
        ("RWF 150000", 150000, "RWF"),
        ("¥36,000", 36000, ""),
        ("(£12.50)", -12.5, "GBP"),
        ("−12,5", -12.5, ""),
        ("1.5E+03", 1500, ""),
    ],
)
def test_money_spellings(read, spelt, amount, currency):
    rows = read(amounts(spelt))
    assert (rows["amount"][0], rows["currency"].fillna("")[0]) == (amount, currency)


@pytest.mark.parametrize("spelt", ["inf", "1e999", "12 nights", "1,2,3", "100-200", "5k", "12%", "#REF!"])
def test_what_is_not_an_amount_is_left_empty_and_noted(read, spelt):
    rows = read(amounts(spelt, "1", "2"))
    assert pd.isna(rows["amount"][0])
    assert spelt in rows["unreadable"][0]


def test_the_decimal_mark_comes_from_other_cells_or_from_the_setting(read):
    assert read(amounts("1.234", "99,50"))["amount"][0] == 1234
    assert read(amounts("1.234", "99.50"))["amount"][0] == 1.234
    assert read(amounts("1.234", "99"), decimal_mark=",")["amount"][0] == 1234
    with pytest.raises(DataError, match=r"row 2: amount is '1.234'.*NIGHTRATE_DECIMAL_MARK"):
        read(amounts("1.234", "99"))


def test_a_share_is_never_thousands(read):
    file = "cluster_id;observed_on;stay_date;occupancy;rate\n"
    file += "a;2026-01-01;2026-01-02;1,000;\na;2026-01-01;2026-01-03;75%;n/a\n"
    assert read(file, MARKET)["occupancy"].tolist() == [1, 0.75]


def test_an_amount_in_another_currency_than_its_row_says_is_noted(read):
    rows = read(HEADER.replace("\n", ",currency\n") + "R,a,2026-01-05,2026-02-03,2026-02-06,£5,confirmed,eur\n")
    assert rows["unreadable"][0] == "amount is in GBP, but currency is EUR"


def test_ids_that_passed_through_floats_are_whole_again(read):
    assert read("property_id,date,text\n22.0,2026-01-01,1.0\n", REVIEWS).loc[0, ["property_id", "text"]].tolist() == [
        "22",
        "1.0",
    ]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Cabaña España", "Città Alta"], "cp1252"),
        (["Gdańsk Śródmieście", "Łódź"], "cp1250"),
        (["Beşiktaş Dairesi", "Kadıköy"], "cp1254"),  # noqa: RUF001
        (["Квартира", "Дом"], "cp1251"),
        (["京都の町家", "さくら荘"], "cp932"),
    ],
)
def test_a_code_page_is_detected_and_noted(tmp_path, names, encoding):
    (tmp_path / "a.csv").write_bytes(CLEAN.replace("Café", names[0]).replace("loft", names[1]).encode(encoding))
    reading = read_alone(tmp_path / "a.csv", RESERVATIONS, ReadOptions())
    assert reading.rows["property_id"].unique().tolist() == names
    assert [note.code for note in reading.notes] == ["encoding_guessed"]


def test_an_id_that_a_spreadsheet_rounded_is_unreadable(read):
    assert "rounded" in read(CLEAN.replace("007", "1.23457E+18"))["unreadable"][0]


def test_a_ragged_row_is_noted_and_its_cells_are_not_shifted(read):
    rows = read(CLEAN.replace("1234.5", "1,234.5"))
    assert rows["unreadable"][0] == "the row has 8 cells, but the header has 7"
    assert rows["amount"].fillna(-1).tolist() == [-1, 880, 95.25]


def test_a_row_that_lost_a_cell_does_not_shift_into_optional_columns(read):
    file = "property_id,cluster_id,rooms,currency,min_price,max_price,base_price,bedrooms\n"
    rows = read(file + "a,c,1,EUR,40,400,90,2\nb,c,1,EUR,40,400,90,2\nc,c,1,EUR,40,90,2\n", PROPERTIES)
    assert rows["unreadable"].notna().tolist() == [False, False, True]


def test_rows_are_numbered_as_in_an_editor(read):
    rows = read('Reviews\nproperty_id,date,text\n\na,2026-01-01,"two\nlines"\nb,2026-01-02,one\n', REVIEWS)
    assert rows["source_row"].tolist() == [4, 6]
    assert rows["text"].tolist() == ["two\nlines", "one"]


def test_guests_names_are_dropped(read):
    rows = read("guest," + HEADER + "".join(f"Ann Lee,{row}\n" for row in ROWS.splitlines()) + "Lee, Ann," + ROWS[:60])
    assert "Ann" not in rows.to_csv()


@pytest.mark.parametrize("header", [HEADER, HEADER.rstrip()])
def test_a_header_alone_is_a_table_without_rows(read, header):
    pd.testing.assert_frame_equal(read(header), read(CLEAN).iloc[:0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04", "Save it as CSV"),
        (b"PAR1 and no more", "cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
        (CLEAN[:-25], "middle of row 4"),
        (CLEAN.replace("NA,", '"NA,'), "row 3: a quotation mark"),
        (CLEAN.replace("amount", "ammount"), r"lacks the column amount \(rename 'ammount'"),
        (CLEAN.replace("status", "status,Amount"), "amount twice"),
        (CLEAN.replace("2026-01", "x"), "2 of 3 rows cannot be read. In row 2, booked_on"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_file_that_cannot_be_used_is_refused_by_name(read, content, message):
    with pytest.raises(DataError, match=rf"file\.csv.*{message}"):
        read(content)


def test_files_past_a_limit_are_refused(read):
    with pytest.raises(DataError, match="NIGHTRATE_MAX_ROWS"):
        read(CLEAN, max_rows=2)
    with pytest.raises(DataError, match="NIGHTRATE_MAX_FILE_MB"):
        read(CLEAN + ROWS * 6000, max_file_mb=1)
    with pytest.raises(DataError, match="NIGHTRATE_MAX_UNPACKED_MB"):
        read(gzip.compress((CLEAN + ROWS * 6000).encode()), max_unpacked_mb=1)


def test_parquet_types_become_the_tables_own(tmp_path):
    late = pd.Timestamp("2026-03-14 23:30", tz="America/Los_Angeles")
    columns = {
        "cluster_id": [7.0, 8.0],
        "listing_id": [1234567890123456789, None],
        "observed_on": [late, late],
        "stay_date": [date(2026, 4, 1), None],
        "price": [Decimal("1.234"), None],
        "available": [True, None],
    }
    parquet.write_table(pa.table(columns), tmp_path / "c.parquet")
    rows = read_file(tmp_path / "c.parquet", COMPETITORS)
    days = pd.to_datetime(["2026-03-14", "2026-04-01"])
    assert rows.loc[0, COMPETITORS.names].tolist() == ["7", "1234567890123456789", *days, 1.234, 1]
    assert rows["unreadable"].isna().all()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"rates\.csv cannot be opened"):
        read_file(tmp_path / "rates.csv", RATES)
