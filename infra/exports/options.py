"""What a user can say about an export. This module loads no pandas, so that settings stay quick to import."""

from datetime import date

from pydantic import BaseModel, ConfigDict, Field, field_validator


class ExportOptions(BaseModel):
    """A channel that is given marked-up prices, and whose files therefore hold marked-up amounts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    markup: float = Field(gt=-1, description="The share added to each price, such as 0.15")
    files: tuple[str, ...] = Field(description="Patterns for the inbox's files in which its bookings come back")
    since: date = Field(date.min, description="The first day on which its prices were marked up")

    @field_validator("markup")
    @classmethod
    def _a_share(cls, markup: float) -> float:
        if markup > 1:
            raise ValueError("it should be a share of at most 1, such as 0.15 for 15%")
        return markup

    @field_validator("files", mode="before")
    @classmethod
    def _one_or_many(cls, patterns: object) -> object:
        return [patterns] if isinstance(patterns, str) else patterns
