"""Parse numbers and money as people write them. The decimal mark is worked out from a whole file."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd
from babel.numbers import get_currency_precision, list_currencies

from nightrate.infra.readers.parsing.cells import Cells
from nightrate.models.core.errors import DataError

TWO_WAYS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1.234: a little over one, or over a thousand

_PLAIN = r"-?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_NEVER_THOUSANDS = frozenset(
    {"occupancy", "expected_occupancy", "propensity", "rating", "bedrooms", "latitude", "longitude"}
    | {"anchor", "day_signal", "arm"}
)
CURRENCIES: dict[str, str | None] = {
    **{code: code for code in list_currencies()},
    **{"€": "EUR", "EURO": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₪": "ILS", "₺": "TRY", "฿": "THB", "₫": "VND"},
    **{"₱": "PHP", "₽": "RUB", "₴": "UAH", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "RP": "IDR", "RM": "MYR"},
    **{"US$": "USD", "R$": "BRL", "A$": "AUD", "AU$": "AUD", "CA$": "CAD", "NZ$": "NZD", "MX$": "MXN", "HK$": "HKD"},
}
# Signs that name no one currency. Any short word in another script is taken for one, but for "thousand" and the like.
_OTHER_SIGN = re.compile(
    r"|[A-Z]{0,3}\$|KR|FR|RS?|DHS?|LEI|TL|K[MN]|KSH|DIN|EUROS|(?!.*[万萬千億만천]|ТЫС|МЛН)[^ -~].{0,4}"
)
_THREE_DECIMALS = "|".join(code for code in list_currencies() if get_currency_precision(code) == 3)
_PARTS = re.compile(r"([+-]?)([^0-9+-]*?)([+-]?)([.,]?[0-9](?:[0-9.,' ]*[0-9])?(?:E[+-]?[0-9]+)?)([^0-9]*?)(-?)")
_SPELLINGS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})(?:[{mark}][0-9]+)?(?:E.*)?"
    )
    for mark, group in (".,", ",.")
}


class _Readings:
    """A column's distinct values with either decimal mark, each NaN where that mark is impossible."""

    def __init__(self, values: pd.Series, small: bool) -> None:
        """Parse each text both ways, and find its currency. A `small` number has no thousands."""
        plain = (values.str.fullmatch(_PLAIN) & ~values.str.fullmatch(TWO_WAYS)).to_numpy()
        point = values.where(plain).astype("float64[pyarrow]").to_numpy("float64", na_value=np.nan, copy=True)
        comma = np.where(values.str.contains(".", regex=False), np.nan, point)
        currency = np.full(len(values), None, dtype=object)
        messy = np.flatnonzero(~plain & values.notna().to_numpy())
        for position, text in zip(messy, values.iloc[messy].tolist(), strict=True):
            point[position], comma[position], currency[position] = possible_numbers(text, small)
        self.point, self.comma, self.currency = point, comma, currency
        by_point, by_comma = ~np.isnan(point), ~np.isnan(comma)
        self.unsure = by_point & by_comma & (point != comma)  # such as 1.234
        proofs = {".": by_point & ~by_comma, ",": by_comma & ~by_point}
        self.marks = {mark for mark, proof in proofs.items() if proof.any()}  # with which alone some value parses


def parse_numbers(
    columns: Mapping[str, Cells], name: str, decimal_mark: str, delimiter: str | None
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Parse a file's number columns. Return the numbers, and any currencies written beside them, both by column."""
    readings = {column: _Readings(cells.values, column in _NEVER_THOUSANDS) for column, cells in columns.items()}
    # Coordinates are pasted from maps, with points whatever the rest of the file uses.
    file_marks = {mark for column in readings.keys() - {"latitude", "longitude"} for mark in readings[column].marks}
    numbers, currencies = {}, {}
    for column, reading in readings.items():
        cells, mark = columns[column], "."
        if reading.unsure.any():
            row, text = cells.first(reading.unsure)
            usual = set() if reading.marks | file_marks else _marks_by_custom(cells.values[reading.unsure], delimiter)
            clues = (reading.marks, {decimal_mark} - {"auto"}, reading.marks | file_marks, usual)
            mark = next((min(marks) for marks in clues if len(marks) == 1), "")
            if not mark:
                raise DataError(
                    f"{name}, row {row}: {column} is {text!r}, and the file does not show whether that has decimals "
                    "or thousands. Set NIGHTRATE_DECIMAL_MARK to '.' or ',', or remove the thousands separators."
                )
        chosen, other = (reading.point, reading.comma) if mark == "." else (reading.comma, reading.point)
        values = np.where(np.isnan(chosen), other, chosen)
        numbers[column] = cells.spread(np.where(np.isfinite(values), values, np.nan))
        if pd.notna(reading.currency).any():
            currencies[column] = cells.spread(reading.currency).astype("str")
    return numbers, currencies


def _marks_by_custom(unsure: pd.Series, delimiter: str | None) -> set[str]:
    """Infer the decimal mark from ambiguous numbers such as 1,234, or return an empty set if nothing shows it.

    Their separator marks thousands if they all carry a currency, or if it is also the file's delimiter.
    """
    separators = set(unsure.str.extract(r"[0-9]([.,])[0-9]")[0])
    # Few currencies have three decimals, and programs that write decimal commas put no commas between cells.
    money = not unsure.str.fullmatch(TWO_WAYS).any() and not unsure.str.contains(f"(?i){_THREE_DECIMALS}").any()
    return {".", ","} - separators if money or separators == {delimiter} else set()


def possible_numbers(text: str, small: bool = False) -> tuple[float, float, str | None]:
    """Parse a cell with a decimal point and with a decimal comma, and return both values and its currency.

    An impossible value is NaN. A `small` number has no thousands, and may be a percentage.
    """
    text = " ".join(
        unicodedata.normalize("NFKC", text[:100]).upper().replace("−", "-").replace("–", "-").replace("’", "'").split()
    ).lstrip("'")
    text = re.sub(r"[.,]--?", "", re.sub(r"^([^0-9(]*)\((.*)\)([^0-9]*)$", r"-\1\2\3", text))  # 120,- and (120)
    parts = _PARTS.fullmatch(text)
    if parts is None:
        return np.nan, np.nan, None
    lead, before, inner, digits, after, trail = parts.groups()
    signs, units = lead + inner + trail, [before.strip(" ."), after.strip(" .")]
    percent = small and units == ["", "%"]
    if len(signs) > 1 or not (percent or all(unit in CURRENCIES or _OTHER_SIGN.fullmatch(unit) for unit in units)):
        return np.nan, np.nan, None
    currency = CURRENCIES.get(units[0]) or CURRENCIES.get(units[1])
    point, comma = (_value(digits, mark) * (-1 if signs == "-" else 1) / (100 if percent else 1) for mark in ".,")
    if re.fullmatch(TWO_WAYS, digits) and small:
        point, comma = (point, np.nan) if "." in digits else (np.nan, comma)
    return point, comma, currency


def _value(digits: str, mark: str) -> float:
    """Parse digits with `mark` as the decimal mark, dropping thousands separators, or return NaN if they do not fit."""
    if not _SPELLINGS[mark].fullmatch(digits):
        return np.nan
    return float(re.sub(rf"[^0-9E+{mark}-]", "", digits).replace(",", "."))
