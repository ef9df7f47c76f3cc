"""Define the settings and limits of the readers. This module loads no pandas, so that settings stay quick to import."""

from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from nightrate.models.core.errors import DataError

MEGABYTE = 1_000_000


def _refuse_share_above_one(share: float) -> float:
    if share > 1:
        raise ValueError("it is a share of at most 1. Write 0.15 for 15%")
    return share


Markup = Annotated[float, Field(gt=-1), AfterValidator(_refuse_share_above_one)]


class ExportOptions(BaseModel):
    """A channel that is given marked-up prices, and whose files therefore hold marked-up amounts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    markup: Markup = Field(description="The share added to each price, such as 0.15")
    files: tuple[str, ...] = Field(description="Patterns for the inbox's files in which its bookings come back")
    since: date = Field(date.min, description="The first day on which its prices were marked up")

    @field_validator("files", mode="before")
    @classmethod
    def _wrap_single_pattern_in_list(cls, patterns: object) -> object:
        return [patterns] if isinstance(patterns, str) else patterns


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    date_order: Literal["auto", "dmy", "mdy"] = Field(
        default="auto", description="Whether 01/02/2026 has the day first (dmy) or the month first (mdy)."
    )
    decimal_mark: Literal["auto", ".", ","] = Field(
        default="auto", description="The decimal mark of numbers such as 1.234, where a file does not show it."
    )
    encoding: str = Field(default="auto", description="The code page of files that are not Unicode, such as cp1250.")
    column_names: dict[str, str] = Field(default={}, description="For a header of your own, the column that it is.")
    layouts: dict[str, dict[str, str]] = Field(
        default={}, description="Under any name, all the headers of one layout of file, each with its column."
    )
    ignored_listings: list[str] = Field(default=[], description="Listings in your files that are not to be priced.")
    listing_names: dict[str, str] = Field(default={}, description="For a listing's or file's name, its property_id.")
    status_names: dict[str, Literal["confirmed", "cancelled", "blocked", "ignored"]] = Field(
        default={}, description="For a status or a type of row that is not known, what it means."
    )
    exports: dict[str, ExportOptions] = Field(default={}, description="Each channel's mark-up, and its files.")
    timezone: str = Field(default="UTC", description="The time zone of a calendar whose property has none.")
    max_file_mb: int = Field(default=4_000, gt=0, description="The largest input file, in megabytes.")
    max_unpacked_mb: int = Field(default=8_000, gt=0, description="The largest input file once unpacked, in megabytes.")
    max_rows: int = Field(default=100_000_000, gt=0, description="The most rows in one input file.")

    @field_validator("encoding")
    @classmethod
    def _refuse_unknown_encoding(cls, encoding: str) -> str:
        try:
            "a".encode("ascii" if encoding == "auto" else encoding)
        except LookupError:
            raise ValueError(f"{encoding!r} is not a text encoding; use auto or a name such as cp1252") from None
        return encoding

    @property
    def own_headers(self) -> list[str]:
        """Return the headers that the user has mapped in `column_names` or `layouts`."""
        return [header for mapping in (self.column_names, *self.layouts.values()) for header in mapping]

    @field_validator("column_names", "layouts")
    @classmethod
    def _refuse_mapping_to_unknown_column(cls, setting: dict) -> dict:
        if setting:
            from nightrate.infra.readers.channels.fields import FIELDS, SOURCE, UNUSED
            from nightrate.models.core.tables import TABLES

            known = {*FIELDS, SOURCE, UNUSED, *(column for table in TABLES.values() for column in table.names)}
            given = {name for one in setting.values() for name in (one.values() if isinstance(one, dict) else [one])}
            for column in sorted(given - known):
                raise ValueError(f'{column!r} is not a column; write your header first, as in "Arrival" = "check_in"')
        return setting

    @field_validator("timezone")
    @classmethod
    def _refuse_unknown_timezone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError("it should be a time zone name such as Europe/Lisbon") from None

    def check_file_size(self, size: int, name: str) -> None:
        """Raise `DataError` if a file's size in bytes is over `max_file_mb`."""
        if size > self.max_file_mb * MEGABYTE:
            raise _over_limit(name, f"is larger than {self.max_file_mb:,} MB", "NIGHTRATE_MAX_FILE_MB")

    def check_unpacked_size(self, size: int, name: str) -> None:
        """Raise `DataError` if a file's unpacked size in bytes is over `max_unpacked_mb`."""
        if size > self.max_unpacked_mb * MEGABYTE:
            raise _over_limit(name, f"unpacks to more than {self.max_unpacked_mb:,} MB", "NIGHTRATE_MAX_UNPACKED_MB")

    def check_rows(self, rows: int, name: str) -> None:
        """Raise `DataError` if a file has more than `max_rows` rows."""
        if rows > self.max_rows:
            raise _over_limit(name, f"has more than {self.max_rows:,} rows", "NIGHTRATE_MAX_ROWS")


def _over_limit(name: str, cause: str, setting: str) -> DataError:
    """Return the error for an input file that is too large, naming the setting to raise."""
    return DataError(f"{name} {cause}. Split it into several files, or raise {setting}.")


DEFAULT_OPTIONS = ReadOptions()
