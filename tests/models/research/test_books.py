import numpy as np

from nightrate.models.research.simulation.guests import NEVER, Guests
from nightrate.models.research.simulation.history import ReservationBook

PRICES = np.array([[100.0, 100, 100, 120, 150, 100, 100, 100]])


def served(*guests, rooms=1, days=4):
    """Each guest is (day, check_in, nights, limit, cancels)."""
    day, check_in, nights, limit, cancels = np.array(guests).T
    books = ReservationBook(
        Guests(day, np.zeros_like(day), check_in, nights, limit, cancels), np.full(PRICES.shape, rooms)
    )
    books.trade(PRICES, 0, days)
    return books


def test_a_guest_books_when_the_total_is_within_the_limit():
    books = served((0, 3, 2, 269, NEVER), (0, 3, 2, 270, NEVER))
    np.testing.assert_array_equal(books.amount, [np.nan, 270])
    assert books.revenue(4).tolist() == [[0, 0, 0, 120, 150, 0, 0, 0]]


def test_one_taken_night_turns_a_whole_stay_away_but_check_out_day_is_free():
    books = served((0, 4, 1, 999, NEVER), (1, 3, 3, 999, NEVER), (1, 5, 1, 999, NEVER))
    np.testing.assert_array_equal(books.amount, [150, np.nan, 100])


def test_a_cancellation_returns_the_nights_and_the_money():
    books = served((0, 3, 2, 999, 2), (1, 4, 1, 999, NEVER), (2, 4, 1, 999, NEVER))
    np.testing.assert_array_equal(books.amount, [270, np.nan, 150])
    assert books.revenue(4).sum() == 150


def test_two_rooms_take_two_guests():
    books = served(*[(0, 3, 1, 999, NEVER)] * 3, rooms=2)
    np.testing.assert_array_equal(books.amount, [120, 120, np.nan])
