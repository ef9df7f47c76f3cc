"""Files of no known layout: read rightly, or refused with a mapping under which they are."""

import random
import re
import tomllib
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nightrate
from nightrate.infra.readers.inbox import read_alone, read_inbox
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.reading import lacks_found
from nightrate.models.core.tables import RESERVATIONS
from tests.exports import EARNINGS, fill
from tests.hosts_files import written

pytestmark = pytest.mark.slow

CASES = Path(__file__).parents[4] / "shared" / "cases"
CASE_NAMES = """airbnb-payout-pending booking-created-date booking-ja booking-multi-property cloudbeds-two-rooms
hint-booking-date-as-arrival hint-nightly-as-total lighthouse-nl sheet-with-footnote""".split()  # noqa: SIM905


def properties(*ids):
    return "property_id,cluster_id,rooms,currency,min_price,max_price\n" + "".join(
        f"{one},town,1,EUR,40,900\n" for one in ids
    )


def offered(message):
    return tomllib.loads(message[message.index("\n[") :])


def read(folder, name="reservations.csv", **options):
    """The file's rows, and all that is said about them."""
    reading = read_alone(folder / name, RESERVATIONS, ReadOptions(**options))
    return reading.rows, " ".join(finding.message for finding in lacks_found({name: reading}))


def spelt(rows, columns):
    rows = rows.assign(amount=rows["amount"].astype(float).round(2).mask(rows["status"] == "cancelled"))
    return sorted(map(tuple, rows[list(columns)].astype("str").fillna("").to_numpy()))


@pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases is not there")
@pytest.mark.parametrize("listed", [True, False], ids=["with properties", "alone"])
@pytest.mark.parametrize("case", CASE_NAMES)
def test_each_reported_case_has_its_right_values(tmp_path, case, listed):
    expected = pd.read_csv(CASES / case / "expected.csv", dtype="str")
    (file,) = (path for path in (CASES / case).iterdir() if path.name != "expected.csv")
    ids = expected["property_id"].unique() if listed else ["zz"]
    rows = nightrate.read(fill(tmp_path, {file.name: file.read_bytes(), "properties.csv": properties(*ids)}))
    assert spelt(rows["reservations"], expected) == spelt(expected, expected)
    said = read(tmp_path, file.name)[1]
    assert ("not the rent alone" in said) == (case == "sheet-with-footnote")
    assert ("no booking dates" in said) == (case in ("sheet-with-footnote", "hint-nightly-as-total"))


def clean_log(seed, stays, listings):
    """Listings with their own levels and seasons, whose stays follow one another."""
    draw, rows = random.Random(seed), []
    names = draw.choice([["Heron Loft", "Old Mill", "Hay Barn", "Casa Azul"], ["a", "b", "c", "d"]])[:listings]
    free, level = dict.fromkeys(names, date(2025, 1, 3)), {name: draw.uniform(60, 300) for name in names}
    for number in range(stays):
        name, nights = draw.choice(names), draw.choice([1, 2, 2, 3, 3, 4, 5, 7, 10])
        start = free[name] + timedelta(draw.choice([0, 0, 1, 2, 6]))
        booked, cancelled = start - timedelta(int(draw.expovariate(1 / 30))), draw.random() < 0.15
        free[name] = free[name] if cancelled else start + timedelta(nights)
        rate = round(level[name] * draw.lognormvariate(0, 0.2), 2)
        rows.append(
            {
                "reservation_id": f"R{4000 + number}",
                "property_id": name,
                "booked_on": booked,
                "check_in": start,
                "check_out": start + timedelta(nights),
                "amount": round(rate * nights, 2),
                "status": "cancelled" if cancelled else "confirmed",
                "cancelled_on": booked + (start - booked) / 2 if cancelled else None,
                "nights": nights,
                "rate": rate,
                "guests": draw.randint(1, 5),
                "channel": draw.choice(["Airbnb", "Booking.com", "Direct"]),
                "guest": f"Guest {draw.choice('ABCDEFGH')}{draw.randrange(999)} Lee",
                "fee": round(rate * nights * 0.15, 2),
            }
        )
    return pd.DataFrame(rows)


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_a_clean_log_under_meaningless_headers_is_read_rightly_or_its_refusal_maps_it(tmp_path_factory, seed):
    check_meaningless(tmp_path_factory.mktemp("log"), seed)


