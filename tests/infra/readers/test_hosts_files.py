import tomllib
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate import DataError
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.files import read_source
from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.reading import lacks_found
from nightrate.models.core.tables import PROPERTIES as PROPERTIES_TABLE
from nightrate.models.core.tables import RESERVATIONS
from tests.exports import fill
from tests.hosts_files import FORMS, PROPERTIES, STAYS, Stay, as_stays, written
from tests.infra.readers.one_file import read_file

pytestmark = pytest.mark.slow

AIRBNB, UNKNOWN = FORMS["airbnb"], FORMS["unknown system"]


@pytest.fixture
def read(tmp_path):
    """The stays of an inbox, and all that its findings say."""

    def run(files, **options):
        inbox = read_inbox(fill(tmp_path, {"properties.csv": PROPERTIES, **files}), ReadOptions(**options))
        return as_stays(merge(inbox.files)["reservations"]), " ".join(finding.message for finding in inbox.findings)

    return run


@pytest.fixture(scope="module")
def read_one(tmp_path_factory):
    folder = fill(tmp_path_factory.mktemp("one"), {"properties.csv": PROPERTIES})
    names = Names({}, read_file(folder / "properties.csv", PROPERTIES_TABLE))

    def run(text, **options):
        (folder / "a.csv").write_text(text, encoding="utf-8")
        return read_source(folder / "a.csv", RESERVATIONS, ReadOptions(**options), "a.csv", names)

    return run


def changed(form, row, **cells):
    """One of the form's rows, with other cells."""
    header, *rows = form.grid()
    return [cells.get(title.replace(" ", "_"), cell) for title, cell in zip(header, rows[row], strict=True)]


def pasted(message):
    return tomllib.loads(message[message.index("[column_names]") :])


@pytest.mark.parametrize("name", FORMS)
def test_each_system_and_language_is_read_rightly(read_one, name):
    reading = read_one(FORMS[name].text())
    assert (reading.kind, as_stays(reading.rows)) == (FORMS[name].kind, FORMS[name].expected())
    assert [note.code for note in reading.notes] == ["columns_inferred"] * (name == "unknown system")


def test_vrbos_file_named_like_our_table_is_read_and_joins_its_payments(read):
    payments = FORMS["vrbo payments"].grid()
    payments.append(changed(FORMS["vrbo payments"], 0, Payment_Type="Pet Fee", Your_Revenue="30.00"))
    files = {"Reservations (1).csv": FORMS["vrbo reservations"].text(), "payments.csv": written(payments)}
    assert read(files)[0] == UNKNOWN.expected()


def test_a_file_whose_lines_a_spreadsheet_saved_as_single_cells_is_read(read_one):
    form = FORMS["airbnb history fr"]
    lines = form.text().splitlines()
    for header in (lines[0], written([[lines[0]]]).strip()):
        assert as_stays(read_one(f"{header}\n{written([line] for line in lines[1:])}").rows) == form.expected()


def forecast(stays):
    header, *rows = AIRBNB.grid(stays)
    paid_out = header.index("Paid out")
    return [row[:paid_out] + row[paid_out + 1 :] for row in (header, *([*row[:-1], ""] for row in rows))]


@pytest.mark.parametrize("name", ["a.csv", "z.csv"])
def test_a_payment_replaces_its_forecast(read, name):
    coming = Stay(6, "Old Mill", date(2026, 9, 1), 2, 199.0)
    planned = [STAYS[0]._replace(start=date(2026, 7, 4), nights=2, rent=180.0), STAYS[1]._replace(rent=233.0), coming]
    stays, said = read({"paid.csv": AIRBNB.text(), name: written(forecast(planned))})
    assert stays == AIRBNB.expected([*STAYS, coming])
    assert "Confirmation" not in said


