"""Define the settings of outside services: channel managers, fetched sources, market data and the language model.

This module loads no HTTP client, so that settings stay quick to import.
"""

import re
from ipaddress import ip_address
from typing import Annotated, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import AliasChoices, BaseModel, Field, SecretStr, field_validator, model_validator
from pydantic.functional_validators import AfterValidator, BeforeValidator

from nightrate.infra.readers.options import Markup

System = Literal["hospitable", "beds24", "hostaway"]

VENDORS: dict[System, tuple[str, str]] = {
    "hospitable": ("Hospitable", "https://public.api.hospitable.com/v2"),
    "beds24": ("Beds24", "https://beds24.com/api/v2"),
    "hostaway": ("Hostaway", "https://api.hostaway.com/v1"),
}
TOKEN_NAMES = ("token", "invite_code", "refresh_token", "client_secret", "api_key")
_FILE_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,79}", re.IGNORECASE)


def _fits_a_header(token: SecretStr) -> SecretStr:
    """Strip spaces and "Bearer " from an API token, and refuse one that an HTTP header cannot carry."""
    bare = token.get_secret_value().strip().removeprefix("Bearer ")
    if not re.fullmatch(r"[!-~]+", bare):
        raise ValueError("it is empty, or holds a space or a character that no token has. Copy it again")
    return SecretStr(bare)


def _split_address(url: str, *schemes: str) -> SplitResult | None:
    """Return the parts of an address that has a host and one of these schemes, or else None."""
    try:
        parts = urlsplit(url.strip())
        return parts if parts.scheme in schemes and parts.hostname and parts.port != 0 else None
    except ValueError:  # its text quotes a part of the address
        return None


def is_loopback(host: str) -> bool:
    """Test whether a host name or address can only be reached from this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _safe_for_a_token(url: str) -> str:
    """Return a base URL trimmed. Refuse a query, a fragment, a user name, or plain http to another machine."""
    parts = _split_address(url, "https", "http")
    is_private = parts and (parts.scheme == "https" or is_loopback(parts.hostname or ""))
    if not parts or not is_private or parts.query or parts.fragment or parts.username:
        raise ValueError("it should start with https:// and end with its path. Plain http would expose the token")
    return url.strip().rstrip("/")


_ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_ONE_OR_SEVERAL = BeforeValidator(lambda given: given if isinstance(given, list) else [given])
Token = Annotated[SecretStr, AfterValidator(_fits_a_header)]
BaseUrl = Annotated[str, AfterValidator(_safe_for_a_token)]


class Connection(
    BaseModel, frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, coerce_numbers_to_str=True
):
    """The settings of one channel manager's account."""

    system: Annotated[System, _ANY_CASE]
    token: Token = Field(validation_alias=AliasChoices(*TOKEN_NAMES))
    account_id: str | None = Field(None, validation_alias=AliasChoices("account_id", "client_id"))
    base_url: BaseUrl | None = None
    push: bool = False
    push_only: tuple[str, ...] | None = None  # remote_ids; None is every listing
    markup: Markup = 0.0
    price_slot: int | None = Field(None, ge=1, le=16)

    @model_validator(mode="after")
    def _refuse_price_slot_unless_beds24(self) -> Self:
        if self.price_slot and self.system != "beds24":
            raise ValueError("price_slot is for beds24 only. Remove it")
        return self

    def pushes(self, remote_id: str) -> bool:
        """Say whether prices are written to this listing."""
        return self.push and (self.push_only is None or remote_id in self.push_only)

    @property
    def vendor(self) -> str:
        """Return the channel manager's name as it is shown to users."""
        return VENDORS[self.system][0]

    @property
    def url(self) -> str:
        """Return the API's base URL: the configured one, or else the channel manager's default."""
        return self.base_url or VENDORS[self.system][1]


