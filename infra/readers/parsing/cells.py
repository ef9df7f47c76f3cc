"""Trim and guard cells of text, and hold a column as its distinct values, so that each spelling is parsed once."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

NOTHING = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n", "-", "–", "—"]
_SPACES = " \t\n\r\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"
# What a spreadsheet would run. A leading apostrophe gets one more, so that reading can undo it.
_FORMULA = r"'*\s*[=+\-@]"


@dataclass(frozen=True)
class Cells:
    values: pd.Series  # distinct, trimmed, and missing where the cell says nothing
    codes: np.ndarray  # for each row, its place in `values`
    rows: pd.Index

    @classmethod
    def of(cls, column: pd.Series) -> "Cells":
        """Factorise a column into its distinct values, as trimmed text, and each row's index into them."""
        codes, distinct = pd.factorize(column.astype("str"), use_na_sentinel=False)
        values = trim(pd.Series(distinct, dtype="str"))
        return cls(values.mask(values.str.lower().isin(NOTHING)), codes, column.index)

    def spread(self, parsed: np.ndarray) -> pd.Series:
        """Expand `parsed`, which has one entry for each distinct value of the column, to a Series of every row."""
        return pd.Series(parsed[self.codes], index=self.rows)

    def first(self, chosen: np.ndarray) -> tuple[int, str]:
        """Return the row number and text of the column's first cell whose distinct value is flagged in `chosen`."""
        position = int(chosen[self.codes].argmax())
        return int(self.rows[position]), self.values[self.codes[position]]

    def failures(self, parsed: pd.Series) -> pd.Series:
        """Return the text of each cell that is not empty and could not be parsed."""
        failed = parsed.isna().to_numpy() & self.values.notna().to_numpy()[self.codes]
        return self.values.take(self.codes[failed]).set_axis(self.rows[failed])


def unaccented(text: str) -> str:
    """Return the text without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


def trim(text: pd.Series) -> pd.Series:
    """Strip spaces from both ends of each cell, including invisible ones."""
    return text if is_bare(text) else text.str.strip(_SPACES)


def is_bare(text: pd.Series) -> bool:
    """Return whether the column is ASCII without spaces or quotes, and so needs no trimming. This is a fast scan."""
    chunks = pa.chunked_array(pa.array(text, pa.large_string(), from_pandas=True)).chunks
    return all(np.frombuffer(chunk.buffers()[2] or b"", np.int8).min(initial=127) > ord("'") for chunk in chunks)


def guard_formulas(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A negative number needs none."""
    return text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(r"-\d+(\.\d+)?"), "'" + text)


def unguard_formulas(text: pd.Series) -> pd.Series:
    """Remove the apostrophes that `guard_formulas` added."""
    return text.str.replace(f"^'({_FORMULA})", r"\1", regex=True)