def test_a_long_stay_has_its_paid_months_and_those_still_due(read):
    long = Stay(1, "Old Mill", date(2026, 5, 4), 60, 1800.0)
    header, first = forecast([long._replace(rent=1700.0)])
    second = ["06/04/2026", *first[1:-3], "0", "1750.00", ""]
    stays, said = read({"paid.csv": AIRBNB.text([long])})
    assert "fewer payments than months" in said
    stays, said = read({"upcoming.csv": written([header, first, second])})
    assert stays == AIRBNB.expected([long._replace(rent=3550.0)])
    assert "fewer payments" not in said


def refund(nights):
    money = {"Amount": f"{-90.21 * nights:.2f}", "Service_fee": f"{-2.79 * nights:.2f}", "Gross_earnings": ""}
    return changed(AIRBNB, 2, Date="05/19/2026", Type="Adjustment", Cleaning_fee="0", **money)


def test_an_adjustment_is_taken_off_and_ends_a_stay_whose_nights_were_let_again(read):
    others, next_guest = [*STAYS[:2], *STAYS[3:]], Stay(6, "Old Mill", date(2026, 5, 19), 3, 300.0)
    files = {"paid.csv": AIRBNB.text(), "later.csv": written([AIRBNB.grid()[0], refund(4)])}
    assert read(files)[0] == AIRBNB.expected([*others, STAYS[2]._replace(rent=279.0)])
    files["later.csv"] = written([*AIRBNB.grid([next_guest]), refund(4)])
    assert read(files)[0] == AIRBNB.expected([*others, STAYS[2]._replace(rent=279.0, nights=3), next_guest])


def test_a_stay_that_was_paid_back_in_full_is_cancelled_and_a_claim_for_damage_is_no_rent(read_one):
    claim = changed(AIRBNB, 0, Type="Resolution Payout", Date="05/09/2026")
    stays = as_stays(read_one(written([*AIRBNB.grid(), refund(7), claim])).rows)
    assert stays == UNKNOWN.expected([*STAYS[:2], STAYS[2]._replace(cancelled=True), STAYS[4]])


def test_stays_in_an_earlier_currency_keep_it(read_one):
    rows = read_one(written([*AIRBNB.grid(STAYS[1:]), changed(AIRBNB, 0, Currency="COP")])).rows
    assert rows["currency"].tolist() == ["EUR", "EUR", "EUR", "COP"]


@pytest.mark.parametrize("linked", [True, False])
def test_a_managers_stays_and_the_channels_count_once(read, linked):
    guesty = FORMS["guesty"].text().replace("CHANNEL RESERVATION ID", "CHANNEL RESERVATION ID" if linked else "NOTE")
    booking = FORMS["booking"].text([stay._replace(cancelled=stay.cancelled and not linked) for stay in STAYS])
    assert read({"guesty.csv": guesty, "booking.csv": booking})[0] == FORMS["guesty"].expected()


@pytest.mark.parametrize(
    ("name", "cells", "status"),
    [
        ("lodgify", {"Status": "Declined"}, None),
        ("lodgify", {"Status": "Open"}, None),
        ("lodgify", {"Type": "Enquiry"}, None),
        ("lodgify", {"Status": "Tentative"}, "blocked"),
        ("guesty", {"SOURCE": "owner-guest"}, "blocked"),
        ("guesty", {"STATUS": "reserved"}, "blocked"),
        ("guesty", {"SOURCE": "OwnerRez"}, "confirmed"),
        ("pricelabs report", {"Booking_Source": "Owner Stay"}, "blocked"),
        ("unknown system", {"Portal": "Blocked channel"}, "blocked"),
        ("booking payouts", {"Type/Transaction_type": "(Payout)"}, None),
        ("airbnb history fr", {"Statut": "Demande de réservation"}, None),
    ],
)
def test_requests_holds_and_owners_stays_are_no_sales_in_any_column(read_one, name, cells, status):
    rows = read_one(written([FORMS[name].grid()[0], changed(FORMS[name], 2, **cells)])).rows
    assert rows["status"].tolist() == [status] * bool(status)


