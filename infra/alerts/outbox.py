"""Store waiting alerts and open findings in their own SQLite file, which works when the main database is down."""

import hashlib
import json
import logging
import re
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from nightrate.infra.alerts.message import Alert
from nightrate.infra.alerts.news import OpenFinding
from nightrate.infra.readers.reading import LACKS
from nightrate.models.core.findings import Effect, Finding

OUTBOX_FILE = "alerts.db"
UNUSABLE = (sqlite3.Error, OSError)
KEPT_FOR = timedelta(days=30)
CLAIMED_FOR = timedelta(minutes=2)  # far longer than a channel is given, so only a killed sender's claim runs out

_BUSY_SECONDS = 30
_TABLES = (
    "channels (channel TEXT PRIMARY KEY)",
    "waiting (channel TEXT, number INTEGER, raised_at REAL, alert TEXT, claimed_until REAL DEFAULT 0,"
    " PRIMARY KEY (channel, number))",
    "told (scope TEXT, identity TEXT, matter TEXT, PRIMARY KEY (scope, identity))",
    "counters (name TEXT PRIMARY KEY, value)",
)

logger = logging.getLogger(__name__)


class Outbox:
    """One transaction on the outbox. A channel is known by its address's digest, because the address is a secret."""

    def __init__(self, connection: sqlite3.Connection, now: datetime) -> None:
        self._sql, self._now = connection, now

    def register_channels(self, urls: Sequence[str]) -> None:
        """Store the alert channels' addresses as hashes, and delete the undelivered alerts that have expired.

        A new address, likely a correction, takes over the alerts that wait for removed ones.
        """
        self._sql.execute("DELETE FROM waiting WHERE raised_at < ?", [(self._now - KEPT_FOR).timestamp()])
        known = {channel for (channel,) in self._sql.execute("SELECT channel FROM channels")}
        channels = set(map(_sha256_of_url, urls))
        for new in channels - known:
            self._sql.execute("INSERT INTO channels VALUES (?)", [new])
            self._sql.executemany(
                "INSERT OR IGNORE INTO waiting SELECT ?, number, raised_at, alert, 0 FROM waiting WHERE channel = ?",
                [(new, gone) for gone in known - channels],
            )

    def add(self, urls: Sequence[str], alert: Alert) -> None:
        """Queue an alert for each of these channels."""
        self._sql.execute(
            "INSERT INTO counters VALUES ('alerts', 1) ON CONFLICT (name) DO UPDATE SET value = value + 1"
        )
        self._sql.executemany(
            "INSERT OR IGNORE INTO waiting SELECT ?, value, ?, ?, 0 FROM counters WHERE name = 'alerts'",
            [(_sha256_of_url(url), self._now.timestamp(), json.dumps(asdict(alert))) for url in urls],
        )

    def add_morning_message(self, urls: Sequence[str], alert: Alert, day: date) -> None:
        """Queue the daily alert that prices await a decision, once per `day`, replacing any undelivered one."""
        counters = dict(self._sql.execute("SELECT name, value FROM counters"))
        if counters.get("morning") == day.isoformat():
            return
        self._sql.execute("DELETE FROM waiting WHERE number = ?", [counters.get("morning_number")])
        self.add(urls, alert)
        latest = {"morning": day.isoformat(), "morning_number": counters.get("alerts", 0) + 1}
        self._sql.executemany("INSERT OR REPLACE INTO counters VALUES (?, ?)", latest.items())

    def claim(self, url: str, tried: Collection[int] = ()) -> tuple[int, Alert] | None:
        """Reserve a channel's next undelivered alert for sending, and return its number and content.

        Return None if all were `tried`, or if another process is sending, which then sends the later ones too. The
        oldest comes first, but those that only some recipients still lack come last.
        """
        rows = self._sql.execute(
            "SELECT number, alert, claimed_until FROM waiting WHERE channel = ?", [_sha256_of_url(url)]
        ).fetchall()
        untried = [(number, Alert(**json.loads(alert))) for number, alert, _ in rows if number not in tried]
        if not untried or any(until > self._now.timestamp() for *_, until in rows):
            return None
        number, alert = min(untried, key=lambda entry: (bool(entry[1].reached), entry[0]))
        self._update_waiting_alert(url, number, alert, (self._now + CLAIMED_FOR).timestamp())
        return number, alert

    def finish(self, url: str, number: int, left: Alert | None) -> None:
        """Remove an alert that was sent, or put `left` back in its place if some recipients still lack it."""
        if left is None:
            self._sql.execute("DELETE FROM waiting WHERE channel = ? AND number = ?", [_sha256_of_url(url), number])
        else:
            self._update_waiting_alert(url, number, left, 0)

    def waiting(self, url: str) -> list[datetime]:
        """Return when each of the channel's waiting alerts was raised."""
        rows = self._sql.execute("SELECT raised_at FROM waiting WHERE channel = ?", [_sha256_of_url(url)])
        return [datetime.fromtimestamp(raised_at, UTC) for (raised_at,) in rows]

    def told(self, scope: str) -> dict[str, OpenFinding]:
        """Return the findings that the flow `scope` has alerted on and that have not cleared, by their stable key."""
        found = {}
        for identity, text in self._sql.execute("SELECT identity, matter FROM told WHERE scope = ?", [scope]):
            fields, causes, tolerated_rows, told_at = json.loads(text)
            finding = Finding(**{**fields, "effect": Effect(fields["effect"])})
            found[_upgraded(identity, finding)] = OpenFinding(
                finding, frozenset(causes), tolerated_rows, datetime.fromisoformat(told_at)
            )
        return found

    def remember(self, scope: str, still_open: Mapping[str, OpenFinding]) -> None:
        """Replace the stored list of findings that were alerted for this flow (`scope`) and have not cleared."""
        self._sql.execute("DELETE FROM told WHERE scope = ?", [scope])
        for identity, one in still_open.items():
            fields = asdict(one.finding)
            del fields["subject"]  # the identity or the causes hold it, and an earlier release could not read it
            text = json.dumps([fields, sorted(one.causes), one.tolerated_rows, one.told_at.isoformat()])
            self._sql.execute("INSERT INTO told VALUES (?, ?, ?)", [scope, identity, text])

    def watched_since(self) -> datetime:
        """Return when this data folder was first checked for missed pricing runs. The first call stores it."""
        self._sql.execute("INSERT OR IGNORE INTO counters VALUES ('watched_since', ?)", [self._now.timestamp()])
        (since,) = self._sql.execute("SELECT value FROM counters WHERE name = 'watched_since'").fetchone()
        return datetime.fromtimestamp(since, UTC)

    def _update_waiting_alert(self, url: str, number: int, alert: Alert, claimed_until: float) -> None:
        """Replace an undelivered alert's text, and the time until which one sender has claimed it."""
        self._sql.execute(
            "UPDATE waiting SET alert = ?, claimed_until = ? WHERE channel = ? AND number = ?",
            [json.dumps(asdict(alert)), claimed_until, _sha256_of_url(url), number],
        )


