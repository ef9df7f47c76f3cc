"""Define the settings of what is fetched. This module loads no HTTP client, so that settings stay quick to import."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from nightrate.infra.settings.connections import BaseUrl, Token

_FILE_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,79}", re.IGNORECASE)


class Market(BaseModel):
    """Where a cluster's market data is bought."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    source: Literal["airroi"]
    api_key: Token
    base_url: BaseUrl | None = None
    keep_days: int | None = Field(None, ge=1, le=36_500)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)

    @field_validator("source", mode="before")
    @classmethod
    def _any_case(cls, source: object) -> object:
        return source.strip().lower() if isinstance(source, str) else source

    @model_validator(mode="after")
    def _a_whole_point(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both the latitude and the longitude, or neither")
        return self

    @property
    def url(self) -> str:
        return self.base_url or "https://api.airroi.com"


class SourceOptions(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    calendar_urls: dict[str, list[SecretStr]] = Field(
        default={},
        description="For a property_id, the address of its iCal feed, or a list of them",
        examples=[{"Sea view flat": "https://example.com/calendar.ics"}],
    )
    file_urls: dict[str, SecretStr] = Field(
        default={},
        description="Files to download: a table's name, or any name for an export, and its address",
        examples=[{"market": "https://example.com/market.csv"}],
    )
    queries: dict[str, str] = Field(
        default={},
        description="For a table's name, the SQL query that gives its rows",
        examples=[{"reservations": "SELECT * FROM stays"}],
    )
    query_database_url: SecretStr | None = Field(
        default=None,
        description="Your own database, on which the queries run",
        examples=["postgresql://USER:PASSWORD@HOST/NAME"],
    )
    markets: dict[str, Market] = Field(
        default={},
        description="For a cluster_id, where its market occupancy is bought. AirROI bills $0.20 a day for each",
        examples=[{"lisbon": {"source": "airroi", "api_key": "KEY"}}],
    )
    fetch_seconds: float = Field(default=120, gt=0, le=86_400, description="The time for one source, with its retries")
    fetch_total_seconds: float = Field(default=1800, gt=0, description="The time for all sources together")
    fetch_attempts: int = Field(default=3, ge=1, le=10, description="Tries of a source that has a transient error")
    fetch_max_mb: int = Field(default=500, gt=0, description="The largest download or query result, in megabytes")

    @field_validator("markets", mode="before")
    @classmethod
    def _by_cluster(cls, markets: object) -> object:
        if isinstance(markets, dict) and isinstance(markets.get("source"), str):
            raise ValueError("each market is named after its cluster_id. Write its heading as [markets.lisbon]")
        return markets

    @field_validator("calendar_urls", mode="before")
    @classmethod
    def _one_or_several(cls, urls: object) -> object:
        if not isinstance(urls, dict):
            return urls
        return {name: given if isinstance(given, list) else [given] for name, given in urls.items()}

    @field_validator("calendar_urls")
    @classmethod
    def _calendar_addresses(cls, urls: dict[str, list[SecretStr]]) -> dict[str, list[SecretStr]]:
        for property_id, addresses in urls.items():
            if not property_id.strip() or "://" in property_id:
                raise ValueError('each entry should read "PROPERTY_ID" = "ADDRESS"')
            for address in addresses:
                _check_address(property_id, address)
        return urls

    @field_validator("file_urls", "queries", mode="before")
    @classmethod
    def _file_names(cls, sources: object) -> object:
        if isinstance(sources, dict) and not all(_FILE_NAME.fullmatch(str(name)) for name in sources):
            raise ValueError("each name should be letters, digits, dots and dashes, such as reservations-2026")
        return sources

    @field_validator("file_urls")
    @classmethod
    def _file_addresses(cls, urls: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, address in urls.items():
            _check_address(name, address)
        return urls

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [name.casefold() for name in (*self.file_urls, *self.queries)]
        if len(set(names)) < len(names):
            raise ValueError("a name occurs twice in file_urls and queries; add a suffix, as in reservations-2")
        return self


def _check_address(name: str, address: SecretStr) -> None:
    try:
        parts = urlsplit(address.get_secret_value().strip())
        sound = parts.scheme in ("http", "https", "webcal") and parts.hostname and parts.port != 0
    except ValueError:  # its text quotes a part of the address
        sound = False
    if not sound:
        raise ValueError(f"the value for {name!r} should be an address that starts with https://, http:// or webcal://")
