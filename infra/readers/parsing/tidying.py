"""What a spreadsheet adds to a grid of text: blank rows, totals, repeated headers and guards around cells."""

import re

import pandas as pd

from nightrate.infra.readers.parsing.cells import is_bare, trim
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.models.core.tables import Table

_TOTAL = r"(?i)(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|gesamt|gesamtsumme)\b.*"
_FORMULA = r"'*[=+\-@]"


def guard_formulas(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run. Reading takes it off again."""
    return text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(r"-\d+"), "'" + text)


def tidy(grid: Grid, table: Table) -> Grid:
    """Drop blank rows, totals, footnotes and repeated headers, and take the formula guards off the cells."""
    cells = grid.cells.apply(_unguard) if len(grid.cells) else grid.cells
    filled = cells != ""
    blank = ~filled.any(axis=1) & ~cells.index.isin(list(grid.faults))
    required = [column.name for column in table.columns if column.required]
    dropped = cells.index[blank].union(_totals(cells[~filled[required].all(axis=1) & ~blank], table))
    last = filled.loc[cells.index[~blank][-1:]]
    if not last[_wordy(table, cells)].any(axis=None) and not last.index.isin(list(grid.faults)).any():
        dropped = dropped.union(last.index)  # a row of sums without a label
    if "check_in" in cells:  # a footnote is one cell of prose, and a row of units comes first and has no digit
        lone = cells[(filled.sum(axis=1) == 1) & ~cells.index.isin(list(grid.faults))]
        dropped = dropped.union(lone.index[lone.iloc[:, 0].str.contains(r"\S \S|^[`*=_-]+$")])
        if len(cells) > 1 and not re.search(r"(?i)\d|confirmed|cancel|blocked", "".join(cells.iloc[0])):
            dropped = dropped.union(cells.index[:1].difference(list(grid.faults)))
    dropped = dropped.union(_repeated_headers(cells, required))
    faults = {row: fault for row, fault in grid.faults.items() if row not in dropped}
    return Grid(cells.drop(index=dropped) if len(dropped) else cells, faults, grid.notes)


def _unguard(text: pd.Series) -> pd.Series:
    if is_bare(text):
        return text
    text = trim(text)
    if text.str.startswith(("'", '="')).any():
        return text.str.replace(r'^="([^"]*)"$', r"\1", regex=True).str.replace(f"^'({_FORMULA})", r"\1", regex=True)
    return text


def _wordy(table: Table, cells: pd.DataFrame) -> list[str]:
    """Return the columns that a row of sums leaves empty, but for its label."""
    names = [column.name for column in table.columns if column.kind in ("text", "date")]
    return [name for name in names if name in cells and name != "currency"]


def _totals(incomplete: pd.DataFrame, table: Table) -> pd.Index:
    """Return the rows with a label such as "Total", and beside it nothing but numbers."""
    if incomplete.empty:
        return incomplete.index
    words = incomplete[_wordy(table, incomplete)]
    words = words[(words != "").sum(axis=1) == 1]
    return words.index[pd.DataFrame({column: words[column].str.fullmatch(_TOTAL) for column in words}).any(axis=1)]


def _repeated_headers(cells: pd.DataFrame, required: list[str]) -> pd.Index:
    cells = cells[(cells[required] >= "A").all(axis=1)]  # far quicker than a pattern, and no date passes
    for column in required:
        spelling = r"[\W_]*".join(map(re.escape, header_key(column)))
        cells = cells[cells[column].str.fullmatch(spelling, case=False)]
    return cells.index
