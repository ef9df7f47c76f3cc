"""Decides which input rows a run may use, which properties it holds back, and whether it goes on at all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from nightrate.expectations import cells
from nightrate.expectations.feeds import MARKET_MONEY, check_feeds, note_missing_competitors, note_stale_feed
from nightrate.expectations.inspection import Inspection, about_table, fill_in
from nightrate.expectations.kinds import KINDS
from nightrate.expectations.levels import check_levels
from nightrate.expectations.own import OwnSuite, check_own_suite
from nightrate.expectations.properties import check_properties
from nightrate.expectations.reservations import check_reservations
from nightrate.expectations.suite import between, empty, holds
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import DEFAULT_CONFIG, PricingConfig
from nightrate.models.core.findings import Check, Effect, Finding, Refusal
from nightrate.models.core.tables import PROVENANCE, SOURCE_FILE, TABLES, UNREADABLE, Tables, no_text

SMALLEST_JUDGED_FILE = 20  # rows
_MOSTLY = 0.5
_MOST_OF_A_YEAR = pd.Timedelta(days=300)
_MISDATED = empty("absurd_date", "misdated", "{misdated}, which cannot have happened yet")


@dataclass(frozen=True)
class Checked:
    """The inputs that a run may use, and what the checks found."""

    tables: Tables  # all of them, as of that morning: usable rows only, with their order and index kept
    findings: list[Finding]  # worst first
    flagged: pd.DataFrame  # FLAGGED_COLUMNS
    rejected: dict[str, pd.Index]  # for every table, the labels of the rows that should not be stored
    checks: list[Check]
    levels: pd.DataFrame  # the usable properties, each with its reference prices


class InputsRefused(Refusal):
    """A refusal that carries what the report shows."""

    def __init__(self, findings: list[Finding], flagged: pd.DataFrame, checks: list[Check]) -> None:
        """Build the error that stops a run on bad data, with its findings, flagged rows and the checks that ran."""
        super().__init__(findings)
        self.args = (findings, flagged, checks)  # so that it survives pickling
        self.flagged = flagged
        self.checks = checks


def check_inputs(
    tables: Tables,
    as_of: pd.Timestamp,
    *,
    stale_feed_days: int = 14,
    config: PricingConfig = DEFAULT_CONFIG,
    own_suites: Mapping[str, OwnSuite] | None = None,
) -> Checked:
    """Check the tables as they stood on the morning of `as_of`. Raise `InputsRefused` if the run cannot go on."""
    known = {name: _with_provenance(rows) for name, rows in known_on(tables, as_of).items()}
    inspection = Inspection()
    for name, suite in (own_suites or {}).items():
        if name in known:
            check_own_suite(inspection, suite, known[name][[*TABLES[name].names, *PROVENANCE]])
    known = _without_misdated(inspection, tables, known, as_of)
    usable: Tables = {}
    levels = properties = check_properties(inspection, known["properties"])
    if properties.empty:
        detail = "The properties table is empty: it lists no property"
        _expect_some(inspection, "no_properties", "properties", 0, detail)
    else:
        usable, levels = _usable_tables(inspection, known, properties, as_of)
        note_stale_feed(inspection, usable, as_of, stale_feed_days)
        note_missing_competitors(inspection, usable, config)
        _check_history(inspection, len(tables.get("reservations", ())), len(known["reservations"]), usable, as_of)
        _refuse_mostly_bad(inspection, known, properties)
        _refuse_if_all_properties_held_back(inspection, len(usable["properties"]))

    flagged = inspection.flagged()
    findings = inspection.findings(flagged)
    if any(finding.effect is Effect.REFUSED for finding in findings):
        raise InputsRefused(findings, flagged, inspection.checks)
    rejected = {name: inspection.rejected.get(name, rows.index[:0]) for name, rows in known.items()}
    return Checked(usable, findings, flagged, rejected, inspection.checks, levels)


def _with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    """Add empty columns for the source file and row, where the rows have none."""
    return rows.assign(**{column: float("nan") for column in PROVENANCE if column not in rows})


def _without_misdated(inspection: Inspection, tables: Tables, known: Tables, as_of: pd.Timestamp) -> Tables:
    """Flag and drop rows with a mistyped year, which the as-of rule would otherwise hide as later rows."""
    known, latest = dict(known), cells.latest_date(as_of)
    for name, rows in tables.items():
        dated = TABLES[name].known_on
        if dated is None or name == "decisions" or rows.empty:
            continue
        columns = [dated, "cancelled_on"] if name == "reservations" else [dated]
        later = rows[(rows[columns] > as_of).any(axis=1)]
        if later.empty:
            continue
        misdated = no_text(later.index)
        for column in reversed(columns):
            absurd = later[column] > latest
            if column == "booked_on":
                absurd |= (later[column] > as_of) & (later[column] - later["check_out"] > _MOST_OF_A_YEAR)
            misdated = misdated.mask(absurd, fill_in(f"{column} is {{{column}}}", later))
        if misdated.isna().all():
            continue
        later = _with_provenance(later).assign(misdated=misdated)[misdated.notna()]
        known[name] = known[name].drop(later.index, errors="ignore")
        if name == "reservations":
            # A stay whose only fault is a booking date decades ahead is kept, with that date emptied.
            stays = later[(later["booked_on"] > latest) & (later["check_in"] <= latest)]
            stays = stays[~(stays["cancelled_on"] >= as_of)]
            note = stays.pop("misdated") + ", which cannot have happened yet"
            undated = stays.assign(booked_on=stays["booked_on"].where(note.isna()), **{UNREADABLE: note})
            known[name], later = pd.concat([known[name], undated]).sort_index(), later.drop(undated.index)
        inspection.reject(name, inspection.flag(name, later, [_MISDATED])["misdated"])
    return known


def _usable_tables(
    inspection: Inspection, known: Tables, properties: pd.DataFrame, as_of: pd.Timestamp
) -> tuple[Tables, pd.DataFrame]:
    """Run each table's checks. Return the usable rows, and the properties with their reference prices."""
    stays = check_reservations(inspection, known["reservations"], properties, as_of)
    feeds = check_feeds(inspection, known, properties, as_of)
    checked, levels = check_levels(inspection, {"properties": properties, "reservations": stays, **feeds}, as_of)
    usable = {}
    for name, table in TABLES.items():
        rows = checked[name][table.names]
        usable[name] = rows[~rows["property_id"].isin(inspection.held_back)] if "property_id" in rows else rows
    return usable, levels


