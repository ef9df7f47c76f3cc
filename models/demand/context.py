"""Builds the features of each night that pricing and fitting both read, from its facts and the learned curves."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.market_rate import MarketRates
from nightrate.models.calibration.occupancy_forecast import with_occupancy
from nightrate.models.calibration.pickup import at_lead, project
from nightrate.models.core.curves import Curves
from nightrate.models.core.grouped import ratio
from nightrate.models.core.priors import DemandPriors, RatePriors
from nightrate.models.demand import terms
from nightrate.models.demand.host_prices import host_view
from nightrate.models.demand.market_load import load_surprise

CHANCE_BOOKINGS = 2  # one party may well take so many flats


def with_baseline(curves: Curves, priors: RatePriors, facts: pd.DataFrame) -> pd.DataFrame:
    """Add to each night its occupancy forecasts, `market_rate`, and `rate_level`: log(rate / the year's mean)."""
    rates, rows = MarketRates(curves, priors), with_occupancy(curves, facts)
    rate = rates.when_priced(rows)
    level = np.log(rate / rates.typical()[rows["property"].to_numpy()])
    return rows.assign(market_rate=rate * rates.going(rows), rate_level=level)


def with_context(curves: Curves, theta: pd.DataFrame, priors: RatePriors, facts: pd.DataFrame) -> pd.DataFrame:
    """Add to each night its market rate and occupancy forecasts, and three features of demand:

    - `room_to_stay`, the share of the stays over this night that its neighbours still leave room for;
    - `host_view`, how far in log price the host departs from the baseline on this night;
    - `host_shape`, the log of the host's resulting price against the year's mean.
    """
    rows = with_baseline(curves, priors, facts)
    prop, view = rows["property"].to_numpy(), host_view(curves, theta, rows)
    room = curves["room_to_stay"][prop, rows["free_before"].to_numpy(), rows["free_after"].to_numpy()]
    return rows.assign(room_to_stay=room, host_view=view, host_shape=rows["rate_level"] + view)


def with_demand(curves: Curves, priors: DemandPriors, rows: pd.DataFrame) -> pd.DataFrame:
    """Add to each night its predicted `demand`, in logs relative to a typical sold night's, and components of it.

    `rows` come from `with_context`.

    `own_evidence` is the part that bookings or the feed have shown of this very night, as opposed to the whole
    property or year. `market_pace` is the part from the feed's last snapshot, and `own_pace` from recent bookings.
    """
    prop, night, lead = (rows[name].to_numpy() for name in ("property", "night", "lead"))
    surprise = load_surprise(curves, rows, priors)
    rows = rows.assign(market_load=curves.on("usual_load", prop, night) + surprise)
    slopes = dict(zip(terms.DEMAND, curves["traffic"][prop, -len(terms.DEMAND) :].T, strict=True))
    part = {name: slopes[name] * np.asarray(term(rows)) for name, term in terms.DEMAND.items()}
    evidence = curves.on("calendar", prop, night) + part["market_load"] + part["rate_level"]
    rush = _rush(curves, rows, evidence - curves["usual_evidence"][prop], priors)
    evidence = evidence + rush
    # The latest month of booking fades over the wait until the night's guests come, and as the version ages.
    wait = lead / 2 + np.maximum(night - lead - curves["calibrated_on"][prop], 0)
    pace = curves.on("drift", prop, night) + curves["booking_month"][prop] * np.exp(-wait / priors.booking_date_days)
    rest = pace + curves["own_demand"][prop] + part["host_dearer"] + part["host_cheaper"]
    return rows.assign(
        demand=evidence + rest - curves["usual_demand"][prop],
        own_evidence=evidence - curves["usual_evidence"][prop],
        pickup=_pickup(curves, rows),
        own_pace=pace + rush,
        own_demand=curves["own_demand"][prop],
        market_pace=slopes["market_load"] * surprise,
        peak=curves.on("peak", prop, night),
        lead_tilt=curves.on("lead_tilt", prop, night),
        host_shape=rows["host_shape"] - curves["usual_shape"][prop],
    )


def _pickup(curves: Curves, rows: pd.DataFrame) -> np.ndarray:
    """Return the share of the cluster's free units that its pickup curve expects to sell."""
    prop, night, lead, booked = (rows[name].to_numpy() for name in ("property", "night", "lead", "cluster_on_books"))
    return np.clip(ratio(project(curves, "cluster", prop, night, lead, booked) - booked, 1 - booked), 0, 1)


def _rush(curves: Curves, rows: pd.DataFrame, demand: np.ndarray, priors: DemandPriors) -> np.ndarray:
    """Return the log demand that a night shows by filling far sooner than its `demand` explains, as for a concert.

    It is 0 on nearly all nights: smaller differences in pace are chance, and following them did not pay.
    """
    share = (rows["cluster_bookings"].to_numpy() - CHANCE_BOOKINGS) / np.maximum(rows["cluster_units"].to_numpy(), 1)
    usual = at_lead(curves["cluster_usually_on_books"], rows["property"].to_numpy(), rows["lead"].to_numpy())
    expected = priors.rush_factor * usual * np.exp(np.maximum(demand, 0)) + priors.rush_floor
    return np.log(np.fmax(share / expected, 1))
