"""Define a connection's settings. This module loads no HTTP client, so that settings stay quick to import."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

System = Literal["hospitable", "beds24", "hostaway"]

VENDORS: dict[System, tuple[str, str]] = {
    "hospitable": ("Hospitable", "https://public.api.hospitable.com/v2"),
    "beds24": ("Beds24", "https://beds24.com/api/v2"),
    "hostaway": ("Hostaway", "https://api.hostaway.com/v1"),
}


TOKEN_NAMES = ("token", "invite_code", "refresh_token", "client_secret", "api_key")


def _fits_a_header(token: SecretStr) -> SecretStr:
    bare = token.get_secret_value().strip().removeprefix("Bearer ")
    if not re.fullmatch(r"[!-~]+", bare):
        raise ValueError("it is empty, or holds a space or a character that no token has. Copy it again")
    return SecretStr(bare)


def _safe_for_a_token(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        whole = parts.hostname and parts.port != 0 and not (parts.query or parts.fragment or parts.username)
        sound = whole and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname)))
    except ValueError:  # its text quotes a part of the address
        sound = False
    if not sound:
        raise ValueError("it should start with https:// and end with its path. Plain http would expose the token")
    return url.strip().rstrip("/")


Token = Annotated[SecretStr, AfterValidator(_fits_a_header)]
BaseUrl = Annotated[str, AfterValidator(_safe_for_a_token)]


class Connection(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, coerce_numbers_to_str=True
    )

    system: System
    token: Token = Field(validation_alias=AliasChoices(*TOKEN_NAMES))
    account_id: str | None = Field(None, validation_alias=AliasChoices("account_id", "client_id"))
    base_url: BaseUrl | None = None
    push: bool = False
    push_only: tuple[str, ...] | None = None  # remote_ids; None is every listing
    markup: float = Field(0.0, gt=-1)
    price_slot: int | None = Field(None, ge=1, le=16)

    @field_validator("system", mode="before")
    @classmethod
    def _any_case(cls, system: object) -> object:
        return system.strip().lower() if isinstance(system, str) else system

    @field_validator("markup")
    @classmethod
    def _a_share(cls, markup: float) -> float:
        if markup > 1:
            raise ValueError("it is a share. Write 0.15 for 15%")
        return markup

    @model_validator(mode="after")
    def _only_its_own_keys(self) -> Self:
        if self.price_slot and self.system != "beds24":
            raise ValueError("price_slot is for beds24 only. Remove it")
        return self

    def pushes(self, remote_id: str) -> bool:
        """Say whether prices are written to this listing."""
        return self.push and (self.push_only is None or remote_id in self.push_only)

    @property
    def vendor(self) -> str:
        return VENDORS[self.system][0]

    @property
    def url(self) -> str:
        return self.base_url or VENDORS[self.system][1]


class ConnectionOptions(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    connections: dict[str, Connection] = Field(
        default={},
        description="Your channel managers, each with a name, a system (hospitable, beds24 or hostaway) and a token",
        examples=[{"main": {"system": "hospitable", "token": "TOKEN", "push": False}}],
    )

    @field_validator("connections", mode="before")
    @classmethod
    def _named(cls, connections: object) -> object:
        if isinstance(connections, dict) and isinstance(connections.get("system"), str):
            raise ValueError("each connection needs a name. Write its heading as [connections.main]")
        return connections

    @property
    def pushing(self) -> dict[str, Connection]:
        """Return the connections that have `push = true`, by name."""
        return {name: connection for name, connection in self.connections.items() if connection.push}

    @property
    def sole_connection(self) -> str | None:
        """Name the connection that a property with a `remote_id` and no `connection` belongs to."""
        return next(iter(self.connections)) if len(self.connections) == 1 else None


def is_loopback(host: str | None) -> bool:
    """Say whether a host name or address is this machine."""
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False