def _refuse_if_all_properties_held_back(inspection: Inspection, left: int) -> None:
    """Add a finding that stops the run if failed checks have excluded properties and none is `left` to price."""
    if inspection.held_back:
        found = [] if left else inspection.findings(inspection.flagged())
        causes = [f for f in found if f.effect is Effect.HELD_BACK]  # a refusal is shown alone, so it repeats them
        detail = " ".join(["Every property is held back.", *(cause.message for cause in causes[:3])]).rstrip(".")
        _expect_some(inspection, "all_held_back", "properties", left, detail)


def _expect_some(inspection: Inspection, code: str, table: str, count: int, detail: str) -> bool:
    """Check that a count is above zero, add a finding if it is not, and return whether it was."""
    if failed := len(inspection.failing(table, pd.DataFrame({"count": [count]}), between(code, "count", "", low=1))):
        inspection.report(code, table, detail)
    return not failed


def _check_history(inspection: Inspection, given: int, known: int, usable: Tables, as_of: pd.Timestamp) -> None:
    """Refuse an empty export, unless base prices or market rates let a new host go on without bookings."""
    if known:
        return
    if not given:
        rates = sum(int(usable[name][money].count()) for name, money in MARKET_MONEY.items())
        bases = int(usable["properties"]["base_price"].notna().all())
        detail = "The reservations table is empty: it has a header and no rows"
        if not _expect_some(inspection, "no_reservations", "reservations", rates + bases, detail):
            return
    _expect_some(inspection, "no_history", "reservations", 0, f"No reservations were booked before {as_of:%Y-%m-%d}")


def _refuse_mostly_bad(inspection: Inspection, known: Tables, properties: pd.DataFrame) -> None:
    """Refuse the run if most rows of a file, or most reservations, were set aside."""
    for name, set_aside in inspection.set_aside.items():
        rows = known[name]
        codes, files = set_aside.reindex(rows.index), rows[SOURCE_FILE].astype("str").fillna(name)
        faults = codes.mask(_merely_unlisted(name, rows, codes, files, properties))
        by_file = faults.notna().groupby(files).agg(["mean", "size"])
        large = by_file[by_file["size"] >= SMALLEST_JUDGED_FILE]
        bad_files = inspection.failing(name, large, between("mostly_bad", "mean", "", high=1 - _MOSTLY))
        for file in bad_files:
            _refuse_file(inspection, name, file, faults[files == file])
        if name == "reservations" and bad_files.empty:
            usable = faults.isna().to_frame("usable")
            if len(inspection.failing(name, usable, holds("mostly_bad", "usable", "", mostly=_MOSTLY))):
                _refuse_file(inspection, name, by_file.index[0] if len(by_file) == 1 else name, faults)


def _merely_unlisted(
    name: str, rows: pd.DataFrame, codes: pd.Series, files: pd.Series, properties: pd.DataFrame
) -> pd.Series:
    """Flag the rows whose fault is only an id outside the portfolio, where enough other ids match to excuse it.

    Such rows do not count towards refusing their file.
    """
    unlisted = codes.isin(["unknown_property", "unknown_cluster"])
    # Decisions are the pipeline's own record, and outlive the properties that they were about.
    if name == "decisions" or not unlisted.any():
        return unlisted
    key = TABLES[name].key[0] if name in MARKET_MONEY else "property_id"
    appearing = rows[key].where(rows[key].isin(properties[key])).groupby(files).transform("nunique")
    enough = 1 if name in MARKET_MONEY else _MOSTLY * len(properties)
    # With a file per flat, an unlisted flat's file matches nothing, and that is no fault of its ids.
    one_id = rows[key].groupby(files).transform("nunique") == 1
    others_match = rows[key][rows[key].isin(properties[key])].nunique() >= enough
    return unlisted & ((appearing >= enough) | (one_id & others_match))


def _refuse_file(inspection: Inspection, table: str, source: str, faults: pd.Series) -> None:
    """Add the finding that refuses the run because most rows of `source` are bad, with counts by fault."""
    counts = faults.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    causes = ", ".join(f"{count:,} with {KINDS[code].fault}" for code, count in counts.items())
    bad = int(counts.sum())
    detail = f"Most rows of {source} are bad: {bad:,} of {len(faults):,} ({causes})"
    if counts.index[0] in ("unknown_property", "unknown_cluster"):
        detail += ". Its ids do not match those in properties"
    finding = about_table("mostly_bad", table, detail, bad)
    if counts.index[0] == "unknown_property":  # the export is not at fault
        cure = "Under Files on the review page, add its listings, match them or mark them as not to be priced."
        finding = replace(finding, message=f"{detail}. {cure} The settings are listing_names and ignored_listings.")
    inspection.general.append(finding)
