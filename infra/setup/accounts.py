"""Keep the page's named accounts, with argon2 hashes of their passwords, in a private file in the home."""

import re
import secrets
import unicodedata
from collections.abc import Collection
from enum import StrEnum
from functools import cache
from pathlib import Path

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from nightrate.infra.system.atomic import PRIVATE, replacing
from nightrate.models.core.errors import UsageError

ACCOUNTS_FILE = "accounts.json"
SHORTEST_PASSWORD = 10

_HASHER = PasswordHasher()


class Role(StrEnum):
    VIEWER = "viewer"
    APPROVER = "approver"


class Account(BaseModel, frozen=True):
    name: str
    role: Role
    password_hash: str = Field(repr=False)
    properties: tuple[str, ...] | None = None  # the only ones that it may see; none stands for all


_FILE_FORMAT = TypeAdapter(list[Account])


def read_accounts(home: Path) -> dict[str, Account]:
    """Return the home's accounts by `name_key`."""
    file = home / ACCOUNTS_FILE
    try:
        return {name_key(account.name): account for account in _FILE_FORMAT.validate_json(file.read_bytes())}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise UsageError(f"{file} cannot be read: {error.strerror}.") from None
    except ValidationError:
        raise UsageError(f"{file} is damaged. Restore it, or delete it and add the accounts again.") from None


def name_key(name: str) -> str:
    """Normalise an account's name, so that case and Unicode variants do not make a new one."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def add_account(home: Path, name: str, role: Role, password: str, properties: Collection[str] = ()) -> None:
    """Store a new account with its password's hash. With `properties`, it sees those alone."""
    if not re.fullmatch(r"\w[\w .@'+-]{0,63}", name):
        raise UsageError(f"{name!r} cannot be a name. Use up to 64 letters, digits, spaces and . @ ' + -")
    if len(password) < SHORTEST_PASSWORD:
        raise UsageError(f"The password is too short. Use {SHORTEST_PASSWORD} characters or more.")
    hashed, own = _HASHER.hash(_normalise_password(password)), tuple(sorted(set(properties))) or None
    account = Account(name=name.strip(), role=role, password_hash=hashed, properties=own)
    accounts = read_accounts(home)
    if name_key(name) in accounts:
        raise UsageError(f"There is already an account {name!r}. To change it, remove it and add it again.")
    _write_accounts_file(home, [*accounts.values(), account])


def remove_account(home: Path, name: str) -> None:
    """Delete an account, or raise `UsageError` if there is none of that name."""
    accounts = read_accounts(home)
    if accounts.pop(name_key(name), None) is None:
        raise UsageError(f"There is no account {name!r}. See `nightrate account list`.")
    _write_accounts_file(home, list(accounts.values()))


def authenticate(home: Path, name: str, password: str) -> Account | None:
    """Return the account if the password is right. An unknown name takes as long as a wrong password."""
    account, decoy = read_accounts(home).get(name_key(name)), _decoy_hash()
    try:
        _HASHER.verify(account.password_hash if account else decoy, _normalise_password(password))
    except (VerificationError, InvalidHashError):
        return None
    return account


@cache
def _decoy_hash() -> str:
    """Return the hash of a random password, to check against when the account's name is unknown."""
    return _HASHER.hash(secrets.token_hex())


def _normalise_password(password: str) -> bytes:
    """Return the password in Unicode's NFKC form, as UTF-8."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _write_accounts_file(home: Path, accounts: list[Account]) -> None:
    try:
        home.mkdir(parents=True, exist_ok=True)
        with replacing(home / ACCOUNTS_FILE, mode=PRIVATE) as draft:
            draft.write_bytes(_FILE_FORMAT.dump_json(accounts, indent=2))
    except OSError as error:
        raise UsageError(f"{home / ACCOUNTS_FILE} cannot be written: {error.strerror}.") from None
