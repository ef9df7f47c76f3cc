"""The Python API. These functions use no database, server or settings file, and write nothing."""

import warnings
from collections.abc import Mapping
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nightrate.infra.readers.frames import from_frames, public
from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import from_keywords
from nightrate.infra.system.compute import in_threads
from nightrate.models.business.forecast import month_edges
from nightrate.models.business.outlook import MOST_MONTHS, USUAL_MONTHS, as_paid, outlook
from nightrate.models.business.ranges import with_totals
from nightrate.models.core.as_of import morning_of
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.core.findings import Effect
from nightrate.models.core.tables import PRICE_COLUMNS, TABLES
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.findings import backing_down_findings
from nightrate.models.pricing.learning import learn, theta_of
from nightrate.models.rules.checks import rule_findings

if TYPE_CHECKING:
    from nightrate.expectations.inputs import Checked


def read(inbox: str | Path, **settings: Any) -> dict[str, pd.DataFrame]:
    """Read an inbox's tables by name, with each property's exports and calendars merged into one row per stay.

    `settings` are the reading ones, such as `date_order="dmy"` or `listing_names={"Sunny loft": "loft"}`.
    Whatever a run would note about a file is raised as a warning.
    """
    arrived = read_inbox(inbox, from_keywords(ReadOptions, settings))
    for finding in arrived.findings:
        if finding.code != "source_lacks":
            warnings.warn(finding.message, stacklevel=2)
    tables = merge(arrived.files)
    return {name: public(rows, TABLES[name]) for name, rows in tables.items()}


def calibrate(tables: Mapping[str, pd.DataFrame], as_of: str | date, **settings: Any) -> pd.DataFrame:
    """Fit how the host usually prices, from the data known on `as_of`, and return a row per property.

    The six `theta_` columns say how prices follow occupancy, lead time and gaps. `alpha` is the weight that
    `booked_nights` earn them against the defaults, and `anchor` is the price level over the market rate.

    `settings` are the pricing ones, such as `ridge_form="printed"`. A held-back property has no row, and warns.
    """
    config, morning = from_keywords(PricingConfig, settings), morning_of(as_of)
    return theta_of(_checked(tables, morning).tables, morning, config, in_threads)


def recommend(
    tables: Mapping[str, pd.DataFrame],
    as_of: str | date,
    horizon: int = 365,
    agent: str | None = None,
    seed: int = 0,
    *,
    boldness: str = "balanced",
    **settings: Any,
) -> pd.DataFrame:
    """Return a row per property and night from `as_of`, with the prices that a first `nightrate run` publishes.

    `settings` are the pricing ones, such as `rules=[{"weekdays": ["fri", "sat"], "percent": 10}]`.
    A held-back property or an outlying night has no rows. That warns, as does any other finding about a price.
    """
    chosen = {} if agent is None else {"agent": agent}
    config = from_keywords(
        PricingConfig, {**settings, **chosen, "horizon": horizon, "seed": seed, "boldness": boldness}
    )
    _, prices = _priced(tables, morning_of(as_of), config)
    return prices[list(PRICE_COLUMNS)].reset_index(drop=True)


def forecast(
    tables: Mapping[str, pd.DataFrame], as_of: str | date, months: int = USUAL_MONTHS, **settings: Any
) -> pd.DataFrame:
    """Forecast the revenue of each property and calendar month, from the month of `as_of`, with an 80% range.

    Rows with an empty `property_id` are the totals in each currency. `settings` are the pricing ones.
    A property that is held back for its data has no rows, is in no total, and warns.
    """
    return with_totals(forecast_parts(tables, as_of, months, from_keywords(PricingConfig, settings)))


def forecast_parts(
    tables: Mapping[str, pd.DataFrame], as_of: str | date, months: int, config: PricingConfig
) -> pd.DataFrame:
    """Price the coming `months`, and forecast revenue by property and month, in columns that add up to totals."""
    if not isinstance(months, Integral) or not 1 <= int(months) <= MOST_MONTHS:
        raise UsageError(f"months is {months!r}. It should be a whole number from 1 to {MOST_MONTHS}.")
    morning = morning_of(as_of)
    nights = (month_edges(morning, months)[-1] - morning).days
    checked, prices = _priced(tables, morning, config.model_copy(update={"horizon": nights}))
    for finding in checked.findings:
        if finding.table == "budget":
            warnings.warn(finding.message, stacklevel=3)
    return outlook(as_paid(checked.tables, from_frames(tables)), prices, morning, months).months


def _priced(
    tables: Mapping[str, pd.DataFrame], morning: pd.Timestamp, config: PricingConfig
) -> tuple["Checked", pd.DataFrame]:
    """Check the tables, price them and audit the prices, with a warning for each finding."""
    from nightrate.expectations.batch import audit_batch

    checked = _checked(tables, morning, stacklevel=4)
    if config.rules:
        for finding in rule_findings(config.rules, from_frames(tables)["properties"], morning, config.horizon):
            warnings.warn(finding.message, stacklevel=3)
    learned = learn(checked.tables, morning, config, in_threads)
    prices = pipeline.price_in_slices(pipeline.warm_up(learned, config), learned.nights, in_threads)
    audit = audit_batch(prices, checked, as_of=morning, horizon=config.horizon)
    for finding in (*learned.findings, *backing_down_findings(prices), *audit.findings):
        warnings.warn(finding.message, stacklevel=3)
    return checked, audit.prices


def _checked(tables: Mapping[str, pd.DataFrame], as_of: pd.Timestamp, stacklevel: int = 3) -> "Checked":
    """Validate the input tables, and warn of each finding that holds a property back or bears on its prices."""
    # Great Expectations takes seconds to import, and `read` has no use for it.
    from nightrate.expectations.inputs import check_inputs
    from nightrate.expectations.kinds import ABOUT_PRICES

    checked = check_inputs(from_frames(tables), as_of)
    for finding in checked.findings:
        drops_a_detail = finding.table == "properties" and finding.code in ("implausible_value", "unreadable_cell")
        if finding.effect is Effect.HELD_BACK or finding.code in ABOUT_PRICES or drops_a_detail:
            warnings.warn(finding.message, stacklevel=stacklevel)
    return checked
