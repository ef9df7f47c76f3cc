"""Refusals of input that is past a stated limit."""

from nightrate.infra.readers.options import ReadOptions
from nightrate.models.errors import DataError

MEGABYTE = 1_000_000


def check_file_size(size: int, name: str, options: ReadOptions) -> None:
    if size > options.max_file_mb * MEGABYTE:
        raise _refusal(name, f"is larger than {options.max_file_mb:,} MB", "NIGHTRATE_MAX_FILE_MB")


def check_unpacked_size(size: int, name: str, options: ReadOptions) -> None:
    if size > options.max_unpacked_mb * MEGABYTE:
        raise _refusal(name, f"unpacks to more than {options.max_unpacked_mb:,} MB", "NIGHTRATE_MAX_UNPACKED_MB")


def check_rows(rows: int, name: str, options: ReadOptions) -> None:
    if rows > options.max_rows:
        raise _refusal(name, f"has more than {options.max_rows:,} rows", "NIGHTRATE_MAX_ROWS")


def _refusal(name: str, cause: str, setting: str) -> DataError:
    return DataError(f"{name} {cause}. Split it into several files, or raise {setting}.")
