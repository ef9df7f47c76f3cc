"""The input tables: the inbox is staged over the stored rows, checked by the caller, and then stored."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.decisions import read_decided
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.frames import delete_frame, read_frame, upsert_frame
from nightrate.infra.database.schema import FACTS, properties, sources
from nightrate.models.tables import PROPERTIES, PROVENANCE, SOURCE_FILE, SOURCE_ROW, TABLES, UNREADABLE, Table, Tables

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


class Version(NamedTuple):
    table_name: str
    name: str
    sha256: str


@dataclass(frozen=True)
class Staged:
    tables: Tables  # every table, as the run should see it
    versions: list[Version]  # the inbox's files, in order
    unstored: dict[str, pd.Series]  # for the rows that the database lacks, their file's position in `versions`
    misread: Tables  # the keys of stored rows that their own file no longer yields


def stage(engine: sa.Engine, files: Sequence[InboxFile]) -> Staged:
    """The stored rows merged with the inbox's. Nothing is written."""
    files = [file for file in files if file.table in FACTS]
    versions = [Version(file.table, file.name, file.sha256) for file in files]
    tables, unstored, misread = {}, {}, {}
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
            rows = _merge(TABLES[name], _stored(connection, TABLES[name]), inbox, departed, clusters)
            misread[name] = rows.loc[rows["misread"], list(TABLES[name].key)]
            rows = rows[~rows["misread"]].reset_index(drop=True)
            tables[name] = rows[[*TABLES[name].names, *PROVENANCE]]
            unstored[name] = rows.loc[rows["unstored"], "position"]
        decisions = read_decided(connection)
    tables["decisions"] = _with_provenance(decisions[~decisions["property_id"].isin(departed)].reset_index(drop=True))
    return Staged(tables, versions, unstored, misread)


def store(engine: sa.Engine, staged: Staged, rejected: Mapping[str, pd.Index]) -> None:
    """Store the staged rows that are new, whole and not rejected, in one transaction."""
    with writing(engine) as connection:
        serials = _serials(connection, staged.versions)  # again: another run may have stored files since
        _record_versions(connection, staged.versions, serials)
        connection.execute(properties.update().values(active=False))
        for name, positions in staged.unstored.items():
            table = TABLES[name]
            delete_frame(connection, FACTS[name], staged.misread[name])
            rows = staged.tables[name].loc[positions.index].assign(source_id=positions.map(dict(enumerate(serials))))
            rows = rows.dropna(subset=list(table.key))
            if table is PROPERTIES:
                rows, newer = rows.assign(active=True), "TRUE"
            else:
                rows = rows[rows[UNREADABLE].isna() & ~rows.index.isin(rejected.get(name, []))]
                newer = f"excluded.source_id >= {name}.source_id"
            if "text_sha256" in FACTS[name].c:
                rows = rows.assign(text_sha256=[hashlib.sha256(text.encode()).hexdigest() for text in rows["text"]])
            upsert_frame(connection, FACTS[name], rows.drop(columns=[SOURCE_FILE, UNREADABLE]), where=newer)


def _serials(connection: sa.Connection, versions: list[Version]) -> list[int]:
    """A known file keeps its serial, unless it must stay ahead of a new or changed file that comes before it."""
    known = connection.execute(sa.select(sources).order_by(sources.c.source_id)).all()
    last_seen = {(source.table_name, source.name): source for source in known}
    highest = known[-1].source_id if known else 0
    serials, changed_tables = [], set()
    for version in versions:
        source = last_seen.get((version.table_name, version.name))
        if source and source.sha256 == version.sha256 and version.table_name not in changed_tables:
            serials.append(source.source_id)
        else:
            changed_tables.add(version.table_name)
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
    else:
        rows = rows[(rows["position"] != _FROM_DATABASE) | rows["cluster_id"].isin(clusters)]
    # After a change of date_order, say, the first reading's rows would otherwise stay beside the second's.
    in_inbox = [serial for file in inbox for serial in file["source_id"].unique()]
    return rows.assign(misread=(rows["position"] == _FROM_DATABASE) & rows["source_id"].isin(in_inbox))


def _with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows from the database, with the provenance columns that a reader gives. Row 0 stands for no row."""
    rows = rows.reindex(columns=rows.columns.union(PROVENANCE, sort=False)).fillna({SOURCE_ROW: 0})
    return rows.astype({SOURCE_FILE: "str", SOURCE_ROW: "int64", UNREADABLE: "str"})
