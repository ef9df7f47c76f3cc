"""Handle the forms that connect a channel manager, confirm its listings, and add or remove a bought market."""

from itertools import chain, count
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData

from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.settings import Settings
from nightrate.infra.settings.services import Connection, Market
from nightrate.infra.setup.editing.accounts import AccountEdit, keys_of
from nightrate.infra.setup.editing.draft import set_by_variable
from nightrate.infra.setup.editing.edits import PropertiesEdit, cells_of
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.infra.sources.markets import known_points
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.core.errors import UsageError
from nightrate.review.connect.overview import PATH, TYPED, overview, unconfirmed_listings
from nightrate.review.setup.properties import cells_in, filled, typed_cells
from nightrate.review.setup.runs import start_run
from nightrate.review.setup.workspace import Posted, draft_of, number_in, portfolio_of, save, text_in

router = APIRouter(prefix=PATH)

Entry = TypeVar("Entry", bound=BaseModel)

_TRIAL_SECONDS = 45
_LINK = ("connection", "remote_id")
_FROM_THE_LISTING = ("name", "bedrooms", "accommodates", "country", "timezone", "latitude", "longitude", *_LINK)
_OWN_KEYS = {"hostaway": ["account_id"], "beds24": ["price_slot"]}
_LABELS = {"system": "The system", "token": "The token", "base_url": "The address", "api_key": "The key"}


@router.post("")
def connect(request: Request, form: Posted) -> Response:
    """Test a channel manager's token, save it, and read the account. A form with `name` replaces that one's token."""
    request.state.back, settings, name = PATH, draft_of(request).settings, text_in(form, "name")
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
        taken = settings.connections
        free = chain(["main", connection.system], (f"{connection.system}-{number}" for number in count(2)))
        chosen = name or next(one for one in free if one not in taken)
        private = keys_of(connection, private) | {"token": connection.token.get_secret_value()}
        edit = AccountEdit(
            setting="connections", name=chosen, before=before if name else None, after=before, private=private
        )
        # A property that names no connection belongs to the only one, and would be left without any.
        save(request, [*([] if name else _naming_the_sole_connection(request)), edit])
    except UsageError as error:
        return overview(request, f"Nothing was saved. {error}", form)
    if name:
        request.state.session.flash = f"{connection.vendor} accepts the new token, and it is saved."
    return read_again(request, form)


@router.post("/read")
def read_again(request: Request, form: Posted) -> Response:
    """Download every channel manager's listings in the background, and redirect to the page of connections."""
    request.app.state.pulling.start(draft_of(request).settings)
    return RedirectResponse(PATH, 303)


@router.post("/remove")
def disconnect(request: Request, form: Posted) -> Response:
    """Remove a connection and its token from the settings."""
    request.state.back, name = PATH, text_in(form, "name")
    before = keys_of(_connection(draft_of(request).settings, name), ["system"])
    save(request, [AccountEdit(setting="connections", name=name, before=before, after=None)])
    request.state.session.flash = f"Disconnected {name}. Its calendars keep the prices that they show."
    return RedirectResponse(PATH, 303)


@router.post("/listings")
def confirm_listings(request: Request, form: Posted) -> Response:
    """Make each listing a new property, or link it to one that exists, and start a run."""
    request.state.back, draft = PATH, draft_of(request)
    offered = {(row["connection"], row["remote_id"]): row for row in unconfirmed_listings(draft)}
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
            before[own] = cells_of(known.loc[own], _LINK) if own in known.index else None
            after[own] = {column: row[column] for column in _LINK} if own in known.index else _new(form, number, row)
        except UsageError as error:
            return overview(request, f"Nothing was saved. {row['name'] or row['property_id']}: {error}", form)
    if not after:
        return overview(request, "Every listing was left for now, so nothing was saved.", form)
    for cells in after.values():
        if cells and cells.get("part_of") and cells["part_of"] not in (*after, *known.index):
            del cells["part_of"]
    save(request, [PropertiesEdit(before=before, after=after)])
    start_run(request, None)
    return RedirectResponse(PATH, 303)


@router.post("/markets")
def add_market(request: Request, form: Posted) -> Response:
    """Save the AirROI key with which a cluster's market data is bought. It is not tested, since calls are billed."""
    request.state.back, draft, cluster = PATH, draft_of(request), text_in(form, "cluster")
    portfolio = portfolio_of(request, draft)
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
        save(request, [edit])
    except UsageError as error:
        return overview(request, f"Nothing was saved. {error}", form)
    return RedirectResponse(PATH, 303)


@router.post("/markets/remove")
def remove_market(request: Request, form: Posted) -> Response:
    """Stop buying a cluster's market data."""
    request.state.back, cluster = PATH, text_in(form, "cluster")
    save(request, [AccountEdit(setting="markets", name=cluster, before={"source": "airroi"}, after=None)])
    request.state.session.flash = (
        f"No more is bought for {cluster}. What is stored stays, until you run nightrate forget airroi/{cluster}."
    )
    return RedirectResponse(PATH, 303)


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


def _naming_the_sole_connection(request: Request) -> list[PropertiesEdit]:
    """Return the edit that writes the only connection's name on the linked properties that leave it blank."""
    draft = draft_of(request)
    if not (name := draft.settings.sole_connection):
        return []
    rows = draft.properties()
    ids = rows.loc[rows["remote_id"].notna() & rows["connection"].isna(), "property_id"]
    before, after = ({own: {"connection": value} for own in ids} for value in (None, name))
    return [PropertiesEdit.model_validate({"before": before, "after": after})] if len(ids) else []


def _new(form: FormData, number: int, row: dict[str, Any]) -> Cells:
    """Return a new property's values by column, from row `number` of the form and its channel manager listing `row`."""
    typed = {column: text_in(form, f"{number}.{column}") for column in TYPED} | {"cluster_id": row["cluster_id"]}
    listed = {column: row.get(column) for column in (*_FROM_THE_LISTING, "part_of")}
    # The file holds four decimals, which is about ten metres.
    listed = {column: round(value, 4) if isinstance(value, float) else value for column, value in listed.items()}
    return filled(cells_in(typed_cells(typed)) | listed)
