import numpy as np
import pytest

from nightrate.models.core.days import to_day
from tests.logs import AS_OF, calibrated, day, flat, log, priced, stay

TODAY, A = to_day(AS_OF), np.array([0])


def finished(tables):
    history = calibrated(tables).log
    return [
        units[:, : history.span.finished].sum(axis=1).tolist() for units in (history.books.sold, history.books.on_sale)
    ]


def test_a_blocked_night_is_not_an_unsold_night():
    assert finished(log([stay(-10, nights=2), stay(-6, nights=3, status="blocked")])) == [[2], [7]]


def test_nights_before_a_property_opened_are_not_unsold():
    assert finished(log([stay(-30), stay(-5, flat="b")], [flat(), flat("b"), flat("c")])) == [[1, 1, 0], [30, 5, 0]]


def test_nights_after_the_log_has_ended_are_not_unsold():
    assert finished(log([stay(-300, nights=10, lead=60)])) == [[10], [10]]


@pytest.mark.parametrize(("morning", "left"), [(-20, 2), (-19, 1), (-8, 1), (-7, 2)])
def test_a_booking_and_its_cancellation_show_on_the_next_morning(morning, left):
    books = calibrated(log([stay(5, lead=25, status="cancelled", cancelled=-8)], [flat(rooms=2)])).log.books
    assert books.units_left(A, np.array([TODAY + 5]), TODAY + morning) == left


def test_a_gap_is_read_as_it_stood_when_the_price_was_set():
    sold = calibrated(log([stay(-10, lead=30), stay(-8, lead=20), stay(-9, lead=5), stay(-7, lead=60)])).sold
    assert (sold[sold["gap"]]["night"] - TODAY).tolist() == [-9]


def test_sold_and_blocked_nights_are_priced_but_not_available():
    prices = priced(
        log([stay(1, nights=2), stay(4, status="blocked"), stay(6, status="cancelled", cancelled=-1)]), horizon=7
    )
    assert prices[~prices["available"]]["stay_date"].tolist() == [day(1), day(2), day(4)]
    assert prices["day_signal"][3] == pytest.approx(0.9 * prices["day_signal"][5], abs=0.01)
