"""What a user can tell the readers. This module loads no pandas, so that settings stay quick to import."""

import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True)

    date_order: Literal["auto", "dmy", "mdy"] = Field(
        default="auto", description="Whether 01/02/2026 has the day first (dmy) or the month first (mdy)."
    )
    decimal_mark: Literal["auto", ".", ","] = Field(
        default="auto", description="The decimal mark of numbers such as 1.234, where a file does not show it."
    )
    encoding: str = Field(default="auto", description="The code page of files that are not Unicode, such as cp1250.")
    max_file_mb: int = Field(default=4_000, gt=0, description="The largest input file, in megabytes.")
    max_unpacked_mb: int = Field(default=8_000, gt=0, description="The largest input file once unpacked, in megabytes.")
    max_rows: int = Field(default=100_000_000, gt=0, description="The most rows in one input file.")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        if encoding != "auto":
            try:
                "a".encode(codecs.lookup(encoding).name)
            except LookupError:
                raise ValueError(f"{encoding!r} is not a text encoding; use auto or a name such as cp1252") from None
        return encoding


DEFAULT_OPTIONS = ReadOptions()