def check_meaningless(folder, seed):
    draw = random.Random(seed)
    log = clean_log(seed, draw.choice([20, 60, 200]), draw.randint(1, 4))
    columns = ["property_id", "booked_on", "check_in", "status", draw.choice(["amount", "amount", "rate"])]
    columns += draw.choice(
        [["check_out"], ["check_out"], ["check_out", "nights"]] + [["nights"]] * ("amount" in columns)
    )
    columns += draw.sample(["reservation_id", "cancelled_on", "guests", "channel", "guest"], draw.randint(0, 5))
    columns += ["fee"] * ("amount" in columns and draw.random() < 0.3)
    draw.shuffle(columns)
    form = draw.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y"])
    cells = log[columns].map(lambda cell: f"{cell:{form}}" if isinstance(cell, date) else cell)
    text = cells.to_csv(index=False, header=[f"k{draw.randrange(99)}x{at}" for at in range(len(columns))])
    ids = log["property_id"].unique() if draw.random() < 0.5 else ["other", "another"]
    fill(folder, {"reservations.csv": text, "properties.csv": properties(*ids)})
    try:
        rows, was_refused = read(folder)[0], False
    except nightrate.DataError as refusal:
        assert "Lee" not in str(refusal)
        rows, was_refused = read(folder, **offered(str(refusal)))[0], True
    compared = [name for name in RESERVATIONS.names if name in {*columns, "check_out", "amount"}]
    assert spelt(rows, compared) == spelt(log, compared), columns
    return was_refused


LOG = clean_log(7, 40, 2)
STAYS = LOG[LOG["status"] == "confirmed"]
COMPARED = ["property_id", "check_in", "check_out", "amount", "status"]


def sheet(rows=LOG, **headers):
    """The log's columns, or values made from it, under these headers."""
    cells = {title: rows[one] if isinstance(one, str) else one for title, one in headers.items()}
    return pd.DataFrame(cells, rows.index).to_csv(index=False)


