"""Load every setting from a flag, a NIGHTRATE_* variable, `nightrate.toml` or its default, in that order."""

import os
import re
import tomllib
from datetime import date, datetime
from difflib import get_close_matches
from functools import reduce
from itertools import product
from math import prod
from operator import getitem
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError
from tzlocal import get_localzone_name

from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings.services import Connection, ConnectionOptions, LlmOptions, Market, SourceOptions
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError

Group = TypeVar("Group", bound=BaseModel)
Grid = dict[str, list[str]]  # for each swept setting, its values as they were typed

PREFIX = "NIGHTRATE_"
SETTINGS_FILE = "nightrate.toml"
DEFAULT_HOME = Path(".nightrate")
MOST_COMBINATIONS = 48
_WITH_TOKENS: dict[str, type[BaseModel]] = {"connections": Connection, "markets": Market}

# A comma also occurs inside a URL (a list of recipients), so it separates only before the next scheme.
_BETWEEN_URLS = re.compile(r"[,\s]*\s[,\s]*|,+(?=[\w+.-]+://)")
_ABSOLUTE = AfterValidator(lambda path: path.expanduser().resolve())
_ADDRESS = re.compile(r"[\w+.-]+://[^\s']*")


def _machine_timezone() -> str:
    try:
        return ZoneInfo(get_localzone_name() or "UTC").key
    except (LookupError, ValueError, OSError):
        return "UTC"


class Settings(BaseSettings, PricingConfig, ReadOptions, SourceOptions, ConnectionOptions, LlmOptions):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    home: Annotated[Path, _ABSOLUTE] = Field(DEFAULT_HOME, description="The folder that holds all state")
    database_url: SecretStr | None = Field(
        None,
        description="A PostgreSQL server in place of the SQLite file",
        examples=["postgresql://USER:PASSWORD@HOST/NAME"],
    )
    alert_urls: Annotated[list[SecretStr], NoDecode] = Field([], description="Apprise URLs that receive alerts")
    min_change: float = Field(0.03, ge=0, lt=1, description="The smallest move that is offered for a decision")
    max_jump: float = Field(2.5, gt=1, description="Ratio to the approved price beyond which a property is held back")
    stale_feed_days: int = Field(14, ge=0, description="Age at which the market feed is reported as stale")
    stale_price_days: int = Field(7, ge=1, le=3650, description="Days that a large change may wait before an alert")
    timezone: str = Field(default_factory=_machine_timezone, description="Where today's date is taken")
    run_at: str = Field("04:30", pattern=r"^([01]?\d|2[0-3]):[0-5]\d$", description="When `schedule` runs the night")
    overdue_hours: float = Field(26.0, gt=0, description="Hours without a run after which a night counts as missed")
    retry_seconds: float = Field(2.0, ge=0, le=600, description="The first wait before a transient error is retried")
    prune_after_days: int | None = Field(
        None, ge=1, description="Age at which `schedule` prunes superseded rows and artifacts", examples=[90]
    )
    workers: int = Field(0, ge=0, le=256, description="Dask processes to start on this machine; 0 uses threads")
    dask_scheduler: str | None = Field(
        None, description="A Dask scheduler whose workers price the chunks", examples=["tcp://127.0.0.1:8786"]
    )
    api_token: SecretStr | None = Field(
        None, min_length=16, description="A secret of 16 characters or more that opens the JSON routes"
    )
    page_url: str | None = Field(
        None,
        pattern=r"^https?://[^\s@]+$",
        description="The review page's address, for the links in alerts",
        examples=["https://desk.example.com"],
    )
    morning_message: bool = Field(False, description="Send a message when a run leaves prices waiting")
    allowed_hosts: Annotated[list[str], NoDecode] = Field(
        [], description="Host names under which the page may be reached", examples=[["desk.example.com"]]
    )

    @field_validator("api_token", mode="before")
    @classmethod
    def _empty_is_unset(cls, token: object) -> object:
        return token or None

    @field_validator("alert_urls", mode="before")
    @classmethod
    def _split_urls(cls, urls: object) -> object:
        return [url for url in _BETWEEN_URLS.split(urls.strip(", ")) if url] if isinstance(urls, str) else urls

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, hosts: object) -> object:
        return re.findall(r"[^\s,\"'\[\]]+", hosts) if isinstance(hosts, str) else hosts

    @field_validator("allowed_hosts")
    @classmethod
    def _require_bare_host_names(cls, hosts: list[str]) -> list[str]:
        if not all(re.fullmatch(r"[\w.-]+", host) for host in hosts):
            raise ValueError("it should list bare names such as desk.example.com, without http://, a port or a *")
        return [host.lower() for host in hosts]

    @property
    def config(self) -> PricingConfig:
        """Return the settings that pricing reads."""
        return PricingConfig(**{name: getattr(self, name) for name in PricingConfig.model_fields})

    @property
    def read_options(self) -> ReadOptions:
        """Return the settings that govern how input files are read."""
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})

    def today(self) -> date:
        """Return today's date in the settings' time zone."""
        return datetime.now(ZoneInfo(self.timezone)).date()

    @property
    def file(self) -> Path:
        """Return the path of the home's nightrate.toml."""
        return self.home / SETTINGS_FILE

    @property
    def reports(self) -> Path:
        """Return the home's folder of reports."""
        return self.home / "reports"


