"""Show the channel managers and bought markets, and handle the forms that connect, confirm and remove them."""

import threading
from itertools import chain, count
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa
from fastapi import APIRouter, Response
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData

from nightrate.infra.connections.inbound.copies import read_copy
from nightrate.infra.connections.inbound.pull import pull_connections
from nightrate.infra.connections.push_process import is_pushing
from nightrate.infra.connections.record.accounts import account_keys
from nightrate.infra.connections.state import PushState, push_state
from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import properties
from nightrate.infra.database.state.tables import pending_totals as totals
from nightrate.infra.readers.inbox import survey
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import VENDORS, Connection, Market
from nightrate.infra.setup.editing.draft import SettingsDraft, set_by_variable
from nightrate.infra.setup.editing.edits import AccountEdit, PropertiesEdit, cells_of, keys_of
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.infra.setup.suggestions import suggest
from nightrate.infra.sources import airroi
from nightrate.infra.sources.markets import known_points, spending
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.core.errors import UsageError
from nightrate.review.access import Posted
from nightrate.review.setup.properties import cells_in, filled, typed_cells
from nightrate.review.setup.runs import start_run
from nightrate.review.visit import Visit, number_in, text_in

PATH = "/connections"
router = APIRouter(prefix=PATH)
Entry = TypeVar("Entry", bound=BaseModel)

LISTINGS_A_FORM = 50
_TYPED = ("rooms", "currency", "min_price", "base_price", "max_price")
_PATIENCE_SECONDS = 8  # a small account is read by then, and needs no page in between
_TRIAL_SECONDS = 45
_LINK = ("connection", "remote_id")
_FROM_THE_LISTING = ("name", "bedrooms", "accommodates", "country", "timezone", "latitude", "longitude", *_LINK)
_OWN_KEYS = {"hostaway": ["account_id"], "beds24": ["price_slot"]}
_LABELS = {"system": "The system", "token": "The token", "base_url": "The address", "api_key": "The key"}


class Pulling:
    """Reads the accounts in the background, since a large one takes minutes at the vendor's pace."""

    def __init__(self) -> None:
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


@router.get("")
def connections(visit: Visit) -> Response:
    """Show the page of connections and bought markets."""
    return _page(visit)


@router.get("/progress")
def progress(visit: Visit) -> dict[str, bool]:
    """Say whether a pull or a push is at work, for the page's script."""
    return {"running": visit.server.pulling.is_running or is_pushing(visit.settings.home)}


def _page(visit: Visit, problem: str | None = None, typed: FormData | None = None) -> Response:
    """Render the page of connections. `typed` is a refused form, which is shown again without its token or key."""
    settings, portfolio, pulling = visit.draft.settings, visit.portfolio(), visit.server.pulling
    pushed = push_state(visit.engine, settings)
    accounts = _accounts(visit.engine, settings, records(portfolio), pushed)
    is_open = visit.inbox and not pulling.is_running and any(account.unconfirmed for account in accounts)
    new = _unconfirmed_listings(visit.draft) if is_open else []
    suggested = {f"{n}.{column}": row.get(column) for n, row in enumerate(new) for column in (*_TYPED, "is")}
    shown = {name: value for name, value in (typed or {}).items() if name not in ("token", "api_key")}
    clusters = portfolio.dropna(subset="cluster_id").groupby("cluster_id")
    return visit.render(
        "connect/overview.html",
        status_code=400 if problem else 200,
        problem=problem,
        form={**typed_cells(suggested), **shown},
        inbox=visit.inbox,
        vendors={system: vendor for system, (vendor, _) in VENDORS.items()},
        accounts=accounts,
        is_fixed=set_by_variable("connections"),
        new=new[:LISTINGS_A_FORM],
        new_count=len(new),
        unmapped=records(portfolio[portfolio["remote_id"].isna() & portfolio["editable"]]),
        pulling=pulling,
        progress=visit.server.repricing.last,
        pushed=pushed,
        is_pushing=bool(pushed) and is_pushing(settings.home),
        markets={cluster: (market, spending(settings, cluster)) for cluster, market in settings.markets.items()},
        clusters={cluster: known_points(own).empty for cluster, own in clusters if cluster not in settings.markets},
        airroi=airroi,
    )