DATES = {"Flat": "property_id", "Arrival": "check_in", "Departure": "check_out", "Status": "status"}
SHEETS = {
    "price, cleaning and total": sheet(**DATES, Price="amount", Cleaning=[35] * 40, Total=LOG["amount"] + 35),
    "rate and total": sheet(**DATES, Rate="rate", Total="amount", Commission="fee", Guests="guests"),
    "a bare rate": sheet(**DATES, Rate="rate"),
    "total guests and tax": sheet(**DATES, **{"Total guests": "guests", "Total incl. tax": "amount", "Tax": "fee"}),
    "lead time": sheet(
        a="booked_on",
        b=[(start - booked).days for start, booked in zip(LOG["check_in"], LOG["booked_on"], strict=True)],
        c="check_in",
        d="check_out",
        e="amount",
        f="property_id",
        g="status",
    ),
    "a payout date": sheet(
        Kohde="property_id",
        Saapuu="check_in",
        Lähtee="check_out",
        Maksettu=LOG["check_in"] + timedelta(1),
        Yöt="nights",
        Hinta="amount",
        Tila=LOG["status"].map({"confirmed": "Vahvistettu", "cancelled": "Peruttu"}),
    ),
    "total paid": sheet(**DATES, **{"Total paid": "amount"}),
    "a date of last change, told from the departure by rate and total": sheet(
        a="property_id",
        b="check_in",
        c=LOG["check_out"] + timedelta(1),
        d="check_out",
        e="rate",
        f="amount",
        g="status",
    ),
    "only exceptions marked": sheet(**DATES | {"Status": LOG["status"].replace("confirmed", "")}, Total="amount"),
    "two dates in a cell": sheet(
        Flat="property_id",
        When=LOG["check_in"].astype("str") + " to " + LOG["check_out"].astype("str"),
        Status="status",
        Total="amount",
    ),
    "a last night": sheet(
        Flat="property_id",
        From="check_in",
        To=LOG["check_out"] - timedelta(1),
        Nights="nights",
        Status="status",
        Total="amount",
    ),
    "units and footnotes": sheet(**DATES, Total="amount").replace("Total\n", "Total\n,dd/mm/yyyy,dd/mm/yyyy,,EUR\n")
    + "\nAll amounts include VAT, unless noted\n* Updated in 2026\n",
    "no header row": sheet(**DATES, Booked="booked_on", Total="amount").partition("\n")[2],
    "weekdays, a unit and nights in words": sheet(
        Flat="property_id",
        Du=LOG["check_in"].map("lun. {:%d/%m/%Y}".format),
        Nuits=LOG["nights"].astype("str") + " nuits",
        Status="status",
        Total=LOG["amount"].astype("str") + " TL",
    ),
    "Korean": sheet(
        숙소="property_id",
        체크인=LOG["check_in"].map("{:%Y년 %m월 %d일}".format),
        체크아웃=LOG["check_out"].map("{:%Y/%m/%d}(월)".format),
        금액=LOG["amount"].astype("str") + "원",
        상태=LOG["status"].map({"confirmed": "확정", "cancelled": "취소"}),
    ),
    "a spreadsheet's day numbers": sheet(
        Flat="property_id",
        **{title: [(day - date(1899, 12, 30)).days for day in LOG[title[::-1]]] for title in ("ni_kcehc", "tuo_kcehc")},
        Nights="nights",
        Status="status",
        Total="amount",
    ),
    "a payout that is the rent less a commission": sheet(
        **DATES, Limpeza=[35] * 40, Total=LOG["amount"] + 35, Comissão="fee", Resto=LOG["amount"] - LOG["fee"]
    ),
    "rooms by name": sheet(Camere="property_id", **dict(list(DATES.items())[1:]), Total="amount"),
    "own table with units": LOG[RESERVATIONS.names[:7]].to_csv(index=False).replace("\n", "\n,,day,day,day,EUR,\n", 1),
    "months in Polish": sheet(**DATES, Total="amount").replace("2025-01-", "2025 stycznia "),
}


@pytest.mark.parametrize("name", SHEETS)
def test_a_hosts_own_sheet_is_read_by_its_values(tmp_path, name):
    fill(tmp_path, {"reservations.csv": SHEETS[name], "properties.csv": properties(*LOG["property_id"].unique())})
    rows, said = read(tmp_path)
    assert spelt(rows, COMPARED) == spelt(LOG, COMPARED)
    assert "Maksettu' as" not in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sheet(**DATES, Total="rate"), "price of a night"),
        (sheet(**DATES, **{"Price per night": "amount"}), "price of the whole stay"),
        (sheet(**DATES | {"Arrival": "check_out", "Departure": "check_in"}, Total="amount"), "another reading"),
    ],
    ids=["a rate called total", "a total called rate", "swapped dates"],
)
def test_where_header_and_values_disagree_the_values_mapping_is_offered(tmp_path, text, cause):
    with pytest.raises(nightrate.DataError, match=cause) as refusal:
        read(fill(tmp_path, {"reservations.csv": text}))
    assert spelt(read(tmp_path, **offered(str(refusal.value)))[0], COMPARED) == spelt(LOG, COMPARED)


