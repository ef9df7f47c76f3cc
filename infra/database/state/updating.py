"""Update the state tables, in the same transaction as the change that they follow from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from nightrate.infra.database.approval.in_force import SETS_PRICE, answers_a_stay, last_decision_id
from nightrate.infra.database.engine import insert_selected, writing
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state import tables
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.acceptance import ANSWERS, CHANGE_BANDS, LEAD_BANDS, NO_EARLIER_PRICE
from nightrate.models.approval.offers import NIGHT

_RULE = "rule:"  # how the name of an automatic decider starts
_MOST_LISTED = 500  # from this many properties on, the totals of all are counted again


@contextmanager
def deciding(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Open a transaction for logging decisions, and update the tables of current prices and totals before it commits.

    Inside the block they still show the state at its start, so it must decide each night at most once.
    """
    with writing(engine) as connection:
        before = last_decision_id(connection)
        yield connection
        if last_decision_id(connection) > before:
            _apply_entries(connection, before)


def rebuild_state(connection: sa.Connection) -> None:
    """Refill the tables of current prices and totals from the whole decision log, after a migration or a restore."""
    for table in tables.metadata.sorted_tables:
        connection.execute(table.delete())
    _apply_entries(connection, 0)


def recount_pending(connection: sa.Connection, property_ids: Sequence[str] | None = None) -> None:
    """Recompute the count, dates and price range of pending prices in `pending_totals`, for these properties or all."""
    summary = sa.select(
        *rows.c["property_id", "currency"],
        sa.func.count().label("pending"),
        *_min_and_max(rows.c.stay_date, "first_night", "last_night"),
        *_min_and_max(rows.c.price, "lowest", "highest"),
        *_min_and_max(rows.c.recommendation_id, "first_id", "last_id"),
    )
    summary = summary.where(IS_PENDING).group_by(rows.c.property_id, rows.c.currency)
    _replace_totals(connection, tables.pending_totals, summary, property_ids)


def _apply_entries(connection: sa.Connection, after: int) -> None:
    """Update the tables of current prices and totals with the decisions logged after the id `after`."""
    decided = sa.select(log.c.property_id).where(log.c.decision_id > after).distinct()
    ids = connection.scalars(decided.limit(_MOST_LISTED)).all()
    property_ids = ids if after and len(ids) < _MOST_LISTED else None
    recount_pending(connection, property_ids)
    _set_current_prices(connection, after)
    priced = sa.select(current.c.property_id, sa.func.count(current.c.price).label("nights"))
    _replace_totals(connection, tables.priced_totals, priced.group_by(current.c.property_id), property_ids)
    insert_selected(connection, tables.act_totals, _acts(connection, after))
    _count_answers(connection, 1, log.c.decision_id > after, log.c.undoes.is_(None))
    undo = log.alias("undo")
    cancelled = sa.select(undo.c.undoes).where(undo.c.decision_id > after, undo.c.undoes.is_not(None))
    _count_answers(connection, -1, log.c.decision_id.in_(cancelled))


def _set_current_prices(connection: sa.Connection, after: int) -> None:
    """Write each night's last price-setting decision logged after the id `after` into `current_prices`."""
    status = sa.case(
        (log.c.price.is_(None), "withdrawn"), (log.c.action == "overridden", "overridden"), else_="approved"
    )
    of_the_entry = log.c[(*NIGHT, "decision_id", "recommendation_id", "price", "currency", "decided_by", "decided_at")]
    entries = sa.select(*of_the_entry, status.label("status"), *rows.c["min_stay", "rule_effect"])
    is_new = (log.c.decision_id > after) & log.c.action.in_(SETS_PRICE)
    entries = entries.outerjoin_from(log, rows).where(is_new)
    if connection.dialect.name == "postgresql":  # which refuses to write one row twice in a statement
        last = sa.select(sa.func.max(log.c.decision_id)).where(is_new).group_by(*log.c[tuple(NIGHT)])
        entries = entries.where(log.c.decision_id.in_(last.correlate(None)))
    insert = (postgresql if connection.dialect.name == "postgresql" else sqlite).insert(current)
    insert = insert.from_select(entries.selected_columns.keys(), entries.order_by(log.c.decision_id))
    changes = {name: column for name, column in insert.excluded.items() if name not in NIGHT}
    connection.execute(insert.on_conflict_do_update(index_elements=NIGHT, set_=changes))


