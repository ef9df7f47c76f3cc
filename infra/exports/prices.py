"""Read the prices in force for other systems: whole or as changes, and with the totals for some lengths of stay."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.overrides import HAS_BOUNDS
from nightrate.infra.database.approval.deciding.seen import name_night
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_decision_id, last_entry, not_departed
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import LAST_DAY, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.core.errors import UsageError
from nightrate.models.rules.rounding import decimals_by_row, in_minor_units

_EXPORTED = (*NIGHT, "price", "currency", "min_stay", "status", "decided_by", "decided_at")
WEEKLY_FROM, MONTHLY_FROM = 7, 28


def export_rows(engine: sa.Engine, selection: Selection, since: int | None = None) -> tuple[pd.DataFrame, int]:
    """Return the prices in force by property and night, and the export's id, which a later one can give as `since`.

    With `since`, a night that has lost its price is included, with no price and the status `withdrawn`.
    """
    with reading(engine) as connection:
        selection.check_properties(connection)
        export_id = last_decision_id(connection)
        if since is not None and not 0 <= since <= export_id:
            raise UsageError(f"There is no export {since}: the newest is {export_id}. Export everything instead.")
        query = sa.select(*current.c[_EXPORTED]).where(not_departed(current), selection.covers(current))
        if since is None:
            query = query.where(current.c.price.is_not(None))
        else:  # the nights whose price, currency or minimum stay is not as it was at that entry of the log
            then = log.c.decision_id == last_entry(current, SETS_PRICE, before=since + 1)
            terms = (log.c.price, log.c.currency, rows.c.min_stay)
            differs = (current.c[was.name].is_distinct_from(was) for was in terms)
            query = query.outerjoin_from(current, log, then).outerjoin_from(log, rows)
            query = query.where(current.c.decision_id > since, sa.or_(*differs))
        prices = read_frame(connection, query)
    return prices.astype({"min_stay": "Int64"}).sort_values(NIGHT, ignore_index=True), export_id


def bounds_warning(engine: sa.Engine, prices: pd.DataFrame) -> str | None:
    """Return a warning if any coming night's price is outside today's bounds or in another currency."""
    query = sa.select(*properties.c["property_id", "currency", "min_price", "max_price"]).where(HAS_BOUNDS)
    with reading(engine) as connection:
        listed = read_frame(connection, query).set_index("property_id")
        today = connection.scalar(LAST_DAY)
    codes, ids = pd.factorize(prices["property_id"])
    listed = listed.assign(currency=listed["currency"].str.upper()).reindex(ids).take(codes).set_axis(prices.index)
    price = prices["price"]
    foreign = (prices["currency"].str.upper() != listed["currency"]) & listed["currency"].notna()
    outside = (price < listed["min_price"]) | (price > listed["max_price"]) | (foreign & price.notna())
    outside &= prices["stay_date"].to_numpy() >= np.datetime64(today or date.min)
    if not outside.any():
        return None
    first, bounds = prices[outside].iloc[0], listed[outside].iloc[0]
    many = "1 price in force is" if outside.sum() == 1 else f"{outside.sum():,} prices in force are"
    return (
        f"{many} outside today's bounds. {name_night(first)} has {first['price']:.12g} {first['currency']}, "
        f"against {bounds['min_price']:.12g} to {bounds['max_price']:.12g} {bounds['currency']}. Approve the new "
        "prices that a run offers, or change your own price, and export again."
    )


def extended_for_stays(selection: Selection, stays: Sequence[int]) -> Selection:
    """Return the selection with its last night moved later, to cover the longest of the stay lengths `stays`."""
    if not (stays and selection.last):
        return selection
    return replace(selection, last=selection.last + min(timedelta(days=max(stays) - 1), date.max - selection.last))


def with_totals(
    prices: pd.DataFrame, selection: Selection, stays: Sequence[int], config: PricingConfig
) -> pd.DataFrame:
    """Return the selected nights' prices, with the rent of a stay from each night in columns such as `total_7`."""
    if not stays:
        return prices
    prices = prices.assign(**{f"total_{nights}": _totals(prices, nights, config) for nights in stays})
    return prices[prices["stay_date"].to_numpy() <= np.datetime64(selection.last or date.max)]


def _totals(prices: pd.DataFrame, nights: int, config: PricingConfig) -> np.ndarray:
    """Return the rent after discount of a stay that starts on each row. `prices` are sorted by property and night.

    It is NaN where a night of the stay has no price, or where the first night's minimum stay is longer.
    """
    day = to_days(prices["stay_date"])
    same = prices[["property_id", "currency"]].pipe(lambda terms: (terms == terms.shift()).all(axis="columns"))
    run = np.cumsum(~(same.to_numpy() & (np.diff(day, prepend=0) == 1)))
    whole = (pd.Series(run).shift(1 - nights) == run) & (prices["min_stay"].fillna(1) <= nights).to_numpy(dtype=bool)
    discount = config.weekly_discount if nights >= WEEKLY_FROM else 0.0
    if nights >= MONTHLY_FROM and config.monthly_discount:
        discount = config.monthly_discount
    rent = prices["price"].rolling(nights).sum().shift(1 - nights).to_numpy() * (1 - discount)
    return np.where(whole, in_minor_units(rent.round(6), decimals_by_row(prices["currency"])), np.nan)
