"""Keep the last good copy of an account's listings, stays and blocks, in one file that is replaced whole.

Its prices and mark-ups come from the record in the database. Times are Unix times.
"""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from nightrate.infra.connections.files import private_path, replace_privately
from nightrate.infra.connections.record.accounts import register_accounts
from nightrate.infra.connections.record.markups import Periods, markup_periods
from nightrate.infra.connections.record.prices import THEIRS, seen_prices
from nightrate.infra.connections.vendors.records import RemoteListing
from nightrate.infra.database.engine import opened_database
from nightrate.infra.settings import Settings
from nightrate.models.core.tables import DTYPES

_TEXT, _DATE, _NUMBER = DTYPES["text"], DTYPES["date"], DTYPES["number"]
COLUMNS = {
    "stays": {
        **dict.fromkeys(("stay_id", "remote_id", "status"), _TEXT),
        **dict.fromkeys(("check_in", "check_out"), _DATE),
        **dict.fromkeys(("booked_at", "cancelled_at", "rent"), _NUMBER),
        **{"currency": _TEXT, "code": _TEXT, "units": "int64", "channel": _TEXT},
    },
    "blocks": {"remote_id": _TEXT, "stay_date": _DATE, "units": "int64", "sold": _NUMBER},
}
REMOTE_NIGHT = ["remote_id", "stay_date"]


def typed_frame(part: str, records: list) -> pd.DataFrame:
    """Convert a channel manager's records to a frame with the columns and dtypes of `part`: "stays" or "blocks"."""
    return pd.DataFrame(records, columns=list(COLUMNS[part])).astype(COLUMNS[part])


@dataclass(frozen=True)
class Copy:
    """All that is known of one account."""

    account: str = ""  # its key
    pulled_at: float | None = None
    whole_at: float = 0.0  # when the whole history was last read; an empty copy makes the next pull read it
    listings: list[RemoteListing] = field(default_factory=list)
    stays: pd.DataFrame = field(default_factory=lambda: typed_frame("stays", []))
    blocks: pd.DataFrame = field(default_factory=lambda: typed_frame("blocks", []))
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)  # as `seen_prices` gives them
    markups: Periods = field(default_factory=dict)

    def present_rates(self) -> pd.DataFrame:
        """Return the last host-set price that was seen on each listing and night of the channel manager's calendars."""
        return self.rates[self.rates["origin"] == THEIRS].drop_duplicates(REMOTE_NIGHT, keep="last")


def load_copy(settings: Settings, name: str) -> Copy:
    """Load the last download from a channel manager, with its logged calendar prices and mark-ups from the database."""
    with opened_database(settings) as engine:
        account = register_accounts(engine, settings)[name]
        copy = read_copy(settings, name, account)
        return replace(copy, rates=seen_prices(engine, account), markups=markup_periods(engine, account))


def read_copy(settings: Settings, name: str, account: str) -> Copy:
    """Read the listings, stays and blocks last fetched from a channel manager. A missing or damaged file gives none."""
    try:
        with zipfile.ZipFile(_last_pull_file(settings, name, account)) as archive:
            about = json.loads(archive.read("about.json"))
            parts = {part: pd.read_parquet(io.BytesIO(archive.read(part))) for part in COLUMNS}
        whole_at = about["whole_at"] if "channel" in parts["stays"] else 0.0  # older versions did not keep it
        stays, blocks = (parts[part].reindex(columns=list(kinds)).astype(kinds) for part, kinds in COLUMNS.items())
        listings = [replace(RemoteListing(**one), markups=None) for one in about["listings"]]
        return Copy(account, about["pulled_at"], whole_at, listings, stays, blocks)
    except (FileNotFoundError, zipfile.BadZipFile, pa.ArrowException, LookupError, TypeError, ValueError):
        return Copy(account)


def save_copy(settings: Settings, name: str, copy: Copy) -> None:
    """Replace the file of a connection's listings, stays and blocks."""
    about = {"pulled_at": copy.pulled_at, "whole_at": copy.whole_at, "listings": list(map(asdict, copy.listings))}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("about.json", json.dumps(about))
        for part in COLUMNS:
            archive.writestr(part, getattr(copy, part).to_parquet(index=False))
    replace_privately(_last_pull_file(settings, name, copy.account), content.getvalue())


def _last_pull_file(settings: Settings, name: str, account: str) -> Path:
    """Return the path of the file that keeps the last download from this channel manager account."""
    return private_path(settings.home, "copy", account, settings.connections[name].system)
