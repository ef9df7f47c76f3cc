"""Writes a finding's message from its kind and from the rows that it is about."""

from string import Formatter

import pandas as pd

from nightrate.expectations.kinds import KINDS
from nightrate.models.core import wording
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import no_text

_LONGEST_VALUE = 400
_NAMED = 5  # further properties in one finding
_VERBS = {Effect.SET_ASIDE: "set aside", Effect.NOTED: "noted"}


def fill_in(template: str, rows: pd.DataFrame, where: pd.Series | None = None) -> pd.Series:
    """Fill in a template such as "amount is {amount}" from each row's columns. Rows outside `where` get no text."""
    if where is not None:
        return fill_in(template, rows[where]).reindex(rows.index) if where.any() else no_text(rows.index)
    text = pd.Series("", index=rows.index, dtype="str")
    for literal, column, _, _ in Formatter().parse(template):
        text = text + literal + (_as_message_text(rows[column]) if column else "")
    return text


def _as_message_text(values: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(values):
        text = values.dt.strftime("%Y-%m-%d").astype("str")
    elif pd.api.types.is_float_dtype(values):
        text = values.round(2).mask(values.abs() < 1, values.round(6)).astype("str").str.removesuffix(".0")
    else:
        text = values.astype("str").str.slice(stop=_LONGEST_VALUE)
    return text.fillna("empty")


def place(table: str, source_file: object, source_row: object) -> str:
    """Name a row's file and line for a message, or its table if it came from no file."""
    file = table if pd.isna(source_file) else str(source_file)
    return file if pd.isna(source_row) else f"{file}, row {source_row}"


def about_rows(code: str, table: str, count: int, where: str, reason: str) -> Finding:
    """Return the finding for `count` flagged rows of one kind, quoting the first."""
    kind = KINDS[code]
    message = (
        f"{wording.count(count, 'row')} of {table} {_VERBS[kind.effect]} for {kind.fault}. "
        f"{'See' if count == 1 else 'The first is'} {where}: {reason}. {kind.cure}"
    )
    return Finding(code, kind.effect, message, table, rows=count)


def about_property(code: str, table: str, property_id: str, count: int, detail: str) -> Finding:
    """Return the finding that one property gets no new prices, with the fault and advice for this `code`."""
    kind = KINDS[code]
    message = f"{property_id} is held back for {kind.fault}: {detail}. {kind.cure}"
    return Finding(code, kind.effect, message, table, property_id, count)


def about_properties(code: str, table: str, ids: pd.Series, detail: str) -> Finding:
    """Return one finding of the kind `code` that names several properties. `detail` is about the first."""
    kind, others = KINDS[code], list(ids[1:])
    likewise = f" Likewise for {wording.first_few(others, _NAMED)}." if others else ""
    message = f"{kind.fault} for {ids.iloc[0]}: {detail}.{likewise} {kind.cure}"
    return Finding(code, kind.effect, message, table, rows=len(ids))


def about_table(code: str, table: str | None, detail: str, rows: int = 0, subject: str | None = None) -> Finding:
    """Return a finding about a whole table, whose message is `detail` and then the advice for this `code`."""
    kind = KINDS[code]
    return Finding(code, kind.effect, f"{detail}. {kind.cure}", table, rows=rows, subject=subject)
