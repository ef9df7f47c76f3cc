"""Checks that a batch's prices are plausible.

They are judged before the arm, the rules and the bounds apply, because the arm may rightly treble a festival's price
and a bound would hide how far off a price was.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from babel.core import get_global
from babel.numbers import get_territory_currencies

from nightrate.expectations import cells
from nightrate.expectations.inspection import fill_in
from nightrate.expectations.levels import FEWEST_PAID_STAYS, in_words, recent, roughly
from nightrate.models.core.days import YEAR, to_dates, to_days
from nightrate.models.core.tables import ANY_CLUSTER, Tables, no_text
from nightrate.models.drift import references
from nightrate.models.drift.spikes import APART, BEYOND_BELIEF, apart, nights_around, outlying_nights
from nightrate.models.history.public_holidays import country_code

_ODD, _WRONG = 3.0, 4.5  # times the property's own level
_LONGEST_EVENT = 28  # nights
_FAR_BEYOND, _MOSTLY_BEYOND = 1.9, 1.15  # times a bound: on one night, and on the median night
_OUTWEIGHED, _MOST_OF_A_YEAR = 0.2, 300
_OF_A_STAY = ["property_id", "check_in", "check_out", "amount"]
_NEAR_PAR = {"USD", "EUR", "GBP", "CHF"}  # to take one for another makes no price absurd


@dataclass(frozen=True)
class BatchCalendar:
    """A batch as arrays of properties × nights. `levels` has a row per property, with its reference prices."""

    levels: pd.DataFrame
    night: np.ndarray
    market_rate: np.ndarray
    anchor: np.ndarray
    day_signal: np.ndarray
    arm: np.ndarray
    price: np.ndarray
    rule_effect: np.ndarray
    in_force: np.ndarray  # the approved price in force, where it can be compared
    in_force_rule_effect: np.ndarray

    @cached_property
    def base(self) -> np.ndarray:
        """Return each night's market rate × the property's price level, before any nightly adjustment."""
        return self.market_rate * self.anchor

    @cached_property
    def level(self) -> pd.Series:
        """Return each property's median of market rate × anchor over the batch's nights."""
        return self.by_property(np.median(self.base, axis=1))

    def by_property(self, values: np.ndarray) -> pd.Series:
        """Wrap one value per property as a series with the index of `levels`."""
        return pd.Series(values, index=self.levels.index)

    def column(self, name: str) -> np.ndarray:
        """Return a column of the properties' table as properties × 1, to broadcast over nights."""
        return self.levels[name].to_numpy(float)[:, None]

    def describe(self, marked: np.ndarray, template: str, **values: np.ndarray) -> pd.Series:
        """For each property with a marked night, fill in the template for the first and count the others."""
        if not len(prop := np.flatnonzero(marked.any(axis=1))):
            return no_text(self.levels.index)
        first, count = marked[prop].argmax(axis=1), marked[prop].sum(axis=1)
        shown = {name: roughly(pd.Series(np.broadcast_to(v, marked.shape)[prop, first])) for name, v in values.items()}
        rows = pd.DataFrame({"stay_date": to_dates(self.night[prop, first]), "count": count, **shown})
        text = fill_in(template, rows) + fill_in(" ({count} nights in all)", rows, rows["count"] > 1).fillna("")
        return text.set_axis(self.levels.index[prop]).reindex(self.levels.index)