def _acts(connection: sa.Connection, after: int) -> sa.Select:
    """Select a summary (nights, properties, prices) of the decisions logged after this id, by action and reason."""
    action = sa.case((log.c.undoes.is_not(None), sa.literal_column("'undone'")), else_=log.c.action)
    of_a_stay = sa.exists().where(rows.c.recommendation_id == log.c.recommendation_id, answers_a_stay(log))
    is_answer = log.c.action.in_(["overridden", "rejected"]) & log.c.undoes.is_(None)
    stay_only = sa.case((is_answer, sa.case((of_a_stay.correlate(log), 1), else_=0)), else_=0).label("stay_only")
    entries = sa.select(log, action.label("did"), stay_only).where(log.c.decision_id > after).subquery().c
    act = (*entries["decided_at", "decided_by", "reason", "stay_only"], entries.did.label("action"))
    one_currency = sa.func.min(entries.currency) == sa.func.max(entries.currency)
    # The usual act has one row, and GROUP BY would sort its entries, which can be millions, for nothing.
    is_one = len(connection.execute(sa.select(*act).distinct().limit(2)).all()) == 1
    return sa.select(
        *(sa.func.min(column).label(column.name) if is_one else column for column in act),
        sa.func.count().filter(entries.action.in_(SETS_PRICE), entries.price.is_(None)).label("unpriced"),
        sa.func.count().label("nights"),
        sa.func.count(entries.property_id.distinct()).label("properties"),
        sa.func.min(entries.property_id).label("property_id"),
        *_min_and_max(entries.stay_date, "first_night", "last_night"),
        *_min_and_max(entries.price, "lowest", "highest"),
        sa.case((one_currency, sa.func.min(entries.currency))).label("currency"),
        sa.func.min(entries.undoes).label("undoes"),
        sa.func.min(entries.decision_id).label("first_id"),
    ).group_by(*(() if is_one else act))


def _count_answers(connection: sa.Connection, sign: int, *which: sa.ColumnElement[bool]) -> None:
    """Add to `answer_totals` the counts of people's approvals, rejections and overrides that meet `which`.

    They are grouped by lead time and size of price change. A `sign` of -1 subtracts them.
    """
    (*leads, longest), (*changes, largest) = LEAD_BANDS, CHANGE_BANDS
    as_day = sa.func.julianday if connection.dialect.name == "sqlite" else sa.func.date
    days = as_day(log.c.stay_date, type_=sa.Integer) - as_day(rows.c.as_of, type_=sa.Integer)
    lead = sa.case(*((days <= LEAD_BANDS[band], band) for band in leads), else_=longest).label("lead")
    change = sa.case(
        (sa.func.coalesce(rows.c.current_price, 0) <= 0, NO_EARLIER_PRICE),
        *((rows.c.price <= rows.c.current_price * (1 + CHANGE_BANDS[band]), band) for band in changes),
        else_=largest,
    )
    answers = (
        sa.select(change.label("change"), lead, rows.c.batch_id, *log.c["action", "decided_at"])
        .join_from(log, rows)
        .where(*which, log.c.action.in_(ANSWERS), rows.c.batch_id.is_not(None), ~answers_a_stay(log))
        .where(sa.func.substr(log.c.decided_by, 1, len(_RULE)) != _RULE)
        .subquery()
    )
    counts = sa.select(answers, (sign * sa.func.count()).label("nights")).group_by(*answers.c)
    insert_selected(connection, tables.answer_totals, counts)


def _min_and_max(column: sa.ColumnElement, lowest: str, highest: str) -> tuple[sa.Label, sa.Label]:
    """Return a column's SQL minimum and maximum, labelled `lowest` and `highest`."""
    return sa.func.min(column).label(lowest), sa.func.max(column).label(highest)


def _replace_totals(
    connection: sa.Connection, table: sa.Table, totals: sa.Select, property_ids: Sequence[str] | None
) -> None:
    """Replace these properties' rows of a table of totals, or all of its rows, by the query's."""
    outdated = table.delete()
    if property_ids is not None:
        outdated = outdated.where(table.c.property_id.in_(property_ids))
        totals = totals.where(totals.selected_columns.property_id.in_(property_ids))
    connection.execute(outdated)
    insert_selected(connection, table, totals)
