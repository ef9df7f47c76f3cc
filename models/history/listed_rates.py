"""Looks up the price at which a night was offered, from the host's calendar and from decisions.

Someone who tries Nightrate beside another tool approves prices that no guest sees. Such prices must teach nothing, so
the amounts that guests paid are used to judge whether approved prices reached them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import MONTH, WEEK, nights_of, to_days, week_number
from nightrate.models.core.grouped import first_known, group_median, group_sum, sum_rows
from nightrate.models.history.portfolio import Portfolio
from nightrate.models.history.timeline import Timeline

ECHO_TOLERANCE = 0.02  # a calendar price this close to the last decision is that decision, uploaded
ROUNDING = 0.06  # one this close may be that decision as typed in, so the next move must not start from it
DECISION_COLUMNS = [  # all that pricing reads of a decision
    *("property_id", "stay_date", "as_of", "status", "executed_price", "market_rate", "anchor", "day_signal", "arm")
]
_RATE_DATES = ["stay_date", "listed_on"]
_RATE_COLUMNS = ["property_id", *_RATE_DATES, "price"]

# Mixtures of normal densities, as (weight, standard deviation) in log price. These are guesses.
# At an approved price, an amount is that price less the usual commission or discount, give or take fees.
AROUND_APPROVED = ((0.5, 0.01), (0.38, 0.06), (0.12, 0.2))
# At the host's own price, an amount is near the baseline for a host with a few fixed prices, and else only roughly so.
AROUND_HOSTS = ((0.25, 0.02), (0.75, 0.18))
FLOOR = 0.3  # under each density, so that a mistyped amount decides nothing
FEWEST_FOR_A_COMMISSION = 4  # stays. Fewer would agree with their own median by chance.
LARGEST_COMMISSION = 0.3  # in log price, either way
WEEKLY_FADING = 0.7  # a stay's say in the weeks before and after it
MARKET_WEIGHT = 3.0  # the most log odds that sister properties can add, since listings go live one at a time


class Quote(NamedTuple):
    """The price of each night and where it came from. All is NaN or false where no price is known."""

    price: np.ndarray
    set_on: np.ndarray
    approved: np.ndarray  # the price is one that Nightrate recommended, and guests could book it
    overridden: np.ndarray
    base: np.ndarray  # market_rate × anchor, as stored with the decision
    day_signal: np.ndarray


class ListedRates:
    """Looks up the price at which a night was listed or decided, as of any day."""

    def __init__(self, rates: pd.DataFrame, decisions: pd.DataFrame, portfolio: Portfolio, today: int) -> None:
        """Index the host's calendar prices and the decided prices by property, night and day."""
        decisions = decisions[decisions["executed_price"] > 0]
        # A rejection only confirms whatever stood before it.
        confirmed = decisions[decisions["status"] == "rejected"]
        confirmed = confirmed.assign(listed_on=confirmed["as_of"], price=confirmed["executed_price"])
        rates = pd.concat([confirmed[_RATE_COLUMNS], rates[_RATE_COLUMNS]], ignore_index=True)
        decisions = decisions[decisions["status"].isin(["approved", "overridden"])]
        self.first_listed = np.full(len(portfolio), today)
        # Properties × weeks up to this one: whether approved prices reached guests. `weeks_on_sale` works it out.
        self.on_sale, self._today = np.ones((len(portfolio), 1), dtype=bool), today

        def timeline(rows: pd.DataFrame, dated: str, **values: pd.Series) -> Timeline:
            """Index these `values` by property, night and the day in column `dated`, and update `first_listed`."""
            prop = portfolio.locate(rows["property_id"])
            known = prop >= 0
            prop, night, day = prop[known], to_days(rows["stay_date"])[known], to_days(rows[dated])[known]
            np.minimum.at(self.first_listed, prop, night)
            return Timeline(prop, night, day, **{name: v.to_numpy(dtype=float)[known] for name, v in values.items()})

        def decision_timeline(rows: pd.DataFrame) -> Timeline:
            """Index decisions' executed prices and their factors by property, night and day of decision."""
            factors = {name: rows[name] for name in ("anchor", "day_signal", "arm")}
            approved = (rows["status"] == "approved").astype(float).where(rows["status"].notna())
            base = rows["market_rate"] * rows["anchor"]
            return timeline(rows, "as_of", price=rows["executed_price"], approved=approved, base=base, **factors)

        def off_approved(rows: pd.DataFrame) -> np.ndarray:
            """Return the share by which each listed price differs from the approved one of its day, or NaN."""
            then = self._decided.at(portfolio.locate(rows["property_id"]), *(to_days(rows[c]) for c in _RATE_DATES))
            return np.where(then["approved"] == 1, np.abs(rows["price"].to_numpy() / then["price"] - 1), np.nan)

        self._listed = timeline(rates, "listed_on", price=rates["price"])
        self._decided = decision_timeline(decisions)
        # A rejection at another price shows that the host has replaced the approved one, which then stands no more.
        replaced = off_approved(confirmed) > ECHO_TOLERANCE
        if replaced.any():
            blank = confirmed.loc[replaced, ["property_id", "stay_date", "as_of"]]
            self._decided = decision_timeline(pd.concat([decisions, blank], ignore_index=True))
        self.decision_days = np.unique(to_days(decisions["as_of"][decisions["status"] == "approved"]))
        # The host's own prices: overrides, and the calendar wherever it is not an approved price uploaded.
        overrides = decisions[decisions["status"] == "overridden"]
        overrides = overrides.assign(listed_on=overrides["as_of"], price=overrides["executed_price"])
        self._hosts = self._listed
        if len(decisions):
            echo = off_approved(rates) <= ROUNDING
            own = pd.concat([rates[~echo].assign(override=0), overrides[_RATE_COLUMNS].assign(override=1)])
            self._hosts = timeline(own, "listed_on", price=own["price"], override=own["override"])

    def hosts_own(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the last price that the host chose, its day and whether it was an override, even if since replaced."""
        entry = self._hosts.at(prop, night, day)
        return entry["price"], entry["day"], entry.get("override", np.zeros(len(prop))) == 1

    def decided(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> dict[str, np.ndarray]:
        """Return the last approval or override of each night: its `day`, `price`, `approved` and factors, or NaN."""
        return self._decided.at(prop, night, day)

    def in_force(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> Quote:
        """Return the price that was last decided or listed for each night, whether or not any guest saw it."""
        return self._quote(prop, night, day, on_sale=np.ones(len(prop), dtype=bool))

    def at(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> Quote:
        """Return the price that guests saw on that day. An approval that never reached them is passed over."""
        weeks_ago = week_number(np.array(self._today)) - week_number(np.asarray(day))
        week = self.on_sale.shape[1] - 1 - np.clip(weeks_ago, 0, self.on_sale.shape[1] - 1)
        return self._quote(prop, night, day, self.on_sale[prop, week])

    def _quote(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int, on_sale: np.ndarray) -> Quote:
        """Return each night's asking price on `day`, with when it was set and if it was approved or overridden.

        The host's decision counts unless the calendar has since shown another price. An approval must also have reached
        guests, as `on_sale` or the calendar shows. Otherwise the calendar's price counts.
        """
        listed, decided = self._listed.at(prop, night, day), self._decided.at(prop, night, day)
        repriced = (listed["day"] > decided["day"]) & (np.abs(listed["price"] / decided["price"] - 1) > ECHO_TOLERANCE)
        # A calendar that shows the approved price proves that it was on sale, whatever the amounts say.
        seen = on_sale | (listed["day"] > decided["day"]) | (decided["approved"] == 0)
        by_decision = ~np.isnan(decided["price"]) & ~repriced & seen
        approved = by_decision & (decided["approved"] == 1) & (decided["base"] * decided["day_signal"] > 0)
        return Quote(
            price=np.where(by_decision, decided["price"], listed["price"]),
            set_on=np.where(by_decision, decided["day"], listed["day"]),
            approved=approved,
            overridden=by_decision & (decided["approved"] == 0),
            base=np.where(by_decision, decided["base"], np.nan),
            day_signal=np.where(by_decision, decided["day_signal"], np.nan),
        )


def weeks_on_sale(stays: pd.DataFrame, rates: ListedRates, portfolio: Portfolio, today: int) -> np.ndarray:
    """Return properties × weeks, ending with this one: whether approved prices were more likely on sale than not.

    Each stay booked under approved prices gives a log likelihood ratio: how well its amount fits those prices, against
    the host's own. The ratios of nearby weeks add up. With no booking at all, approved prices count as on sale.
    """
    if not len(rates.decision_days):
        return rates.on_sale
    first_week = week_number(rates.decision_days[0])
    weeks, markets = week_number(np.array(today)) - first_week + 1, len(portfolio.markets)
    prop, booked, ratio = _log_likelihood_ratios(stays[stays["booked"] >= rates.decision_days[0]], rates, portfolio)
    own = group_sum(prop * weeks + week_number(booked) - first_week, ratio, len(portfolio) * weeks).reshape(-1, weeks)
    own = own @ WEEKLY_FADING ** np.abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
    sisters = sum_rows(portfolio.market_of, own, markets)[portfolio.market_of] - own
    return own + np.clip(sisters, -MARKET_WEIGHT, MARKET_WEIGHT) >= 0


def _log_likelihood_ratios(
    stays: pd.DataFrame, rates: ListedRates, portfolio: Portfolio
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the property, booking day and log likelihood ratio of each stay whose nights all had approved prices."""
    nights = stays["check_out"] - stays["check_in"]
    stays = stays[~stays["blocked"] & stays["dated"] & (stays["amount"] > 0) & nights.between(1, MONTH - 1)]
    stay, night = nights_of(stays["check_in"].to_numpy(), stays["check_out"].to_numpy())
    prop, booked = stays["property"].to_numpy(), stays["booked"].to_numpy()
    quote = rates.in_force(prop[stay], night, booked[stay])
    hosts = first_known(rates.hosts_own(prop[stay], night, booked[stay])[0], quote.base * quote.day_signal)
    ours, theirs = (
        np.log(stays["amount"].to_numpy() / group_sum(stay, np.where(quote.approved, price, np.nan), len(stays)))
        for price in (quote.price, hosts)
    )
    known = ~np.isnan(ours)
    prop, booked, ours, theirs = prop[known], booked[known], ours[known], theirs[known]
    # Stays of a week or more often have a discount of their own.
    group = 2 * portfolio.market_of[prop] + (np.bincount(stay, minlength=len(stays))[known] >= WEEK)
    groups = 2 * len(portfolio.markets)
    usual = group_median(group, ours, groups)[group]
    # A commission that just undoes the approved move is a coincidence, unless it explains the amounts better.
    with_it, without = (group_median(group, np.abs(miss), groups)[group] for miss in (ours - usual, theirs))
    usual = usual * (with_it + AROUND_APPROVED[0][1] / 2 < without)
    usual = np.where(
        (np.bincount(group)[group] >= FEWEST_FOR_A_COMMISSION) & (np.abs(usual) < LARGEST_COMMISSION), usual, 0
    )
    fits_ours = (_density(ours, AROUND_APPROVED) + _density(ours - usual, AROUND_APPROVED)) / 2
    # Only a close match tells. The host's other prices may lie roughly where Nightrate's do.
    roughly = np.min(np.abs([theirs, ours, ours - usual]), axis=0)
    fits_theirs = _density(theirs, AROUND_HOSTS[:1]) + _density(roughly, AROUND_HOSTS[1:])
    return prop, booked, np.log((fits_ours + FLOOR) / (fits_theirs + FLOOR))


def _density(miss: np.ndarray, mixture: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Evaluate a mixture of zero-mean normals, given as (weight, sd), at `miss`, up to a constant factor."""
    return np.sum([weight / sd * np.exp(-((miss / sd) ** 2) / 2) for weight, sd in mixture], axis=0)
