"""Show each channel manager with its listings, and how far they are on their way to live prices."""

import threading
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from starlette.datastructures import FormData

from nightrate.infra.connections.inbound.copies import read_copy
from nightrate.infra.connections.inbound.pull import pull_connections
from nightrate.infra.connections.push_process import is_pushing
from nightrate.infra.connections.record.accounts import account_keys
from nightrate.infra.connections.state import PushState, push_state
from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import properties
from nightrate.infra.database.state.tables import pending_totals as totals
from nightrate.infra.readers.inbox import survey
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import VENDORS
from nightrate.infra.setup.editing.draft import SettingsDraft, set_by_variable
from nightrate.infra.setup.suggestions import suggest
from nightrate.infra.sources import airroi
from nightrate.infra.sources.markets import known_points, spending
from nightrate.review.rendering import engine_of, render
from nightrate.review.setup.properties import typed_cells
from nightrate.review.setup.workspace import draft_of, known_inbox, portfolio_of

router = APIRouter()

PATH = "/connections"
LISTINGS_A_FORM = 50
TYPED = ("rooms", "currency", "min_price", "base_price", "max_price")
_PATIENCE_SECONDS = 8  # a small account is read by then, and needs no page in between


class Pulling:
    """Reads the accounts in the background, since a large one takes minutes at the vendor's pace."""

    def __init__(self) -> None:
        """Set up the tracker of background downloads from channel managers, with none running."""
        self.problems: list[str] = []
        self._thread, self._lock = threading.Thread(), threading.Lock()

    @property
    def is_running(self) -> bool:
        """Test whether a download is at work."""
        return self._thread.is_alive()

    def start(self, settings: Settings) -> None:
        """Start downloading the channel managers' data in a thread, after any earlier download, and wait briefly."""
        with self._lock:
            self._thread = threading.Thread(target=self._pull, args=(settings, self._thread), daemon=True)
            self._thread.start()
        self._thread.join(_PATIENCE_SECONDS)

    def _pull(self, settings: Settings, earlier: threading.Thread) -> None:
        """Wait for the `earlier` thread, download every channel manager's data, and keep the failures' messages."""
        if earlier.is_alive():
            earlier.join()
        self.problems = ["The account could not be read. The output of nightrate review has the details."]
        self.problems = [finding.message for finding in pull_connections(settings)]


class Account(NamedTuple):
    name: str
    connection: Any
    is_read: bool
    listings: list[dict[str, Any]]  # the properties that it holds
    unconfirmed: int  # its listed listings that no property has


@router.get(PATH)
def connections(request: Request) -> Response:
    """Show the page of connections and bought markets."""
    return overview(request)


@router.get(f"{PATH}/progress")
def progress(request: Request) -> dict[str, bool]:
    """Say whether a pull or a push is at work, for the page's script."""
    state = request.app.state
    return {"running": state.pulling.is_running or is_pushing(state.settings.home)}


def overview(request: Request, problem: str | None = None, typed: FormData | None = None) -> Response:
    """Render the page of connections. `typed` is a refused form, which is shown again without its token or key."""
    draft, inbox, pulling = draft_of(request), known_inbox(request), request.app.state.pulling
    settings, portfolio = draft.settings, portfolio_of(request, draft)
    pushed = push_state(engine_of(request), settings)
    accounts = _accounts(engine_of(request), settings, records(portfolio), pushed)
    is_open = inbox and not pulling.is_running and any(account.unconfirmed for account in accounts)
    new = unconfirmed_listings(draft) if is_open else []
    suggested = {f"{n}.{column}": row.get(column) for n, row in enumerate(new) for column in (*TYPED, "is")}
    shown = {name: value for name, value in (typed or {}).items() if name not in ("token", "api_key")}
    clusters = portfolio.dropna(subset="cluster_id").groupby("cluster_id")
    return render(
        request,
        "connect/overview.html",
        status_code=400 if problem else 200,
        problem=problem,
        form={**typed_cells(suggested), **shown},
        inbox=inbox,
        vendors={system: vendor for system, (vendor, _) in VENDORS.items()},
        accounts=accounts,
        is_fixed=set_by_variable("connections"),
        new=new[:LISTINGS_A_FORM],
        new_count=len(new),
        unmapped=records(portfolio[portfolio["remote_id"].isna() & portfolio["editable"]]),
        pulling=pulling,
        progress=request.app.state.repricing.last,
        pushed=pushed,
        is_pushing=bool(pushed) and is_pushing(settings.home),
        markets={cluster: (market, spending(settings, cluster)) for cluster, market in settings.markets.items()},
        clusters={cluster: known_points(own).empty for cluster, own in clusters if cluster not in settings.markets},
        airroi=airroi,
    )


def unconfirmed_listings(draft: SettingsDraft) -> list[dict[str, Any]]:
    """Return a suggested property row for each channel manager listing that is not yet linked to a property.

    If an existing property seems to be the same, the key `is` holds "=" and its id.
    """
    inbox: Path = draft.inbox
    found = suggest(survey(inbox, draft.settings.read_options) if inbox.is_dir() else [], draft.settings)
    known = draft.properties().set_index("property_id", drop=False)
    alike = [
        records(known.loc[[own]])[0] | {"connection": name, "remote_id": remote_id, "is": f"={own}", "basis": None}
        for own, (name, remote_id) in found.to_map.items()
    ]
    return [*alike, *(row for row in records(found.rows) if row.get("remote_id"))]


def _accounts(engine: sa.Engine, settings: Settings, portfolio: list[dict], pushed: PushState | None) -> list[Account]:
    """Describe each connection, with how far each of its listings is on the way to live prices."""
    with reading(engine) as database:
        keys = account_keys(database, settings)
        mapped = sa.select(*properties.c["property_id", "remote_id"]).where(properties.c.remote_id.is_not(None))
        priced = {(row.property_id, row.remote_id) for row in database.execute(mapped.where(properties.c.active))}
        query = sa.select(totals.c.property_id, sa.func.sum(totals.c.pending)).group_by(totals.c.property_id)
        pending = {row[0]: row[1] for row in database.execute(query)}
    accounts = []
    for name, connection in settings.connections.items():
        copy = read_copy(settings, name, keys[name])
        listings = [
            row
            | {
                "is_priced": (row["property_id"], row["remote_id"]) in priced,
                "is_live": connection.pushes(row["remote_id"]),
                "pending": pending.get(row["property_id"], 0),
                "nights": pushed.by_property.get(row["property_id"], {}) if pushed else {},
            }
            for row in portfolio
            if row["remote_id"] and (row["connection"] or settings.sole_connection) == name
        ]
        unconfirmed = {one.remote_id for one in copy.listings if one.listed} - {row["remote_id"] for row in listings}
        accounts.append(Account(name, connection, copy.pulled_at is not None, listings, len(unconfirmed)))
    return accounts
