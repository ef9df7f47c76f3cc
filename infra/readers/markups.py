"""Taking an export's mark-up off the files that come back from its channel."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from nightrate.infra.readers.options import ExportOptions
from nightrate.models.core.tables import RATES, RESERVATIONS
from nightrate.models.rules.rounding import without_markup


def without_markups(rows: pd.DataFrame, table: str, file: str, exports: Mapping[str, ExportOptions]) -> pd.DataFrame:
    """Take the mark-up off one file's amounts or rates. Each row follows the export that applied when it was made."""
    naming = [export for export in exports.values() if any(_names(pattern, file) for pattern in export.files)]
    if not naming or table not in (RESERVATIONS.name, RATES.name):
        return rows
    if table == RATES.name:
        money, made_on = "price", rows["listed_on"]
    else:
        # A booking date after the arrival is the day of an import.
        money, made_on = "amount", rows[["booked_on", "check_in"]].min(axis="columns")
    share = np.zeros(len(rows))
    for export in sorted(naming, key=lambda export: export.since):
        share[made_on.to_numpy() >= np.datetime64(export.since)] = export.markup
    return rows.assign(**{money: without_markup(rows[money], share)})


def _names(pattern: str, file: str) -> bool:
    return any(fnmatchcase(name.lower(), pattern.lower()) for name in (file, PurePosixPath(file).name))