@contextmanager
def open_outbox(home: Path, now: datetime | None = None) -> Iterator[Outbox]:
    """Open a transaction on the outbox that holds the write lock. A full disk, say, raises one of `UNUSABLE`."""
    file = home / OUTBOX_FILE
    home.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(file, timeout=_BUSY_SECONDS, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            for table in _TABLES:
                connection.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            yield Outbox(connection, now or datetime.now(UTC))
            connection.execute("COMMIT")
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            logger.warning("%s is damaged, so a new one is begun. Open findings will be told again.", file)
            file.replace(file.with_name(f"{OUTBOX_FILE}.damaged"))
        raise


def _sha256_of_url(url: str) -> str:
    return hashlib.sha256(url.encode(errors="backslashreplace")).hexdigest()


def _upgraded(identity: str, finding: Finding) -> str:
    """Convert a finding's stored key from the old format, which held part of the message, to today's format."""
    *kind, subject = json.loads(identity)
    if finding.code == "source_lacks" and subject.startswith(": "):
        subject = " ".join(sorted(lack for lack, sentence in LACKS.items() if sentence in subject))
    elif finding.code == "fetch_failed" and subject.startswith("Could not fetch "):
        label = re.match(f"Could not fetch (.*?{re.escape(finding.property_id or '')}): ", finding.message)
        subject = label[1] if label else subject
    return json.dumps([*kind, subject])
