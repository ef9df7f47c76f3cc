"""The last good copy of an account, in one file that is replaced whole. Times are Unix times."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa

from nightrate.infra.connections.files import private_path, replace_privately
from nightrate.infra.connections.vendors.records import RemoteListing
from nightrate.infra.settings import Settings
from nightrate.models.core.tables import DTYPES

_TEXT, _DATE, _NUMBER = DTYPES["text"], DTYPES["date"], DTYPES["number"]
COLUMNS = {
    "stays": {
        **dict.fromkeys(("stay_id", "remote_id", "status"), _TEXT),
        **dict.fromkeys(("check_in", "check_out"), _DATE),
        **dict.fromkeys(("booked_at", "cancelled_at", "rent"), _NUMBER),
        **{"currency": _TEXT, "code": _TEXT, "units": "int64"},
    },
    # A row each time that a night was found changed, oldest first.
    "rates": {"remote_id": _TEXT, "stay_date": _DATE, "price": _NUMBER, "min_stay": _NUMBER, "seen_at": _NUMBER},
    "blocks": {"remote_id": _TEXT, "stay_date": _DATE, "units": "int64"},
}
REMOTE_NIGHT = ["remote_id", "stay_date"]


def frame(part: str, records: list) -> pd.DataFrame:
    return pd.DataFrame(records, columns=list(COLUMNS[part])).astype(COLUMNS[part])


@dataclass(frozen=True)
class Copy:
    pulled_at: float | None = None
    whole_at: float = 0.0  # when the whole history was last read
    listings: list[RemoteListing] = field(default_factory=list)
    stays: pd.DataFrame = field(default_factory=lambda: frame("stays", []))
    rates: pd.DataFrame = field(default_factory=lambda: frame("rates", []))
    blocks: pd.DataFrame = field(default_factory=lambda: frame("blocks", []))

    def present_rates(self) -> pd.DataFrame:
        return self.rates.drop_duplicates(REMOTE_NIGHT, keep="last")


def load_copy(settings: Settings, name: str) -> Copy:
    """Empty if there is none or it is damaged. The next pull then takes the whole history."""
    try:
        with zipfile.ZipFile(_path(settings, name)) as archive:
            about = json.loads(archive.read("about.json"))
            parts = {part: pd.read_parquet(io.BytesIO(archive.read(part))).astype(COLUMNS[part]) for part in COLUMNS}
        return Copy(about["pulled_at"], about["whole_at"], [RemoteListing(**one) for one in about["listings"]], **parts)
    except (FileNotFoundError, zipfile.BadZipFile, pa.ArrowException, LookupError, TypeError, ValueError):
        return Copy()


def save_copy(settings: Settings, name: str, copy: Copy) -> None:
    about = {"pulled_at": copy.pulled_at, "whole_at": copy.whole_at, "listings": list(map(asdict, copy.listings))}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("about.json", json.dumps(about))
        for part in COLUMNS:
            archive.writestr(part, getattr(copy, part).to_parquet(index=False))
    replace_privately(_path(settings, name), content.getvalue())


def _path(settings: Settings, name: str) -> Path:
    return private_path(settings.home, "copy", name, settings.connections[name].system)
