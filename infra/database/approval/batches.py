"""Publish a batch so that it appears whole and once, or not at all.

It also records which group of the live trial each property-week was in, whether or not its prices were offered.
"""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database import schema
from nightrate.infra.database.approval.in_force import DEPARTED, NEW_STAY, OWN_STAY, select_prices, standing_from
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import first_load, insert_frame, read_frame, update_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH, LAST_DAY, adjustment_sets, batches, trial_weeks
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.database.state.updating import recount_pending
from nightrate.models.approval.offers import NIGHT, nights_to_offer, on_nights
from nightrate.models.core.keys import NOWHERE, places_in
from nightrate.models.core.tables import PRICE_COLUMNS, PROPERTIES, RESERVATIONS, WORKING_COLUMNS, Tables
from nightrate.models.pricing.live_trial import changed_assignments

_PENDING = sa.select(*rows.c[("recommendation_id", *NIGHT, "price", "currency", "min_stay")]).where(IS_PENDING)
_SLICE_ROWS = 200_000
_MISTAKEN_LEAP = timedelta(days=28)  # a batch this far ahead of the run after it had a wrong month or year

_ASSIGNMENTS = (
    sa.select(*trial_weeks.c["property_id", "week", "trial_group"], batches.c.as_of.label("assigned_on"))
    .join_from(trial_weeks, batches)
    .order_by(trial_weeks.c.batch_id)
)


class Published(NamedTuple):
    batch_id: int
    offered: int
    superseded: int
    repeated: bool  # the batch was there already, and nothing was written


def already_published(engine: sa.Engine, publish_key: str, as_of: date) -> int | None:
    """Return the id of the stored batch of prices that a pricing run with this key would repeat, if there is one.

    Going back to earlier inputs or settings is a change, and is published. Running an old day again is not, unless
    all the batches since are far ahead of it: then it is their date that was the mistake.
    """
    with reading(engine) as connection:
        return _repeated_batch(connection, publish_key, pd.Timestamp(as_of).date())


def publish(
    engine: sa.Engine,
    prices: pd.DataFrame,
    *,
    as_of: date,
    publish_key: str,
    input_fingerprint: str,
    agent: str,
    min_change: float,
    listed: pd.DataFrame,
    bounds: pd.DataFrame,
    zone_lag: pd.Series | None = None,
) -> Published:
    """Store a run's prices that need a person's decision as a new pending batch, and return its id and counts.

    Older pending prices that are out of date are superseded. `zone_lag` has, by id, the days by which a property's own
    date trails `as_of`, even if it has no prices here.
    """
    today = pd.Timestamp(as_of).date()
    earliest = today - timedelta(days=0 if zone_lag is None else int(zone_lag.max()))
    prices = prices.reset_index(drop=True)
    with writing(engine) as connection:
        if (batch_id := _repeated_batch(connection, publish_key, today)) is not None:
            return Published(batch_id, offered=0, superseded=0, repeated=True)
        pending = read_frame(connection, _PENDING).astype({"recommendation_id": "int64"})
        lapsed = _lapsed(connection, pending, today, zone_lag)
        standing, rejected = standing_from(connection, earliest)
        prices, standing = _at_own_prices(connection, prices, standing)
        chosen, outdated = nights_to_offer(
            prices, pending=pending[~lapsed], in_force=standing, rejected=rejected, bounds=bounds, min_change=min_change
        )
        offers = prices.reindex(columns=[*NIGHT, "price", "currency", "min_stay", "adjustments"])[chosen]
        adjustment_ids = _adjustment_set_ids(connection, offers.pop("adjustments"))
        superseded = lapsed | (places_in(prices.loc[outdated, NIGHT], pending, NIGHT) != NOWHERE)
        ids = pending.loc[superseded, ["recommendation_id"]]
        update_frame(connection, rows, ids, {"status": "superseded"})
        new_batch = batches.insert().values(
            as_of=today,
            created_at=datetime.now(UTC),
            input_fingerprint=input_fingerprint,
            publish_key=publish_key,
            agent=agent,
            rows=len(offers),
        )
        new_id: int = connection.execute(new_batch.returning(batches.c.batch_id)).scalar_one()
        _record_assignments(connection, prices, new_id, earliest)
        current = _current_prices(offers, standing, listed)
        beside = pd.DataFrame({"adjustment_set_id": adjustment_ids, "current_price": current})
        _insert_offers(connection, prices, beside, new_id)
        recount_pending(connection)
    return Published(new_id, len(offers), int(superseded.sum()), repeated=False)


def record_registration(engine: sa.Engine, batch_id: int, mlflow_run_id: str, model_version: str | int) -> None:
    """Record the MLflow run and model version of a published batch."""
    with writing(engine) as connection:
        batch = batches.update().where(batches.c.batch_id == batch_id)
        connection.execute(batch.values(mlflow_run_id=mlflow_run_id, model_version=str(model_version)))


class TrialRecord(NamedTuple):
    tables: Tables  # `properties` and `reservations`
    assignments: pd.DataFrame  # `property_id`, `week`, `trial_group` and `assigned_on`, oldest first
    as_of: pd.Timestamp  # of the latest batch: later nights may have bookings that no run has read


def _record_assignments(connection: sa.Connection, prices: pd.DataFrame, batch_id: int, today: date) -> None:
    """Store the pricing experiment's group for each property and week whose group is new or changed in this batch."""
    unfinished = _ASSIGNMENTS.where(trial_weeks.c.week > today - timedelta(weeks=1))
    earlier = read_frame(connection, unfinished)
    if len(earlier) or prices["trial_group"].notna().any():
        insert_frame(connection, trial_weeks, changed_assignments(prices, earlier).assign(batch_id=batch_id))


