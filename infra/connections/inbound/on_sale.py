"""Tell the model which price was on sale, from the record of what each calendar showed.

The model takes a decided price as on sale from the day of its batch, until `rates` has another price on a later day.
So where the host's price outlasted a decision, it is listed again on the day after the batch. Where a decided price
then replaced it, that one is listed too, and the model recognises it as its own.
"""

import pandas as pd

from nightrate.infra.connections.record.prices import OURS, THEIRS
from nightrate.models.approval.offers import NIGHT
from nightrate.models.history.listed_rates import ECHO_TOLERANCE

_DAY = "listed_on"
_KEY = [*NIGHT, _DAY]
_ONE_DAY = pd.Timedelta(days=1)


def rates_on_sale(seen: pd.DataFrame, decisions: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the host's own prices on the pulled calendars, and the decided ones that replaced them, as `rates`.

    `seen` has the columns of `rates`, oldest first, with each price's `origin` and the local date of the last pull as
    `read_on`. `decisions` is the model's table of that name.
    """
    seen = seen[seen[_DAY] <= seen["stay_date"]]
    hosts = seen[seen["origin"] == THEIRS].drop_duplicates(_KEY, keep="last")
    decisions = decisions[(decisions["executed_price"] > 0) & decisions["as_of"].notna()]
    if seen.empty or decisions.empty:
        return hosts, hosts.iloc[:0]
    decided = decisions[NIGHT].assign(listed_on=decisions["as_of"], price=decisions["executed_price"])
    decided, daily = decided.astype(seen[_KEY].dtypes), seen.drop_duplicates(_KEY, keep="last")  # each day's last

    # The host's prices that were still there a day after another was decided. A rejection counts too, since it
    # confirms an earlier approval, which may never have been sent.
    days = _next_day(decided)
    standing, following = _entry_on(days, daily), _entry_on(days, daily, "forward")
    is_there, comes = (((one["price"] / days["price"] - 1).abs() <= ECHO_TOLERANCE) for one in (standing, following))
    # A host who copies the price by hand may have done so at once, however late a pull saw it.
    is_there |= comes & (following["origin"] == THEIRS)
    outlasts = (standing["origin"] == THEIRS) & (standing["since"] < days[_DAY]) & ~is_there
    still_listed = days.assign(price=standing["price"])[outlasts & (days[_DAY] <= standing["read_on"])]
    hosts = pd.concat([hosts, still_listed], ignore_index=True)
    return hosts, _decided_replacements(daily, decided[decisions["status"] != "rejected"], hosts)


def _decided_replacements(daily: pd.DataFrame, decided: pd.DataFrame, hosts: pd.DataFrame) -> pd.DataFrame:
    """Return each decided price that went on the calendar over a price which the host set after the decision.

    Each row's `listed_on` is the decided price's first day on sale.
    """
    ours = daily[daily["origin"] == OURS]
    days = pd.concat([ours, _next_day(ours)]).sort_values(_DAY, kind="stable", ignore_index=True)
    own, decision = _entry_on(days, hosts), _entry_on(days, decided)
    is_ours = (_entry_on(days, daily)["origin"] == OURS) & (days[_DAY] <= days["read_on"])
    replaces = is_ours & (decision["since"] < own["since"]) & (own["since"] < days[_DAY])
    return days.assign(price=decision["price"], replaced=own["since"])[replaces].drop_duplicates([*NIGHT, "replaced"])


def _next_day(rows: pd.DataFrame) -> pd.DataFrame:
    """Move each rate's `listed_on` one day later, dropping the rates listed on or after their `stay_date`."""
    return rows[rows[_DAY] < rows["stay_date"]].assign(listed_on=lambda rows: rows[_DAY] + _ONE_DAY)


def _entry_on(days: pd.DataFrame, entries: pd.DataFrame, direction: str = "backward") -> pd.DataFrame:
    """Return, for each row of `days`, its night's last price in `entries` on or before its `listed_on` date.

    With `direction` "forward" it is the first price on or after that date. `since` is the price's own date.
    """
    asked, entries = days[_KEY].sort_values(_DAY), entries.assign(since=entries[_DAY]).sort_values(_DAY, kind="stable")
    found = pd.merge_asof(asked, entries, on=_DAY, by=NIGHT, direction=direction)
    return found.set_axis(asked.index).reindex(days.index)