def _unconfirmed_listings(draft: SettingsDraft) -> list[dict[str, Any]]:
    """Return a suggested property row for each channel manager listing that is not yet linked to a property.

    If an existing property seems to be the same, the key `is` holds "=" and its id.
    """
    found = suggest(survey(draft.inbox, draft.settings.read_options) if draft.inbox.is_dir() else [], draft.settings)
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
            row for row in portfolio if row["remote_id"] and (row["connection"] or settings.sole_connection) == name
        ]
        for row in listings:
            own, remote_id = row["property_id"], row["remote_id"]
            row |= {"is_priced": (own, remote_id) in priced, "is_live": connection.pushes(remote_id)}
            row |= {"pending": pending.get(own, 0), "nights": pushed.by_property.get(own, {}) if pushed else {}}
        unconfirmed = {one.remote_id for one in copy.listings if one.listed} - {row["remote_id"] for row in listings}
        accounts.append(Account(name, connection, copy.pulled_at is not None, listings, len(unconfirmed)))
    return accounts


@router.post("")
def connect(visit: Visit, form: Posted) -> Response:
    """Test a channel manager's token, save it, and read the account. A form with `name` replaces that one's token."""
    visit.state.back, settings, name = PATH, visit.draft.settings, text_in(form, "name")
    private: dict[str, Any] = {"token": text_in(form, "token")}
    if name:  # the address stays, so that no form can lead a connection's calls elsewhere
        kept = keys_of(_connection(settings, name), ("system", "account_id", "base_url"))
    else:
        kept = {"system": text_in(form, "system")}
        private |= {key: text_in(form, key) or None for key in ("base_url", *_OWN_KEYS.get(kept["system"], ()))}
    try:
        connection = _valid(Connection, kept | private)
        _try_token(connection, settings, is_new=not name)
        before = {"system": connection.system}
        free = chain(["main", connection.system], (f"{connection.system}-{number}" for number in count(2)))
        chosen = name or next(one for one in free if one not in settings.connections)
        private = keys_of(connection, private) | {"token": connection.token.get_secret_value()}
        edit = AccountEdit(
            setting="connections", name=chosen, before=before if name else None, after=before, private=private
        )
        visit.save([edit] if name else [*_naming_the_sole_connection(visit.draft), edit])
    except UsageError as error:
        return _page(visit, f"Nothing was saved. {error}", form)
    if name:
        visit.session.flash = f"{connection.vendor} accepts the new token, and it is saved."
    return read_again(visit, form)


@router.post("/read")
def read_again(visit: Visit, form: Posted) -> Response:
    """Download every channel manager's listings in the background, and redirect to the page of connections."""
    visit.server.pulling.start(visit.draft.settings)
    return visit.redirect(PATH)


@router.post("/remove")
def disconnect(visit: Visit, form: Posted) -> Response:
    """Remove a connection and its token from the settings."""
    visit.state.back, name = PATH, text_in(form, "name")
    before = keys_of(_connection(visit.draft.settings, name), ["system"])
    visit.save([AccountEdit(setting="connections", name=name, before=before, after=None)])
    visit.session.flash = f"Disconnected {name}. Its calendars keep the prices that they show."
    return visit.redirect()


@router.post("/listings")
def confirm_listings(visit: Visit, form: Posted) -> Response:
    """Make each listing a new property, or link it to one that exists, and start a run."""
    visit.state.back, draft = PATH, visit.draft
    offered = {(row["connection"], row["remote_id"]): row for row in _unconfirmed_listings(draft)}
    known = draft.properties().set_index("property_id")
    before: dict[str, Cells | None] = {}
    after: dict[str, Cells | None] = {}
    for number, link in enumerate(zip(*(map(str, form.getlist(column)) for column in _LINK), strict=False)):
        choice, row = str(form.get(f"{number}.is", "")), offered.get((link[0], link[1]))
        if row is None or choice == "later":
            continue
        own = choice[1:] if choice.startswith("=") else row["property_id"]
        try:
            if own in after or (own in known.index) != choice.startswith("="):
                raise UsageError(f"{own} can be only one listing. Choose another property, or leave it for now.")
            if own in known.index:
                before[own], after[own] = cells_of(known.loc[own], _LINK), {column: row[column] for column in _LINK}
            else:
                before[own], after[own] = None, _new_property(form, number, row)
        except UsageError as error:
            return _page(visit, f"Nothing was saved. {row['name'] or row['property_id']}: {error}", form)
    if not after:
        return _page(visit, "Every listing was left for now, so nothing was saved.", form)
    for cells in after.values():
        if cells and cells.get("part_of") and cells["part_of"] not in (*after, *known.index):
            del cells["part_of"]
    visit.save([PropertiesEdit(before=before, after=after)])
    start_run(visit, None)
    return visit.redirect()


