"""Tables as users get them back: as a DataFrame, or as CSV."""

import pandas as pd

from nightrate.infra.readers.parsing.numbers import TWO_WAYS
from nightrate.infra.readers.parsing.tidying import guard_formulas
from nightrate.models.core.tables import Kind, Table


def public(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the table's own columns, with whole counts as integers and flags as booleans."""
    shown = rows[table.names].reset_index(drop=True)
    for column in table.columns:
        values = shown[column.name]
        if column.kind == "flag":
            shown[column.name] = values.astype("boolean")
        elif column.kind == "count" and (values.isna() | ((values % 1 == 0) & (values.abs() < 2**53))).all():
            shown[column.name] = values.astype("Int64")
    return shown


def to_csv(rows: pd.DataFrame, table: Table) -> str:
    """Write rows as CSV that reads back as the same table."""
    shown = public(rows, table)
    text = pd.DataFrame({column.name: _spell(shown[column.name], column.kind) for column in table.columns})
    return text.to_csv(index=False, lineterminator="\n")


def _spell(values: pd.Series, kind: Kind) -> pd.Series:
    if kind == "text":
        return guard_formulas(values)
    if kind == "date":
        return values.dt.strftime("%Y-%m-%d")
    text = values.astype("str").str.lower()
    # A fourth decimal keeps 1.234 from being taken for a thousand and more.
    return text.mask(text.str.fullmatch(TWO_WAYS), text + "0")
