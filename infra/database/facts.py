"""The input tables: the inbox is staged over the stored rows, checked by the caller, and then stored."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import NamedTuple, Protocol

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.executed import read_decided
from nightrate.infra.database.frames import delete_frame, read_frame, upsert_frame
from nightrate.infra.database.schema import FACTS, properties, sources
from nightrate.models.channels import ORIGIN, Feed, Grade, one_calendar, without_vanished
from nightrate.models.tables import (
    ANY_CLUSTER,
    PROPERTIES,
    PROVENANCE,
    RESERVATIONS,
    SOURCE_FILE,
    SOURCE_ROW,
    TABLES,
    UNREADABLE,
    Table,
    Tables,
)

_FROM_DATABASE = -1  # in place of a position in the inbox


class InboxFile(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def table(self) -> str: ...
    @property
    def sha256(self) -> str: ...
    @property
    def rows(self) -> pd.DataFrame: ...
    @property
    def origin(self) -> str: ...
    @property
    def day(self) -> pd.Timestamp | None: ...


class Version(NamedTuple):
    table_name: str  # for an export or a feed, followed by a slash and its origin
    name: str
    sha256: str


@dataclass(frozen=True)
class Staged:
    tables: Tables  # every table, as the run should see it
    versions: list[Version]  # the inbox's files, in order
    unstored: dict[str, pd.Series]  # for the rows that the database lacks, their file's position in `versions`
    misread: Tables  # the keys of stored rows that their own file no longer yields, or that another row took in
    serials: dict[str, pd.Series]  # for the unstored rows that only change a stored one, the serial that they keep


def stage(engine: sa.Engine, files: Sequence[InboxFile], as_of: date | None = None) -> Staged:
    """The stored rows merged with the inbox's. Nothing is written.

    A stored event that its feed has lost is gone from `as_of` on, or else from the feed's own day.
    """
    files = [file for file in files if file.table in FACTS]
    versions = [Version(_table_name(file), file.name, file.sha256) for file in files]
    tables: Tables = {}
    unstored, misread, kept = {}, {}, {}
    with reading(engine) as connection:
        serials = _serials(connection, versions)
        listed = {name for file in files if file.table == PROPERTIES.name for name in file.rows["property_id"]}
        departed = set(connection.scalars(sa.select(properties.c.property_id))) - listed
        clusters = {name for file in files if file.table == PROPERTIES.name for name in file.rows["cluster_id"]}
        for name in FACTS:
            inbox = [
                file.rows.assign(source_id=serials[position], position=position)
                for position, file in enumerate(files)
                if file.table == name
            ]
            stored = _stored(connection, TABLES[name])
            if name == RESERVATIONS.name and _has_exports(stored, versions):
                sourced = [(serial, file) for serial, file in zip(serials, files, strict=True) if file.table == name]
                stored = stored[~stored["property_id"].isin(departed)]
                rows = _merge_stays(stored, inbox, sourced, tables[PROPERTIES.name], as_of)
            else:
                rows = _merge(TABLES[name], stored, inbox, departed, clusters)
            misread[name] = rows.loc[rows["misread"], list(TABLES[name].key)]
            rows = rows[~rows["misread"]].reset_index(drop=True)
            tables[name] = rows[[*TABLES[name].names, *PROVENANCE]]
            unstored[name] = rows.loc[rows["unstored"], "position"]
            kept[name] = rows.loc[rows["unstored"] & (rows["position"] == _FROM_DATABASE), "source_id"]
        decisions = read_decided(connection)
    tables["decisions"] = _with_provenance(decisions[~decisions["property_id"].isin(departed)].reset_index(drop=True))
    return Staged(tables, versions, unstored, misread, kept)


def store(engine: sa.Engine, staged: Staged, rejected: Mapping[str, pd.Index]) -> None:
    """Store the staged rows that are new, whole and not rejected, in one transaction."""
    with writing(engine) as connection:
        serials = _serials(connection, staged.versions)  # again: another run may have stored files since
        _record_versions(connection, staged.versions, serials)
        connection.execute(properties.update().values(active=False))
        for name, positions in staged.unstored.items():
            table = TABLES[name]
            delete_frame(connection, FACTS[name], staged.misread[name])
            source_ids = positions.map(dict(enumerate(serials))).fillna(staged.serials[name])
            rows = staged.tables[name].loc[positions.index].assign(source_id=source_ids)
            rows = rows.dropna(subset=list(table.key))
            if table is PROPERTIES:
                rows, newer = rows.assign(active=True), "TRUE"
            else:
                rows = rows[rows[UNREADABLE].isna() & ~rows.index.isin(rejected.get(name, []))]
                newer = f"excluded.source_id >= {name}.source_id"
            if "text_sha256" in FACTS[name].c:
                rows = rows.assign(text_sha256=[hashlib.sha256(text.encode()).hexdigest() for text in rows["text"]])
            upsert_frame(connection, FACTS[name], rows.drop(columns=[SOURCE_FILE, UNREADABLE]), where=newer)


def _table_name(file: InboxFile) -> str:
    exported = file.table == RESERVATIONS.name and file.origin != Grade.OWN
    return f"{file.table}/{file.origin}" if exported else file.table


def _serials(connection: sa.Connection, versions: list[Version]) -> list[int]:
    """A known file keeps its serial, unless it must stay ahead of a new or changed file that comes before it."""
    known = connection.execute(sa.select(sources).order_by(sources.c.source_id)).all()
    last_seen = {(source.table_name, source.name): source for source in known}
    highest = known[-1].source_id if known else 0
    serials, changed_tables = [], set()
    for version in versions:
        source = last_seen.get((version.table_name, version.name))
        table_name = version.table_name.partition("/")[0]
        if source and source.sha256 == version.sha256 and table_name not in changed_tables:
            serials.append(source.source_id)
        else:
            changed_tables.add(table_name)
            highest += 1
            serials.append(highest)
    return serials


def _record_versions(connection: sa.Connection, versions: list[Version], serials: list[int]) -> None:
    highest = connection.scalar(sa.select(sa.func.max(sources.c.source_id))) or 0
    new = [
        {**version._asdict(), "source_id": serial, "stored_at": datetime.now(UTC)}
        for version, serial in zip(versions, serials, strict=True)
        if serial > highest
    ]
    if new:
        connection.execute(sources.insert(), new)


def _stored(connection: sa.Connection, table: Table) -> pd.DataFrame:
    facts = FACTS[table.name]
    query = (
        sa.select(*facts.c[(*table.names, "source_id", SOURCE_ROW)], sources.c.name.label(SOURCE_FILE))
        .join_from(facts, sources)
        .order_by(facts.c.source_id, facts.c.source_row)
    )
    if table is RESERVATIONS:
        query = query.add_columns(sources.c.table_name)
    if table is PROPERTIES:  # the inbox alone is the portfolio
        query = query.where(sa.false())
    return _with_provenance(read_frame(connection, query)).assign(position=_FROM_DATABASE)


def _merge(
    table: Table, stored: pd.DataFrame, inbox: list[pd.DataFrame], departed: set[str], clusters: set[str]
) -> pd.DataFrame:
    parts = [stored]
    if inbox:
        parts.append(table.latest(pd.concat(inbox, ignore_index=True).sort_values("source_id", kind="stable")))
    rows = pd.concat(parts, ignore_index=True)
    # Values count as well as serials, because a changed setting can read the same file differently.
    rows["unstored"] = (rows["position"] != _FROM_DATABASE) & ~rows.duplicated([*table.names, "source_id"])
    rows = table.latest(rows.sort_values("source_id", kind="stable"))
    if "property_id" in rows:
        rows = rows[~((rows["position"] == _FROM_DATABASE) & rows["property_id"].isin(departed))]
    elif "cluster_id" in table.key:
        rows = rows[(rows["position"] != _FROM_DATABASE) | rows["cluster_id"].isin({*clusters, ANY_CLUSTER})]
    # After a change of date_order, say, the first reading's rows would otherwise stay beside the second's.
    in_inbox = [serial for file in inbox for serial in file["source_id"].unique()]
    return rows.assign(misread=(rows["position"] == _FROM_DATABASE) & rows["source_id"].isin(in_inbox))


def _has_exports(stored: pd.DataFrame, versions: list[Version]) -> bool:
    return any("/" in name for name in (*stored["table_name"].unique(), *(version.table_name for version in versions)))


def _merge_stays(
    stored: pd.DataFrame,
    inbox: list[pd.DataFrame],
    sourced: list[tuple[int, InboxFile]],
    portfolio: pd.DataFrame,
    as_of: date | None,
) -> pd.DataFrame:
    """A stored stay takes part as one more source, so that it keeps what files long gone had said about it."""
    origins = stored["table_name"].str.replace("^[^/]*/?", "", regex=True).replace("", Grade.OWN.value)
    stored = stored.assign(**{ORIGIN: origins})
    parts = [rows.assign(**{ORIGIN: file.origin}) for rows, (_, file) in zip(inbox, sourced, strict=True)]
    feeds = [Feed(file.origin, serial, file.day) for serial, file in sourced if file.day is not None]
    fresh = without_vanished(pd.concat(parts or [stored.iloc[:0]], ignore_index=True), feeds)

    # A row that its own file no longer yields was misread, or is an event that has vanished.
    reading = ["source_id", "property_id", "check_in", "check_out"]
    yielded = pd.MultiIndex.from_frame(stored[reading]).isin(pd.MultiIndex.from_frame(fresh[reading]))
    remembered = stored[yielded | ~stored["source_id"].isin([serial for serial, _ in sourced])]
    today = [feed._replace(day=pd.Timestamp(as_of)) for feed in feeds] if as_of else feeds
    stays = one_calendar(pd.concat([without_vanished(remembered, today), fresh], ignore_index=True), portfolio)

    unstored = ~pd.concat([stored, stays]).duplicated([*RESERVATIONS.names, "source_id"]).to_numpy()[len(stored) :]
    successor = stays.dropna(subset="reservation_id").set_index("reservation_id")["source_id"]
    # A row from an earlier file cannot overwrite a stored one, so that one goes first.
    gone = stored[~(successor.reindex(stored["reservation_id"]).to_numpy() >= stored["source_id"].to_numpy())]
    return pd.concat([stays.assign(unstored=unstored, misread=False), gone.assign(unstored=False, misread=True)])


def _with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows from the database, with the provenance columns that a reader gives. Row 0 stands for no row."""
    rows = rows.reindex(columns=rows.columns.union(PROVENANCE, sort=False)).fillna({SOURCE_ROW: 0})
    return rows.astype({SOURCE_FILE: "str", SOURCE_ROW: "int64", UNREADABLE: "str"})
