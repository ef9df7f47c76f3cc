"""Every reason is checked against the bookings, counted here without the product's code, and against its own table."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.models.approval.explanation import explanation_of
from nightrate.models.history.public_holidays import named_days
from tests.logs import day, flat, log, priced, stay

pytestmark = pytest.mark.slow

PAST, AHEAD = 760, 200
ASSUMPTIONS = ("Trying a higher price", "Trying a lower price")
WITHOUT_DIRECTION = ("Trying a nearby price", "Closer to your usual price")
OF_ANY_COUNTRY = ("Easter Sunday", "Christmas Day", "New Year")


def books(seed, flats, traffic, rush):
    """Flats × nights: how many days ahead each night was booked, or −1. One coming week may fill in a rush."""
    rng, nights = np.random.default_rng(seed), np.arange(-PAST, AHEAD)
    pull = np.exp(rng.normal(0, 0.4, 7)[nights % 7] + 0.7 * np.sin(2 * np.pi * (nights / 364 + rng.random())))
    pull *= np.where((nights - rng.integers(364)) % 364 < 4, 6, 1)
    guests = rng.poisson(traffic * pull * rng.lognormal(0, 0.3, (flats, 1)))
    lead = (
        np.where(guests > 0, -30 * np.log1p(-(rng.random(guests.shape) ** (1 / guests.clip(1)))), -1)
        .astype(int)
        .clip(max=300)
    )
    lead[1:, PAST + 150 : PAST + 157] = 160 if rush else -1
    return np.where(lead > nights, lead, -1)


def is_borne_out(reason, lead, flat, night):
    """Whether the books show what the reason says. It fails on a reason that it does not know."""
    column, past = PAST + night, lead[:, :PAST]
    early = (past >= int(np.median(lead[lead >= 0]))).mean(axis=0)
    sign = 1 if re.search("early|faster|more nights", reason) else -1
    if reason.startswith("Filling"):
        return sign * ((lead[:, column] >= 0).mean() - (past > night).mean()) > 0
    if reason.startswith(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")):
        return reason.startswith(day(night).day_name()) and sign * (early[column % 7 :: 7].mean() - early.mean()) > 0
    if reason.startswith("Sold"):
        return all(sign * (early[column - 364 * n] - early.mean()) > 0 for n in range(1, 3 if "both" in reason else 2))
    if reason.startswith("This season"):
        return sign * (early[column - 378 : column - 349].mean() - early.mean()) > 0
    if reason.startswith("Sells"):
        sold = (past[:, -364:] >= 0).mean(axis=1)
        return sign * (sold[flat] - np.delete(sold, flat).mean()) > 0
    if reason == "Hard to fill between stays":
        return (lead[flat, column - 3 : column + 4] >= 0).any()
    if reason == "Few days left to sell":
        return night < 14
    number = (day(night) - pd.Timestamp(0)).days
    easter = abs((day(night) - pd.Timestamp("2026-04-05")).days) <= 3
    year_end = abs((day(night) - pd.Timestamp("2025-12-28")).days) <= 6
    holidays = named_days("PT", number - 3, number + 4)["name"].tolist()
    return reason in holidays or (reason in OF_ANY_COUNTRY and (easter or year_end))


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 999),
    st.integers(1, 8),
    st.sampled_from([0.2, 0.7, 2.0]),
    st.booleans(),
    st.sampled_from(["balanced", "bold"]),
)
def test_every_reason_is_true_of_the_books_and_agrees_with_its_table(seed, flats, traffic, rush, boldness):
    lead = books(seed, flats, traffic, rush)
    stays = [stay(n - PAST, lead=lead[f, n], flat=str(f)) for f, n in zip(*np.nonzero(lead >= 0), strict=True)]
    properties = [flat(str(number), country="PT") for number in range(flats)]
    prices = priced(log(stays, properties), agent="demand", horizon=AHEAD, boldness=boldness)
    for row in prices[prices["available"] & prices["demand_factor"].isna()].to_dict("records")[::3]:
        reason, why = row["demand_reason"], explanation_of(row)
        if reason in WITHOUT_DIRECTION:
            assert abs(np.log(row["arm"])) < 0.1, row
            continue
        night = (row["stay_date"] - day(0)).days
        assert reason in ASSUMPTIONS or is_borne_out(reason, lead, int(row["property_id"]), night), row
        up, words = row["arm"] > 1, " ".join(step.label for step in why.steps)
        assert not re.search("slowly|fewer|lower|Hard|Few days" if up else "early|faster|more nights|higher", reason)
        assert not re.search("Filling faster.*Quiet|Quiet.*Filling faster|Busy.*Filling more slowly", words)
        # No price on the baseline's other side is expected to earn more than the one chosen.
        baseline = row["price"] / row["arm"]
        beyond = [revenue for price, revenue in why.revenues.items() if (price <= baseline) == up]
        assert why.revenues[why.price] >= max(beyond, default=0) * 0.999, row
