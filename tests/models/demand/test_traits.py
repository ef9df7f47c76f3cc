import pytest

from nightrate.models.demand.traits import room_to_stay
from nightrate.models.history.log import Log
from tests.logs import day, flat, log, stay

OPEN = 3


def test_the_room_to_stay_is_the_share_of_the_logs_stays_over_a_night_that_fit():
    # Two-night stays lie over a night in two ways, and three-night stays in three.
    stays = [stay(-10 * n, nights=2 + n % 2) for n in range(1, 21)]
    room = room_to_stay(Log.from_tables(log(stays, [flat()]), day(0), 30), prior_stays=1e-9)[0]
    assert room[0, 0] == pytest.approx(0, abs=1e-6)
    assert room[0, 1] == room[1, 0] == pytest.approx(1 / 5)
    assert room[0, OPEN] == pytest.approx(2 / 5)
    assert room[1, 1] == pytest.approx(3 / 5)
    assert [room[2, 2], room[OPEN, OPEN]] == pytest.approx([1, 1])
