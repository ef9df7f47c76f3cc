"""Judges from the amounts that guests paid whether approved prices reached them.

Someone who tries Nightrate beside another tool approves prices that no guest sees. Such prices must teach nothing.
"""

import numpy as np
import pandas as pd

from nightrate.models.core.days import MONTH, WEEK, nights_of, week_number
from nightrate.models.core.grouped import first_known, group_median, group_sum, sum_rows
from nightrate.models.history.listed_rates import ListedRates
from nightrate.models.history.portfolio import Portfolio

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
