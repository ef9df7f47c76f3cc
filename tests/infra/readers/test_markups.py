import pandas as pd

from nightrate.infra.readers.inbox import without_markups
from nightrate.infra.readers.options import ExportOptions
from nightrate.models.rules.rounding import marked_up
from tests.logs import day, listed, stay

EXPORTS = {
    "now": ExportOptions(markup=0.25, files="Booking-*", since=day(-10).date()),
    "before": ExportOptions(markup=0.2, files="booking-*", since=day(-20).date()),
}


def test_a_mark_up_keeps_the_currencys_smallest_unit():
    prices = marked_up(pd.Series([99.0, 1230, 12.345, None]), pd.Series(["EUR", "JPY", "KWD", None]), 0.156)
    assert prices.fillna(0).tolist() == [114.44, 1422, 14.271, 0]


def test_a_booking_loses_the_mark_up_that_held_when_it_was_made():
    stays = pd.DataFrame([stay(0, rate=120, lead=lead) for lead in (21, 20, 10)])
    for file, amounts in {"channels/booking-2025.csv": [120, 100, 96], "airbnb.csv": [120] * 3}.items():
        assert without_markups(stays, "reservations", file, EXPORTS)["amount"].tolist() == amounts


def test_a_channels_calendar_prices_lose_it_too():
    rates = pd.DataFrame([listed(5, 125, on=-1)])
    assert without_markups(rates, "rates", "booking-rates.csv", EXPORTS)["price"].tolist() == [100]