class ConnectionOptions(BaseModel, frozen=True, hide_input_in_errors=True):
    connections: dict[str, Connection] = Field(
        default={},
        description="Your channel managers, each with a name, a system (hospitable, beds24 or hostaway) and a token",
        examples=[{"main": {"system": "hospitable", "token": "TOKEN", "push": False}}],
    )

    @field_validator("connections", mode="before")
    @classmethod
    def _refuse_unnamed_connection(cls, connections: object) -> object:
        if isinstance(connections, dict) and isinstance(connections.get("system"), str):
            raise ValueError("each connection needs a name. Write its heading as [connections.main]")
        return connections

    @property
    def pushing(self) -> dict[str, Connection]:
        """Return the connections that have `push = true`, by name."""
        return {name: connection for name, connection in self.connections.items() if connection.push}

    @property
    def sole_connection(self) -> str | None:
        """Return the name of the channel manager connection if there is exactly one, or else None."""
        return next(iter(self.connections)) if len(self.connections) == 1 else None


class Market(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True):
    """Where a cluster's market data is bought."""

    source: Annotated[Literal["airroi"], _ANY_CASE]
    api_key: Token
    base_url: BaseUrl | None = None
    keep_days: int | None = Field(None, ge=1, le=36_500)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)

    @model_validator(mode="after")
    def _require_both_coordinates_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both the latitude and the longitude, or neither")
        return self

    @property
    def url(self) -> str:
        """Return the market data API's base URL: the configured one, or else AirROI's."""
        return self.base_url or "https://api.airroi.com"


class SourceOptions(BaseModel, frozen=True, hide_input_in_errors=True):
    calendar_urls: dict[str, Annotated[list[SecretStr], _ONE_OR_SEVERAL]] = Field(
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
    def _refuse_market_without_cluster_id(cls, markets: object) -> object:
        if isinstance(markets, dict) and isinstance(markets.get("source"), str):
            raise ValueError("each market is named after its cluster_id. Write its heading as [markets.lisbon]")
        return markets

    @field_validator("calendar_urls", "file_urls")
    @classmethod
    def _require_named_web_addresses(cls, urls: dict) -> dict:
        """Return the mapping if each key is a name and each value an http, https or webcal URL, or else raise."""
        for name, given in urls.items():
            if not name.strip() or "://" in name:
                raise ValueError('each entry should read "PROPERTY_ID" = "ADDRESS"')
            for address in given if isinstance(given, list) else [given]:
                if not _split_address(address.get_secret_value(), "https", "http", "webcal"):
                    wanted = "an address that starts with https://, http:// or webcal://"
                    raise ValueError(f"the value for {name!r} should be {wanted}")
        return urls

    @field_validator("file_urls", "queries", mode="before")
    @classmethod
    def _require_names_usable_as_file_names(cls, sources: object) -> object:
        if isinstance(sources, dict) and not all(_FILE_NAME.fullmatch(str(name)) for name in sources):
            raise ValueError("each name should be letters, digits, dots and dashes, such as reservations-2026")
        return sources

    @model_validator(mode="after")
    def _refuse_duplicate_source_names(self) -> Self:
        names = [name.casefold() for name in (*self.file_urls, *self.queries)]
        if len(set(names)) < len(names):
            raise ValueError("a name occurs twice in file_urls and queries; add a suffix, as in reservations-2")
        return self


class LlmOptions(BaseModel, frozen=True, hide_input_in_errors=True):
    llm_base_url: SecretStr | None = Field(
        default=None, description="An OpenAI-compatible endpoint that judges anchors, such as http://localhost:11434/v1"
    )
    llm_model: str | None = Field(default=None, description="The model's name at that endpoint")
    llm_api_key: SecretStr | None = Field(default=None, description="The endpoint's key, if it needs one")
    llm_timeout_seconds: float = Field(default=60.0, gt=0, le=3600, description="How long to wait for one answer")
    llm_retries: int = Field(default=2, ge=0, le=10, description="Further tries after a time-out or a rate limit")

    @field_validator("llm_base_url")
    @classmethod
    def _require_http_url_or_none(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None or not (address := url.get_secret_value().strip()):
            return None
        if not _split_address(address, "https", "http") or not address.isprintable() or " " in address:
            raise ValueError("it should be an address that starts with http:// or https://")
        return SecretStr(address)

    @field_validator("llm_api_key")
    @classmethod
    def _require_printable_ascii_key_or_none(cls, key: SecretStr | None) -> SecretStr | None:
        if key is None or not (text := key.get_secret_value().strip()):
            return None
        if not (text.isascii() and text.isprintable()):
            raise ValueError("it should be one line of plain letters, digits and signs")
        return SecretStr(text)
