"""Publishing: a batch appears whole, once, or not at all."""

from datetime import UTC, date, datetime
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.frames import insert_frame, read_frame
from nightrate.infra.database.in_force import in_force, standing_rejections
from nightrate.infra.database.schema import (
    IS_PENDING,
    adjustment_sets,
    batches,
    decision_log,
    properties,
    recommendations,
)
from nightrate.infra.database.selection import Selection
from nightrate.infra.database.trial import record_assignments
from nightrate.models.offers import NIGHT, min_stay_of, nights_to_offer, on_nights
from nightrate.models.tables import PRICE_COLUMNS, WORKING_COLUMNS

_IDS_PER_STATEMENT = 10_000


class Published(NamedTuple):
    batch_id: int
    offered: int
    superseded: int
    repeated: bool  # the batch was there already, and nothing was written


def already_published(engine: sa.Engine, publish_key: str, as_of: date) -> int | None:
    """The batch that a run with this key would repeat.

    Going back to earlier inputs or settings is a change, and is published. Running an old day again is not.
    """
    with reading(engine) as connection:
        return _repeated_batch(connection, publish_key, pd.Timestamp(as_of).date())


def prices_in_force(engine: sa.Engine) -> pd.DataFrame:
    """`property_id`, `stay_date`, `price`, `currency`, `status` (approved or overridden) and `rule_effect`."""
    with reading(engine) as connection:
        return read_frame(connection, _with("rule_effect", in_force())).sort_values(NIGHT, ignore_index=True)


def publish(
    engine: sa.Engine,
    prices: pd.DataFrame,
    *,
    as_of: date,
    publish_key: str,
    input_fingerprint: str,
    agent: str,
    mlflow_run_id: str | None,
    model_version: str | int | None,
    min_change: float,
    listed: pd.DataFrame,
    bounds: pd.DataFrame,
) -> Published:
    """Offer the prices that need a decision, and supersede the pending rows that no longer do."""
    today = pd.Timestamp(as_of).date()
    prices = prices.reset_index(drop=True)
    with writing(engine) as connection:
        if (batch_id := _repeated_batch(connection, publish_key, today)) is not None:
            return Published(batch_id, offered=0, superseded=0, repeated=True)
        superseded = _supersede_lapsed(connection, today)
        pending = read_frame(
            connection,
            sa.select(*recommendations.c[(*NIGHT, "recommendation_id", "price", "currency", "min_stay")]).where(
                IS_PENDING
            ),
        )
        standing = read_frame(connection, _with("min_stay", in_force(Selection(first=today))))
        rejected = read_frame(connection, _with("min_stay", standing_rejections(Selection(first=today))))
        chosen = nights_to_offer(
            prices, pending=pending, in_force=standing, rejected=rejected, bounds=bounds, min_change=min_change
        )
        offers = prices[chosen].reindex(columns=[*PRICE_COLUMNS, *WORKING_COLUMNS, "adjustments"])
        offers["adjustment_set_id"] = _adjustment_set_ids(connection, offers.pop("adjustments"))
        superseded += _supersede(connection, on_nights(offers, pending)["recommendation_id"].dropna())
        new_batch = batches.insert().values(
            as_of=today,
            created_at=datetime.now(UTC),
            input_fingerprint=input_fingerprint,
            publish_key=publish_key,
            agent=agent,
            rows=len(offers),
            **_registration(mlflow_run_id, model_version),
        )
        new_id: int = connection.execute(new_batch.returning(batches.c.batch_id)).scalar_one()
        record_assignments(connection, prices, new_id, today)
        current = _current_prices(offers, standing, listed)
        insert_frame(
            connection, recommendations, offers.assign(batch_id=new_id, current_price=current, status="pending")
        )
    return Published(new_id, len(offers), superseded, repeated=False)


def plain_changes(engine: sa.Engine, batch_id: int, as_of: date) -> pd.DataFrame:
    """A batch's pending rows that only move a known price: the same minimum stay, on a night with no rejection."""
    columns = recommendations.c[(*NIGHT, "recommendation_id", "price", "current_price", "min_stay")]
    coming = Selection(first=pd.Timestamp(as_of).date())
    with reading(engine) as connection:
        rows = read_frame(connection, sa.select(*columns).where(IS_PENDING, recommendations.c.batch_id == batch_id))
        standing = on_nights(rows, read_frame(connection, _with("min_stay", in_force(coming))))
        rejected = on_nights(rows, read_frame(connection, standing_rejections(coming)))
    return rows[rows["current_price"].notna() & (min_stay_of(rows) == min_stay_of(standing)) & rejected["price"].isna()]


def record_registration(engine: sa.Engine, batch_id: int, mlflow_run_id: str, model_version: str | int | None) -> None:
    """Name the MLflow run and model version of a batch that was published without them."""
    with writing(engine) as connection:
        batch = batches.update().where(batches.c.batch_id == batch_id)
        connection.execute(batch.values(_registration(mlflow_run_id, model_version)))


def _with(name: str, decisions: sa.Select) -> sa.Select:
    """Add a column of the row that each decision was about."""
    decided = recommendations.alias("decided")
    column = sa.select(decided.c[name]).where(decided.c.recommendation_id == decision_log.c.recommendation_id)
    return decisions.add_columns(column.correlate(decision_log).scalar_subquery().label(name))


def _adjustment_set_ids(connection: sa.Connection, adjustments: pd.Series) -> pd.Series:
    codes, mixes = pd.factorize(adjustments)
    first = (connection.scalar(sa.select(sa.func.max(adjustment_sets.c.adjustment_set_id))) or 0) + 1
    new = pd.DataFrame({"adjustment_set_id": range(first, first + len(mixes)), "adjustments": mixes})
    insert_frame(connection, adjustment_sets, new)
    return pd.Series(first + codes, index=adjustments.index).where(codes >= 0)


def _registration(mlflow_run_id: str | None, model_version: str | int | None) -> dict[str, str | None]:
    return {"mlflow_run_id": mlflow_run_id, "model_version": None if model_version is None else str(model_version)}


def _repeated_batch(connection: sa.Connection, publish_key: str, as_of: date) -> int | None:
    newest_first = sa.select(batches).order_by(batches.c.batch_id.desc()).limit(1)
    same = connection.execute(newest_first.where(batches.c.publish_key == publish_key)).first()
    if same is None:
        return None
    latest = connection.execute(newest_first).one()
    return same.batch_id if same.batch_id == latest.batch_id or as_of < latest.as_of else None


def _current_prices(offers: pd.DataFrame, standing: pd.DataFrame, listed: pd.DataFrame) -> pd.Series:
    decided = on_nights(offers, standing)
    comparable = decided["price"].where(decided["currency"] == offers["currency"])
    return comparable.fillna(on_nights(offers, listed.drop_duplicates(NIGHT, keep="last"))["price"].astype(float))


def _supersede_lapsed(connection: sa.Connection, today: date) -> int:
    departed = sa.select(properties.c.property_id).where(~properties.c.active)
    lapsed = (recommendations.c.stay_date < today) | recommendations.c.property_id.in_(departed)
    return connection.execute(recommendations.update().where(IS_PENDING, lapsed).values(status="superseded")).rowcount


def _supersede(connection: sa.Connection, recommendation_ids: pd.Series) -> int:
    ids = recommendation_ids.astype("int64").tolist()
    for start in range(0, len(ids), _IDS_PER_STATEMENT):
        replaced = recommendations.c.recommendation_id.in_(ids[start : start + _IDS_PER_STATEMENT])
        connection.execute(recommendations.update().where(replaced).values(status="superseded"))
    return len(ids)