def test_a_hold_that_a_later_file_shows_as_expired_is_gone(read):
    form = FORMS["hostaway"]
    files = {
        "1.csv": form.text(STAYS[:2]).replace("new", "hold", 1),
        "2.csv": form.text(STAYS[:1]).replace("new", "expired"),
    }
    assert read(files)[0] == form.expected(STAYS[1:2])


@pytest.mark.parametrize("word", ["Confirmation pending", "Not cancelled", "Paid deposit?", "Zugesagt"])
def test_an_unknown_status_is_named_until_a_setting_explains_it(read_one, word):
    form = FORMS["airbnb history fr"]
    text = form.text().replace("Ancien voyageur", word, 1)
    reading = read_one(text)
    assert reading.rows["status"][0] == word.lower()
    assert (
        f"'Statut' has words that are not known, so their rows are not used: '{word}' (row 2)" in reading.notes[0].text
    )
    assert as_stays(read_one(text, status_names={word: "confirmed"}).rows) == form.expected()


def test_an_unknown_type_of_row_neither_pays_nor_vanishes(read_one):
    extra = changed(AIRBNB, 0, Type="Bonus"), changed(AIRBNB, 0, Type="Bonus", Confirmation_code="HMQWERTY09")
    reading = read_one(written([*AIRBNB.grid(), *extra]))
    assert reading.rows[["amount", "status"]].iloc[[0, -1]].to_numpy().tolist() == [[285, "confirmed"], [285, "bonus"]]
    assert "'Bonus' (row 6 and 1 more)" in reading.notes[0].text
    with pytest.raises(DataError, match="'Varaus'"):
        read_one(AIRBNB.text().replace("Reservation", "Varaus"))


def test_one_common_header_and_two_dates_make_no_file_hostaways(read_one):
    text = (
        UNKNOWN.text().replace("Apartment", "Listing name").replace("Arrival,Departure", "Check-in date,Check-out date")
    )
    reading = read_one(text)
    assert (reading.kind, as_stays(reading.rows)) == (UNKNOWN.kind, UNKNOWN.expected())
    assert "'Listing name' as property_id, 'Check-in date' as check_in" in reading.notes[0].text


def test_an_unused_column_that_may_matter_is_mentioned_until_it_is_mapped(read_one):
    header, *rows = FORMS["hostaway"].grid()
    text = written(
        [[*header, "Extra", "Guest status", "Unit", "Phone"], *([*row, "€12", "x", "2B", "5550100"] for row in rows)]
    )
    (note,) = read_one(text).notes
    assert "'Extra' (money), 'Guest status' (a status), 'Unit' (a listing). " in note.text
    assert not read_one(text, column_names=dict.fromkeys(["Extra", "Guest status", "Unit"], "unused")).notes


@pytest.mark.parametrize(
    "text",
    [
        UNKNOWN.text().replace("Arrival,Departure", "Saapuu,Lähtee").replace("Apartment", "Kohde"),
        FORMS["booking"].text().replace("Check-in", "Day one"),
    ],
    ids=["an unknown layout", "a known layout"],
)
def test_unknown_headers_are_read_by_their_values(read_one, text):
    assert as_stays(read_one(text).rows) == UNKNOWN.expected()


def test_a_refusal_gives_a_mapping_that_works(read_one):
    text = UNKNOWN._replace(header=UNKNOWN.header + ",Revenue", row=UNKNOWN.row + ",{net}").text()
    with pytest.raises(DataError) as refusal:
        read_one(text)
    assert as_stays(read_one(text, **pasted(str(refusal.value))).rows) == UNKNOWN.expected()
    assert "Ann Guest" not in str(refusal.value)


def test_a_nights_price_is_not_taken_for_a_stays(read_one):
    stays = [Stay(n, "Old Mill", date(2026, 5, 13) + timedelta(9 * n), n, 100.0 * n) for n in range(1, 7)]
    text = UNKNOWN._replace(header="Unit,Arrival,Departure,Price", row="{listing},{start},{end},100").text(stays)
    with pytest.raises(DataError, match="price of a night") as refusal:
        read_one(text)
    assert as_stays(read_one(text, **pasted(str(refusal.value))).rows) == UNKNOWN.expected(stays)