def price_problems(
    calendar: BatchCalendar, tables: Tables, as_of: pd.Timestamp, earlier_bounds: pd.DataFrame | None, max_jump: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a message per property and finding code, empty where all is well, and a mask of the nights to omit."""
    low, high = _plausible_levels(calendar, tables["reservations"], as_of)
    outlying, about_outliers = _outlying_nights(calendar, low, high)
    rate = np.where(outlying, np.nan, calendar.market_rate)
    before = np.column_stack([rate[:, :1], rate[:, :-1]])
    step = "the market rate goes from {before} to {rate} on {stay_date}"
    found = {
        **_level_problems(calendar, tables, low, high),
        **_bound_problems(calendar, outlying, earlier_bounds),
        **_jumps(calendar, outlying, max_jump),
        "base_price_outweighed": _outweighed(calendar, outlying),
        "wild_night": about_outliers,
        "market_step": calendar.describe(apart(rate, before) > APART, step, before=before, rate=rate),
    }
    return pd.DataFrame(found), outlying


def _plausible_levels(calendar: BatchCalendar, stays: pd.DataFrame, as_of: pd.Timestamp) -> tuple[pd.Series, pd.Series]:
    """Return each property's lowest and highest plausible price, from this season's stays or its references."""
    levels = calendar.levels
    paid = stays.loc[(stays["status"] == "confirmed") & stays["amount"].notna(), _OF_A_STAY]
    prop = cells.looked_up(paid["property_id"], pd.Series(levels.index, index=levels["property_id"]))
    in_season = (to_days(paid["check_in"]) - calendar.night.min()) % YEAR < calendar.night.shape[1]
    rate = paid["amount"] / (paid["check_out"] - paid["check_in"]).dt.days
    season = rate[in_season & recent(paid, prop, as_of)].groupby(prop).agg(["median", "size"]).reindex(levels.index)
    own = levels[references.OWN].assign(season=season["median"])
    enough = (season["size"] >= FEWEST_PAID_STAYS) & (levels["pin_base_price"] != 1)
    return own.min(axis=1).mask(enough, own["season"]), own.max(axis=1).mask(enough, own["season"])


def _level_problems(calendar: BatchCalendar, tables: Tables, low: pd.Series, high: pd.Series) -> dict[str, pd.Series]:
    """Describe, by finding code, the properties whose usual price is far off their reference prices."""
    levels, level = calendar.levels, calendar.level
    rate = calendar.by_property(np.median(calendar.market_rate, axis=1))
    unknown = low.isna()
    off = apart(level, level.clip(low, high))
    unconfirmed = unknown & levels["peers"].isna()
    off_peers = unknown & (apart(level, levels["peers"]) > _ODD)
    far = unknown & (unconfirmed | off_peers) & references.far_from_bounds(level, levels)
    wrong = (off > _WRONG) | far

    has_scrape = len(tables["listings"]) > 0 or (tables["competitors"]["cluster_id"] == ANY_CLUSTER).any()
    by_scrape = levels["market"].isna() & has_scrape
    places = levels.loc[by_scrape & unconfirmed, ["country", "timezone", "currency"]]
    local = pd.Series([_local_currency(*one) for one in places.to_numpy()], places.index, "str").reindex(levels.index)
    # With few stays, the competitors have as much say in the level as base_price has.
    pulled = by_scrape & (levels["stays"] < FEWEST_PAID_STAYS) & (apart(rate, rate.clip(low, high)) > APART)
    odd = (off > _ODD) | off_peers | (pulled & (off > 1.5))
    from_market = levels["market"].notna() | by_scrape | levels["anchor"].notna()

    shown = levels.assign(level=roughly(level), rate=roughly(rate), times=level / rate, local=local)
    words = "a usual night comes to {level}, from a market rate of {rate} and an anchor of {times}"
    said = fill_in(f"{words}, where ", shown, wrong | odd) + in_words(levels, wrong | odd)
    abroad = "the scrape's {rate} a night is likely in {local}, and the property is in {currency}"
    return {
        "scrape_currency": fill_in(abroad, shown, local.notna()),
        "price_level": said.where(wrong & local.isna()),
        "odd_price_level": said.where(odd & (levels["pin_base_price"] != 1)),
        "unconfirmed_level": fill_in(words, shown, unconfirmed & from_market),
    }


def _outweighed(calendar: BatchCalendar, outlying: np.ndarray) -> pd.Series:
    """Return a message for each property whose fitted mean rate for the year is over 20% from its `base_price`."""
    levels = calendar.levels
    mean = calendar.by_property(np.ma.masked_array(calendar.base, outlying).mean(axis=1).filled(np.nan))
    off = ((mean / levels["base_price"] - 1).abs() > _OUTWEIGHED) & (calendar.base.shape[1] >= _MOST_OF_A_YEAR)
    words = "base_price is {base_price}, and its paid stays put the year's mean at {mean}"
    unpinned = levels["paid"].notna() & (levels["pin_base_price"] != 1)
    return fill_in(words, levels.assign(mean=roughly(mean)), off & unpinned)


def _local_currency(country: object, zone: object, own: str) -> str | None:
    """Return the currency that a scrape of this place is in, or None if it is unknown, `own`, or near par."""
    territory = country_code(country) if isinstance(country, str) else get_global("zone_territories").get(str(zone))
    local = get_territory_currencies(territory) if territory else []
    return None if not local or own in local or {own, local[0]} <= _NEAR_PAR else local[0]


def _outlying_nights(calendar: BatchCalendar, low: pd.Series, high: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Flag and describe the nights far off those around them, or far off the property's level and its bounds."""
    base = calendar.base
    prop, usual = np.indices(base.shape)[0], np.broadcast_to(calendar.level.to_numpy()[:, None], base.shape)
    around = outlying_nights(prop.ravel(), calendar.night.ravel(), base.ravel(), usual.ravel(), trusting=True)
    around = around.reshape(base.shape)
    least, most = low.to_numpy()[:, None], high.to_numpy()[:, None]
    too_high = (base > BEYOND_BELIEF * most) & (base > references.NEAR_CEILING * calendar.column("max_price"))
    too_low = (BEYOND_BELIEF * base < least) & (base < calendar.column("min_price"))
    around = np.select([too_high, too_low], [most, least], around)
    outlying = np.isfinite(around)
    words = "{stay_date} comes to {base}, where about {around} is usual"
    return outlying, calendar.describe(outlying, words, base=base, around=around)


def _bound_problems(
    calendar: BatchCalendar, outlying: np.ndarray, earlier: pd.DataFrame | None
) -> dict[str, pd.Series]:
    """Describe, by finding code, the bounds that limit prices heavily, and those that lost or gained a digit."""
    levels, level, own = calendar.levels, calendar.level, references.own_level(calendar.levels)
    unmoved = np.where(outlying, np.nan, calendar.base * calendar.day_signal)
    binds, slipped = no_text(levels.index), no_text(levels.index)
    for name, sign, extreme in (("min_price", -1, np.minimum), ("max_price", 1, np.maximum)):
        bound, wanted = levels[name], extreme(unmoved, unmoved * calendar.arm)
        beyond = (level / bound) ** sign
        mostly = (beyond > _MOSTLY_BEYOND) | ((beyond > 1) & ((own / bound) ** sign > 1))
        shown = levels.assign(level=roughly(level), before=np.nan)
        usually = fill_in(f"{name} is {{{name}}}, and a usual night would cost {{level}}", shown, mostly)
        far = (wanted / calendar.column(name)) ** sign > _FAR_BEYOND
        at_times = calendar.describe(far, "{stay_date} would cost {wanted}", wanted=wanted)
        at_times = fill_in(f"{name} is {{{name}}}, and ", levels, at_times.notna()) + at_times
        binds = binds.fillna(usually).fillna(at_times)
        if earlier is not None:
            before = levels[["property_id", "currency"]].merge(earlier, how="left")[name].set_axis(levels.index)
            shown["before"] = before.astype(float)
            longer, shorter = (shown["before"], bound)[::sign]  # one may be the start of the other, as 125 is of 1250
            slip = (beyond > 1) & np.any([longer // 10**digits == shorter for digits in (1, 2, 3, 4)], axis=0)
            words = f"{name} is {{{name}}} and was {{before}} in the last run, and a usual night would cost {{level}}"
            slipped = slipped.fillna(fill_in(words, shown, slip))
    return {"bound_slip": slipped, "bound_binds": binds.where(levels["min_price"] < levels["max_price"])}


def _jumps(calendar: BatchCalendar, outlying: np.ndarray, max_jump: float) -> dict[str, pd.Series]:
    """Describe, by finding code, each property's new prices that are over `max_jump` times off those in force.

    The codes tell many or few jumps away from the reference prices from jumps back towards them.
    """
    price, in_force = calendar.price, np.where(outlying, np.nan, calendar.in_force)
    # A jump that the host asked for, by adding or ending a rule, is no fault. Nor is one that is due to demand.
    unruled = in_force / calendar.in_force_rule_effect
    jumps = np.minimum(apart(price, in_force), apart(price / calendar.rule_effect, unruled)) > max_jump
    recovers = np.zeros_like(jumps)
    if jumps.any():
        new = np.clip(calendar.base * calendar.day_signal, calendar.column("min_price"), calendar.column("max_price"))
        jumps &= apart(new, unruled) > max_jump
        known = references.consensus(calendar.levels).to_numpy()[:, None]
        recovers = jumps & (apart(new, known) < apart(unruled, known))
        rows = jumps.any(axis=1)
        prop, asked = np.indices(jumps.shape)[0][rows].ravel(), np.flatnonzero(jumps[rows])
        around = np.exp(nights_around(prop, calendar.night[rows].ravel(), np.log(unruled[rows]).ravel(), asked))
        recovers[jumps] |= apart(new[jumps], around).max(axis=0) < apart(unruled[jumps], around).min(axis=0)
    away = jumps & ~recovers
    many = away.sum(axis=1, keepdims=True) > np.clip(jumps.shape[1] / 2, 1, _LONGEST_EVENT)
    words = f"price on {{stay_date}} is {{price}} against {{in_force}} in force, beyond a factor of {max_jump:g}"
    marked = {"batch_jump": away & many, "night_jump": away & ~many, "price_recovers": recovers}
    return {code: calendar.describe(nights, words, price=price, in_force=in_force) for code, nights in marked.items()}