def load_settings(home: Path | str | None = None, **overrides: Any) -> Settings:
    """Load one home's settings. Overrides that are None are ignored, and a wrong setting raises `UsageError`."""
    folder = Path(home or os.environ.get(f"{PREFIX}HOME") or DEFAULT_HOME).expanduser().resolve()
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise UsageError(f"The home {folder} cannot be a folder, because a file is in its way. Choose another --home.")
    file = folder / SETTINGS_FILE
    from_file, from_environment = _read_file(file), _read_environment()
    given = {name: value for name, value in overrides.items() if value is not None}
    origins = {
        **{name: f"{name} in {file}" for name in from_file},
        **{name: f"{name} ({PREFIX}{name.upper()})" for name in from_environment},
        **{name: name for name in given},
    }
    try:
        return Settings(**{**from_file, **from_environment, **given, "home": folder})
    except ValidationError as error:
        raise UsageError("\n".join(_error_message(problem, origins) for problem in error.errors())) from None


def from_keywords(group: type[Group], keywords: dict[str, Any]) -> Group:
    """Validate keyword arguments as the settings class `group`, and return the instance or raise `UsageError`."""
    for name in keywords.keys() - group.model_fields.keys():
        raise UsageError(f"{name} is not a setting of this function. It takes {', '.join(group.model_fields)}.")
    try:
        return group(**keywords)
    except ValidationError as error:
        raise UsageError("\n".join(_error_message(problem, {}) for problem in error.errors())) from None


def swept_configs(settings: Settings, grid: Grid) -> list[PricingConfig]:
    """Return the home's pricing settings under each distinct combination of the grid's values."""
    priors = settings.config.priors.flat()
    for name in grid:
        if name.startswith("priors") and name not in priors:
            raise UsageError(f"{name} is not a prior. Did you mean {get_close_matches(name, priors, 1, 0)[0]}?")
        if name not in {*PricingConfig.model_fields, *priors}:
            raise UsageError(f"{name} cannot be swept. Choose from {', '.join(PricingConfig.model_fields)}.")
    if (size := prod(map(len, grid.values()))) > MOST_COMBINATIONS:
        raise UsageError(f"The sweep has {size:,} combinations, and the limit is {MOST_COMBINATIONS}. Split it.")

    def config_with(values: tuple[str, ...]) -> PricingConfig:
        given = settings.config.model_dump()
        for name, value in zip(grid, values, strict=True):
            *groups, last = name.split(".")
            reduce(getitem, groups, given)[last] = value
        return from_keywords(PricingConfig, given)

    return list(dict.fromkeys(map(config_with, product(*grid.values()))))


def _read_file(file: Path) -> dict[str, Any]:
    """Read nightrate.toml, or return {} if it is missing. Raise `UsageError` for bad TOML or a misplaced name."""
    try:
        values = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        return {}
    except UnicodeDecodeError:
        raise UsageError(f"{file} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file} is not valid TOML: {_ADDRESS.sub('…', str(error))}.") from None
    except OSError as error:
        raise UsageError(f"{file} cannot be read: {error.strerror}.") from None
    if "home" in values:
        raise UsageError(f"home cannot be set in {file}, which lies inside it. Use --home or {PREFIX}HOME.")
    for name in values:
        if "://" in name:
            raise UsageError(f"{file} has an address in place of a setting's name. Put it after the = sign.")
        if name not in Settings.model_fields:
            raise UsageError(f"{name} in {file} is not a setting. Did you mean {_nearest_setting(name)}?")
        for inner in filter(_is_secret, values[name] if isinstance(values[name], dict) else ()):
            raise UsageError(f"{inner} in {file} stands under [{name}]. Move it above the first [heading].")
    return values


def _read_environment() -> dict[str, Any]:
    """Read the settings in NIGHTRATE_* variables, and raise `UsageError` for an unknown or malformed one."""
    for variable in sorted(os.environ):
        name = variable[len(PREFIX) :].lower()
        if variable.upper().startswith(PREFIX) and name not in Settings.model_fields:
            raise UsageError(f"{variable} is not a setting. Did you mean {PREFIX}{_nearest_setting(name).upper()}?")
    try:
        return EnvSettingsSource(Settings)()
    except SettingsError as error:
        named = [name for name in Settings.model_fields if f'"{name}"' in str(error)]
        raise UsageError(f"{PREFIX}{''.join(named).upper()} should be written as JSON.") from None


def _nearest_setting(name: str) -> str:
    """Return the name of the setting that is spelled most like this one."""
    return get_close_matches(name.lower(), list(Settings.model_fields), n=1, cutoff=0)[0]


def _error_message(problem: Any, origins: dict[str, str]) -> str:
    """Describe one of pydantic's errors to the user, with where the setting was given and without any secret."""
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    if not problem["loc"]:
        return f"The settings do not fit together: {cause}."
    name, *inside = (str(part) for part in problem["loc"])
    origin = origins.get(name, name)
    if name not in Settings.model_fields:
        return f"{origin} is not a setting. Did you mean {_nearest_setting(name)}?"
    if (entry := _WITH_TOKENS.get(name)) and inside:  # no value is quoted, since any may be a misplaced token
        if problem["type"] == "missing":
            cause = "it is missing"
        elif problem["type"] == "extra_forbidden":
            cause = f"a {entry.__name__.lower()} takes {', '.join(entry.model_fields)}, each once"
            cause += ". Move this setting above the first [heading]" if inside[-1] in Settings.model_fields else ""
        return f"The setting {origin} is wrong at {'.'.join(inside)}: {cause}."
    if _is_secret(name):
        return f"The setting {origin} is wrong: {cause}."
    where = f" at {'.'.join(inside)}" if inside else ""
    return _ADDRESS.sub("…", f"The setting {origin} is {problem['input']!r}{where}") + f": {cause}."


def _is_secret(name: str) -> bool:
    """Say whether the setting of this name may hold a token or another secret."""
    field = Settings.model_fields.get(name)
    return field is not None and (name in _WITH_TOKENS or "Secret" in str(field.annotation))
