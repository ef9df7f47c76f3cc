"""Keep the sessions and the failed sign-ins. Both live in memory, so a restart signs everyone out."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from nightrate.infra.setup.accounts import Account, Role, name_key, read_accounts

SESSION_SECONDS = 12 * 3600
MOST_SESSIONS = 1000
LOCKOUT_SECONDS = 15 * 60
TRIES_PER_NAME = 5
TRIES_PER_ADDRESS = 20


@dataclass(frozen=True)
class User:
    name: str
    may_decide: bool
    properties: frozenset[str] | None = None  # none stands for all

    @property
    def limited(self) -> bool:
        """Test whether the user may see only some of the properties."""
        return self.properties is not None

    def sees(self, property_id: str) -> bool:
        """Test whether the user may see this property."""
        return self.properties is None or property_id in self.properties


class Flash(str):
    """A confirmation for the next page, with the number of the decision or the change that its button takes back."""

    decision: int | None = None
    change_id: int | None = None


@dataclass
class Session:
    user: User
    account: Account | None  # none for the printed link
    ends: float
    key: str = field(default_factory=secrets.token_urlsafe, repr=False)
    csrf: str = field(default_factory=secrets.token_urlsafe, repr=False)
    flash: str | None = None
    deciding: threading.Lock = field(default_factory=threading.Lock)
    last_decision: tuple[str, Flash] | None = None  # its form, and the answer


class Sessions:
    """Keeps the open sessions of the accounts in the folder `home`, and of the printed link."""

    def __init__(self, home: Path, clock: Callable[[], float] = time.time) -> None:
        self._home, self._clock = home, clock
        self._open: dict[str, Session] = {}
        self._lock = threading.Lock()

    def start(self, name: str, account: Account | None = None) -> Session:
        """Start a session for an account, or without one for a user of the printed link."""
        own = None if account is None or account.properties is None else frozenset(account.properties)
        user = User(name, may_decide=account is None or account.role is Role.APPROVER, properties=own)
        session = Session(user, account, ends=self._clock() + SESSION_SECONDS)
        with self._lock:
            if len(self._open) >= MOST_SESSIONS:
                del self._open[next(iter(self._open))]
            self._open[session.key] = session
        return session

    def find(self, key: str) -> Session | None:
        """Return the session with this key, unless it has expired or its account has changed."""
        session = self._open.get(key)
        if session is None or session.ends <= self._clock():
            return None
        if session.account and read_accounts(self._home).get(name_key(session.account.name)) != session.account:
            return None
        return session

    def end(self, session: Session) -> None:
        """Sign the session out."""
        with self._lock:
            self._open.pop(session.key, None)


class Attempts:
    """Limits sign-in attempts. One counts before its password is checked, so parallel guesses are limited too."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._recent: list[tuple[float, str, str]] = []
        self._lock = threading.Lock()

    def admit(self, name: str, address: str) -> bool:
        """Count an attempt, or return False if this name or address has made too many."""
        with self._lock:
            now = self._clock()
            self._recent = [attempt for attempt in self._recent if attempt[0] > now - LOCKOUT_SECONDS]
            by_name = sum(tried == name_key(name) for _, tried, _ in self._recent)
            by_address = sum(origin == address for _, _, origin in self._recent)
            if by_name >= TRIES_PER_NAME or by_address >= TRIES_PER_ADDRESS:
                return False
            self._recent.append((now, name_key(name), address))
            return True

    def forgive(self, name: str) -> None:
        """Forget this name's failed attempts, after it has signed in."""
        with self._lock:
            self._recent = [attempt for attempt in self._recent if attempt[1] != name_key(name)]