@router.post("/markets")
def add_market(visit: Visit, form: Posted) -> Response:
    """Save the AirROI key with which a cluster's market data is bought. It is not tested, since calls are billed."""
    visit.state.back, cluster, portfolio = PATH, text_in(form, "cluster"), visit.portfolio()
    own = portfolio[portfolio["cluster_id"] == cluster]
    private = {"api_key": text_in(form, "api_key"), "base_url": text_in(form, "market_url") or None}
    try:
        if own.empty:
            raise UsageError(f"No property is in the cluster {cluster!r}. Choose another.")
        labels = {"keep_days": "The number of days", "latitude": "The latitude", "longitude": "The longitude"}
        public = {"source": "airroi", **{key: number_in(form, key, label) for key, label in labels.items()}}
        market = _valid(Market, public | private, labels)
        if market.latitude is None and known_points(own).empty:
            raise UsageError(f"No property in {cluster} has coordinates. Give the latitude and longitude of its town.")
        edit = AccountEdit(setting="markets", name=cluster, before=None, after=keys_of(market, public), private=private)
        visit.save([edit])
    except UsageError as error:
        return _page(visit, f"Nothing was saved. {error}", form)
    return visit.redirect()


@router.post("/markets/remove")
def remove_market(visit: Visit, form: Posted) -> Response:
    """Stop buying a cluster's market data."""
    visit.state.back, cluster = PATH, text_in(form, "cluster")
    visit.save([AccountEdit(setting="markets", name=cluster, before={"source": "airroi"}, after=None)])
    visit.session.flash = (
        f"No more is bought for {cluster}. What is stored stays, until you run nightrate forget airroi/{cluster}."
    )
    return visit.redirect()


def _connection(settings: Settings, name: str) -> Connection:
    """Return the channel manager connection with this name, or raise `UsageError`."""
    if name not in settings.connections:
        raise UsageError(f"There is no connection {name!r}. Choose one in Connections.")
    return settings.connections[name]


def _valid(kind: type[Entry], keys: dict[str, Any], labels: dict[str, str] = _LABELS) -> Entry:
    """Build the settings model `kind` from a form's values, or raise `UsageError` with the wrong field's label.

    The error quotes no value, since any may be a misplaced token.
    """
    try:
        return kind(**keys)
    except ValidationError as error:
        problem = error.errors()[0]
        label = (_LABELS | labels).get(str(next(iter(problem["loc"]), "")), "The form")
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise UsageError(f"{label} is wrong: {cause}.") from None


def _try_token(connection: Connection, settings: Settings, is_new: bool) -> None:
    """Read the account's listings with the connection's token, and raise `UsageError` if that fails."""
    if set_by_variable("connections"):  # before the call, which would use up an invite code
        raise UsageError("NIGHTRATE_CONNECTIONS is set, and wins over this page. Change it there.")
    known = [(one.url, one.token) for one in settings.connections.values()]
    if is_new and (connection.url, connection.token) in known:
        raise UsageError("That account is connected already.")
    try:
        with open_account(connection, settings, clock.seconds() + _TRIAL_SECONDS) as account:
            if not account.listings():
                raise FetchFailed(f"{connection.vendor} lists no listing. Check that the token may read them")
    except FetchFailed as failure:
        lacks_id = connection.system == "hostaway" and not connection.account_id
        hint = " An API key also needs its account id." if lacks_id else ""
        raise UsageError(f"{str(failure)[0].upper()}{str(failure)[1:]}.{hint}") from None


def _naming_the_sole_connection(draft: SettingsDraft) -> list[PropertiesEdit]:
    """Return the edit that names the only connection where properties leave it blank, or a second would unlink them."""
    if not (name := draft.settings.sole_connection):
        return []
    rows = draft.properties()
    ids = rows.loc[rows["remote_id"].notna() & rows["connection"].isna(), "property_id"]
    before, after = ({own: {"connection": value} for own in ids} for value in (None, name))
    return [PropertiesEdit.model_validate({"before": before, "after": after})] if len(ids) else []


def _new_property(form: FormData, number: int, row: dict[str, Any]) -> Cells:
    """Return a new property's values by column, from row `number` of the form and its channel manager listing `row`."""
    typed = {column: text_in(form, f"{number}.{column}") for column in _TYPED} | {"cluster_id": row["cluster_id"]}
    listed = {column: row.get(column) for column in (*_FROM_THE_LISTING, "part_of")}
    # The file holds four decimals, which is about ten metres.
    listed = {column: round(value, 4) if isinstance(value, float) else value for column, value in listed.items()}
    return filled(cells_in(typed_cells(typed)) | listed)