def read_trial(engine: sa.Engine) -> TrialRecord | None:
    """Read the live pricing experiment's record for the present portfolio, or None if none has ever run."""
    with reading(engine) as connection:
        assignments = read_frame(connection, _ASSIGNMENTS)
        if assignments.empty:
            return None
        since_start = schema.FACTS[RESERVATIONS.name].c.check_out > assignments["week"].min().date()
        stays = schema.select_input(RESERVATIONS).where(since_start)
        queries = {PROPERTIES.name: schema.select_input(PROPERTIES), RESERVATIONS.name: stays}
        as_of = pd.Timestamp(connection.scalar(sa.select(sa.func.max(batches.c.as_of))))
        return TrialRecord({name: read_frame(connection, query) for name, query in queries.items()}, assignments, as_of)


def _at_own_prices(
    connection: sa.Connection, prices: pd.DataFrame, standing: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `prices` with the host's overrides in place of recommendations, and `standing` with those approved.

    `standing` holds the prices in force. An overridden night is thus offered only for a new minimum stay.
    """
    own = standing[standing["status"] == "overridden"]
    if own.empty or "min_stay" not in prices:
        return prices, standing
    with_stay = select_prices(Selection(tuple(own["property_id"].unique())))
    with_stay = with_stay.join(rows, rows.c.recommendation_id == current.c.recommendation_id)
    own = own[places_in(read_frame(connection, with_stay.where(rows.c.cause == OWN_STAY)), own, NIGHT) == NOWHERE]
    kept = on_nights(prices, own[[*NIGHT, "price", "currency"]])
    follows = kept["currency"] == prices["currency"]
    terms = dict.fromkeys(["price", "limited_price", "floor", "ceiling"], kept["price"])
    terms |= {"bound_by": "Price that you set", "cause": NEW_STAY, "daily_move_binds": False}
    if "cause" in prices:  # a category takes no new value
        prices = prices.astype({"cause": "str"})
    prices = prices.assign(**{name: prices[name].mask(follows, terms[name]) for name in terms if name in prices})
    followed = places_in(prices.loc[follows, NIGHT], standing, NIGHT) != NOWHERE
    return prices, standing.assign(status=standing["status"].mask(followed, "approved"))


def _insert_offers(connection: sa.Connection, prices: pd.DataFrame, beside: pd.DataFrame, batch_id: int) -> None:
    """Insert a batch's prices into `recommendations` as pending. `beside` picks the rows, and adds its columns.

    Inserting in slices saves a copy of a gigabyte.
    """
    prices = prices.filter([*PRICE_COLUMNS, *WORKING_COLUMNS])
    with first_load(connection, rows, len(beside)):
        for start in range(0, len(beside), _SLICE_ROWS):
            part = beside.iloc[start : start + _SLICE_ROWS]
            insert_frame(connection, rows, prices.take(part.index).assign(**part, batch_id=batch_id, status="pending"))


def _adjustment_set_ids(connection: sa.Connection, adjustments: pd.Series) -> pd.Series:
    """Store each distinct combination of pricing rules' adjustments once, and return its id for each night."""
    codes, mixes = pd.factorize(adjustments)
    first = (connection.scalar(sa.select(sa.func.max(adjustment_sets.c.adjustment_set_id))) or 0) + 1
    new = pd.DataFrame({"adjustment_set_id": range(first, first + len(mixes)), "adjustments": mixes})
    insert_frame(connection, adjustment_sets, new)
    return pd.Series(first + codes, index=adjustments.index).where(codes >= 0)


def _repeated_batch(connection: sa.Connection, publish_key: str, as_of: date) -> int | None:
    """Return the id of the batch already published with this key, or None if a run for `as_of` must publish."""
    same = connection.execute(LAST_BATCH.where(batches.c.publish_key == publish_key)).first()
    if same is None:
        return None
    since = sa.select(batches.c.as_of).where(batches.c.batch_id > same.batch_id).order_by(batches.c.batch_id)
    days = connection.scalars(since).all()
    moved_on = days and as_of < days[-1] and any(as_of < day < as_of + _MISTAKEN_LEAP for day in days)
    return same.batch_id if moved_on or not days else None


def _current_prices(offers: pd.DataFrame, standing: pd.DataFrame, listed: pd.DataFrame) -> pd.Series:
    """Return each recommended night's present price: the decided one if in its currency, or else the listed one."""
    decided = on_nights(offers, standing[[*NIGHT, "price", "currency"]])
    comparable = decided["price"].where(decided["currency"] == offers["currency"])
    return comparable.fillna(on_nights(offers, listed[[*NIGHT, "price"]])["price"].astype(float))


def _lapsed(connection: sa.Connection, pending: pd.DataFrame, today: date, zone_lag: pd.Series | None) -> pd.Series:
    """Flag the pending rows whose night has passed in local time, or whose property has left the portfolio.

    It also flags those of a run that was dated far ahead by mistake, which no batch would replace for months.
    """
    passed = pending[pending["stay_date"] < pd.Timestamp(today)]
    if zone_lag is not None:
        trailing = pd.to_timedelta(zone_lag.reindex(passed["property_id"], fill_value=0).to_numpy(), "D")
        passed = passed[passed["stay_date"] + trailing < pd.Timestamp(today)]
    lapsed = pending["property_id"].isin(connection.scalars(DEPARTED).all()) | pending.index.isin(passed.index)
    if (connection.scalar(LAST_DAY) or today) >= (ahead := today + _MISTAKEN_LEAP):
        ids = connection.scalars(sa.select(rows.c.recommendation_id).where(IS_PENDING, rows.c.as_of >= ahead)).all()
        lapsed |= pending["recommendation_id"].isin(ids)
    return lapsed
