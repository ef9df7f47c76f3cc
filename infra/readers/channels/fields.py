"""What a channel file's columns can hold, and how a layout describes them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from nightrate.infra.readers.parsing.headers import header_key
from nightrate.models.core.tables import RESERVATIONS, Kind
from nightrate.models.history.channels import Grade

FIELDS: dict[str, Kind] = {
    **{column.name: column.kind for column in RESERVATIONS.columns},
    **{"row_type": "text", "paid_on": "date", "last_night": "date", "nights": "count", "rooms": "count"},
    **dict.fromkeys(["stay_dates", "listing_number", "channel_code", "paid_out", "earnings_year"], "text"),
    **dict.fromkeys(["is_cancelled", "is_owner"], "flag"),
    # `amount` less `discount` is the rent. Failing that it is `nightly_rate` for each night, or `gross` less the fees,
    # and `gross` is `payout` plus `service_fee`.
    **dict.fromkeys(
        ["discount", "nightly_rate", "gross", "payout", "service_fee", "cleaning_fee", "pet_fee"], "number"
    ),
}
MONEY = ("amount", "gross", "payout", "nightly_rate")
# Any number of columns may be these.
SOURCE, UNUSED = "source", "unused"


@dataclass(frozen=True)
class Layout:
    """Headers are listed with bars between them, the best first."""

    key: str
    kind: str
    grade: Grade
    marks: Sequence[Sequence[str]]  # any one of these shows the layout, if the file has a header from each of its lists
    headers: Mapping[str, str]  # by field
    usual: Collection[str] = ()  # the fields that such a file always has, so that a lack of one is worth a word
    unused: str = ""  # its other headers that look like money, a status or a listing
    undiscounted: str = ""  # those headers of `amount` that give the rent before discounts
    id_start: str = ""  # for serial numbers, which another system may use too
    date_order: str | None = None
    statuses: Mapping[str, str] = field(default_factory=dict)  # words of its own, which go before the common ones
    cancelled_keep_rent: bool = True
    imports_stays: bool = False  # a stay taken over from another system may bear the day of the import
    lacks: tuple[str, ...] = ()  # keys of LACKS

    def claims(self, keys: Collection[str]) -> bool:
        return any(all(not set(keys_of(headers)).isdisjoint(keys) for headers in mark) for mark in self.marks)

    def known_keys(self) -> set[str]:
        return {key for headers in (*self.headers.values(), self.unused) for key in keys_of(headers)}

    def locate(self, cells: Sequence[str], column_names: Mapping[str, str]) -> dict[str, int]:
        """The position of each field among a header's cells. The user's own names go first."""
        keys = [header_key(cell) for cell in cells]
        chosen = {header_key(old): name for old, name in column_names.items() if name in (*FIELDS, SOURCE, UNUSED)}
        positions = {chosen[key]: position for position, key in enumerate(keys) if chosen.get(key) in FIELDS}
        for name, headers in self.headers.items():
            found = [key for key in keys_of(headers) if key in keys and key not in chosen]
            if found:
                positions.setdefault(name, keys.index(found[0]))
        return positions


def has_dates(fields: Collection[str]) -> bool:
    ends = any(name in fields for name in ("check_out", "last_night", "nights"))
    return "stay_dates" in fields or ("check_in" in fields and ends)


@cache
def keys_of(headers: str) -> tuple[str, ...]:
    return tuple(header_key(header) for header in headers.split("|") if header)