@pytest.mark.parametrize("cancelled", ["Atšaukta", "Cancelled"])
def test_a_status_in_unknown_words_is_found_by_the_clashes_and_asked_about(tmp_path, cancelled):
    log = clean_log(5, 80, 2)
    words = log["status"].map({"confirmed": "Patvirtinta", "cancelled": cancelled})
    text = sheet(log, Flat="property_id", Arrival="check_in", Departure="check_out", Total="amount", Būsena=words)
    assert "'Būsena' has words that are not known" in read(fill(tmp_path, {"reservations.csv": text}))[1]
    rows = read(tmp_path, status_names={"Patvirtinta": "confirmed", cancelled: "cancelled"})[0]
    assert spelt(rows, COMPARED) == spelt(log, COMPARED)


def test_a_booking_date_is_never_offered_as_the_arrival(tmp_path):
    text = sheet(Flat="property_id", Booked="booked_on", When=["soon"] * 40, Nights="nights", Total="amount")
    with pytest.raises(nightrate.DataError, match="no column that can be read as check_in"):
        read(fill(tmp_path, {"reservations.csv": text}))


def test_a_comma_in_a_name_is_no_second_room_and_a_phone_number_or_a_name_no_code(tmp_path):
    rows = STAYS.assign(property_id=STAYS["property_id"] + ", Lisbon")
    text = sheet(
        rows, **DATES, Total="amount", Kontakt=[5550100123 + 7919 * n for n in range(len(rows))], Buchung="guest"
    )
    found = read(fill(tmp_path, {"reservations.csv": text}))[0]
    assert spelt(found, COMPARED) == spelt(rows, COMPARED) and not re.search("55501|Lee", found.to_csv())


OWN = "Date,Nights,Listing,Amount\n2026-06-05,2,loft,200\n"
MAPPING = {"Date": "check_in", "Nights": "nights", "Listing": "property_id", "Amount": "amount"}


@pytest.mark.parametrize("setting", [{"layouts": {"mine": MAPPING}}, {"column_names": MAPPING}], ids=["layout", "all"])
def test_a_sheets_mapping_leaves_airbnbs_file_alone(tmp_path, setting):
    before = nightrate.read(fill(tmp_path, {"airbnb.csv": EARNINGS}))["reservations"]
    after = nightrate.read(fill(tmp_path, {"mine.csv": OWN}), **setting)["reservations"]
    own = after["check_in"] == "2026-06-05"
    assert after[own]["amount"].tolist() == [200]
    assert spelt(after[~own], RESERVATIONS.names) == spelt(before, RESERVATIONS.names)
    said = " ".join(finding.message for finding in read_inbox(tmp_path, ReadOptions(**setting)).findings)
    assert ("maps 'Date' to check_in, which is not applied here" in said) == ("column_names" in setting)


def test_a_layout_holds_for_its_own_headers_only_and_may_correct_a_known_one(tmp_path):
    header = EARNINGS.partition("\n")[0].split(",")
    net = dict.fromkeys(header, "unused") | {"Type": "row_type", "Start date": "check_in", "End date": "check_out"}
    other = written([["Date", "Arrival", "Nights", "Listing", "Amount"], ["2026-01-02", "2026-07-01", 3, "loft", 300]])
    fill(tmp_path, {"airbnb.csv": EARNINGS, "reservations.csv": other})
    layouts = {"mine": MAPPING, "airbnb": net | {"Confirmation code": "reservation_id", "Amount": "amount"}}
    assert read(tmp_path, layouts=layouts)[0]["check_in"].tolist() == [pd.Timestamp("2026-07-01")]
    assert read(tmp_path, "airbnb.csv", layouts=layouts)[0]["amount"].tolist() == [3443.5, 358]


def test_an_ignored_listing_leaves_no_rows_and_a_merged_one_takes_its_new_id(tmp_path):
    text = LOG[RESERVATIONS.names[:7]].to_csv(index=False)
    first, second = LOG["property_id"].unique()
    fill(tmp_path, {"reservations.csv": text})
    rows = nightrate.read(tmp_path, ignored_listings=[first], listing_names={second: "loft"})["reservations"]
    assert rows["property_id"].tolist() == ["loft"] * (LOG["property_id"] == second).sum()
