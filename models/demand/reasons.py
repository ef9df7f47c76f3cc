"""The main reason for a night's demand, in a few words."""

import calendar as months_and_days

import numpy as np

from nightrate.models.core.days import YEAR, weekday
from nightrate.models.demand.calendar import Calendar

NOTABLE = 0.12  # in log sales, which is about 4% of the price
SOLD_EARLY = 1.25  # times the sales that were due without an event

# For a part that lowers demand, and for one that raises it.
WORDS = {
    "season": ("This season sells slowly", "This season sells early"),
    "pace": ("Filling more slowly than usual", "Filling faster than usual"),
    "market_pace": ("The market is filling slowly", "The market is filling early"),
    "market_event": ("The market was quiet in past years", "The market was busy in past years"),
    "property": ("This property sells slowly", "This property sells early"),
    "host_view": ("You have priced this night low", "You have priced this night high"),
}
_YEARS = ("", "last year", "in both past years", "in the past years")


def words_by_night(
    calendar: Calendar,
    nights: np.ndarray,
    holiday_effects: np.ndarray,
    sold: np.ndarray,
    due: np.ndarray,
    finished: int,
) -> dict[str, np.ndarray]:
    """For the parts whose words depend on the night: 2 × nights, for lower demand and for higher.

    `sold` and `due` are each night's sales, and those expected without an event.
    """
    days = np.array(months_and_days.day_name, dtype=object)[weekday(nights)]
    flags = calendar.basis[:, calendar.parts["holiday"]].toarray()
    strongest = np.argmax(np.column_stack([np.zeros(len(nights)), flags * (np.abs(holiday_effects) + 1e-9)]), axis=1)
    holiday = np.array([None, *calendar.holiday_names], dtype=object)[strongest]
    earlier = np.arange(len(nights)) - YEAR * np.arange(1, len(_YEARS))[:, None]
    known = (earlier >= 0) & (earlier < finished) & (due[earlier.clip(0)] > 0)
    event = []
    for verb, shown, otherwise in zip(
        ("slowly", "early"), (sold * SOLD_EARLY < due, sold > SOLD_EARLY * due), WORDS["pace"], strict=True
    ):
        years, same = known.sum(axis=0), (known & shown[earlier.clip(0)]).sum(axis=0)
        phrases = np.array(
            [otherwise, *(f"Sold {verb} {when}" for when in _YEARS[1:]), f"Sold {verb} in an earlier year"]
        )
        event.append(phrases[np.where((same == years) & (known[0] | (years == 0)), years, -1 * (same > 0))])
    return {
        "weekday": np.array([days + "s sell slowly", days + "s sell early"]),
        "holiday": np.array([holiday, holiday]),
        "event": np.array(event, dtype=object),
    }


def main_reason(
    parts: dict[str, np.ndarray], by_night: dict[str, np.ndarray], night: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per row, the words for the largest part in the direction of their sum, or None, and whether that is up."""
    sizes = np.array(list(parts.values()))
    up = sizes.sum(axis=0) > 0
    sizes *= np.where(up, 1, -1)
    largest, words = np.where(sizes.max(axis=0) > NOTABLE, sizes.argmax(axis=0), -1), np.full(len(up), None)
    for number, name in enumerate(parts):
        rows = np.flatnonzero(largest == number)
        side = up[rows].astype(int)
        words[rows] = by_night[name][side, night[rows]] if name in by_night else np.array(WORDS[name], object)[side]
    return words, up