def test_the_units_of_one_booking_stay_apart(read_one):
    stays = [STAYS[0], STAYS[0]._replace(listing="Hay Barn")]
    assert read_one(UNKNOWN.text(stays)).rows["reservation_id"].tolist() == ["B1", "B1-2"]


def test_a_list_of_seasons_is_not_read_and_a_file_in_an_unknown_language_is_not_passed_over(read):
    seasons = "Listing,From,To,Price\nOld Mill,2026-07-01,2026-08-31,150\n"
    finnish = UNKNOWN._replace(header="Kohde,Saapuu,Lähtee,Hinta", row="{listing},{start},{end},{rent}", words=("",))
    stays, said = read({"airbnb.csv": AIRBNB.text(STAYS[:1]), "seasons.csv": seasons, "varaukset.csv": finnish.text()})
    assert stays == AIRBNB.expected(STAYS[:1])
    assert "seasons.csv: It is not read" in said
    assert (
        pasted(said)["column_names"].items() >= {"Saapuu": "check_in", "Lähtee": "check_out", "Hinta": "gross"}.items()
    )


@st.composite
def mishaps(draw):
    """A layout's rows in any order of columns, with one column renamed, dropped, or given a word that is not known."""
    form = FORMS[draw(st.sampled_from(list(FORMS)))]
    grid, what = form.grid(), draw(st.sampled_from(["rename", "drop", "word"]))
    at = form.row.split(",").index("{status}") if what == "word" else draw(st.integers(0, len(grid[0]) - 1))
    title = grid[0][at]
    if what == "word":
        grid[draw(st.integers(1, len(grid) - 1))][at] = draw(
            st.sampled_from(["Quux", "Reconfirm?", "Uncancelled", "17"])
        )
    elif what == "rename":
        grid[0][at] = draw(st.sampled_from(["Column 9", f"{title} (old)", f"My {title}"]))
    order = [n for n in draw(st.permutations(range(len(grid[0])))) if what != "drop" or n != at]
    return form, written([[row[n] for n in order] for row in grid]), title, grid[0][at]


def check_mishap(read_one, form, text, old, new):
    try:
        reading = read_one(text)
        right = as_stays(reading.rows) == form.expected()
        said = " ".join(finding.message for finding in lacks_found({"a.csv": reading}))
    except DataError as error:
        right, said = False, str(error)
    names = {old, new}
    if old == new:  # a column that is gone can only be named as its layout has it in English
        english = next(other for other in FORMS.values() if other.row == form.row).header.split(",")
        names |= {english[form.header.split(",").index(old)], *GONE.get(old, ())}
    assert right or any(name in said for name in names), (old, new, said)


# What a message calls a dropped column, where its file's own word for it cannot be known.
GONE = {
    **dict.fromkeys(["Statut", "ステータス", "Booking status"], ("'Status'", "'status'")),
    **dict.fromkeys(["Date de début", "開始日", "Arrival"], ("'Start date'", "'Check-in'", "check_in")),
    **dict.fromkeys(["Annonce", "リスティング", "Property name"], ("'Listing'", "'Unit type'")),
    **dict.fromkeys(["Apartment", "Listing name"], ("'property_id'",)),
    **dict.fromkeys(["Revenus", "収入", "Final amount", "Total price"], ("no prices",)),
    "Departure": ("'Check-out'", "check_out"),
    "Cleaning fee": ("may include cleaning",),
}


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(mishap=mishaps())
def test_a_changed_column_is_read_rightly_or_named(read_one, mishap):
    check_mishap(read_one, *mishap)


def test_a_column_of_money_is_known_in_a_spreadsheets_exponent_form(read_one):
    text = UNKNOWN.text(STAYS[:1]).replace("320.00", "3.2E+02")
    assert as_stays(read_one(text).rows) == UNKNOWN.expected(STAYS[:1])
