"""Serve the JSON routes, for a channel manager or a script."""

from datetime import date, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from nightrate.infra.connections.push_process import start_push
from nightrate.infra.database.approval.deciding.decisions import Seen, decide
from nightrate.infra.database.approval.deciding.overrides import PercentOf
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.views.explanations import explain
from nightrate.infra.database.views.history import recent_decisions
from nightrate.infra.database.views.pending import pending_page
from nightrate.infra.exports.prices import export_rows
from nightrate.review.access import bearer
from nightrate.review.forms import TERMS, Action, BatchId, Reason, RowId
from nightrate.review.visit import Visit


class Problem(BaseModel):
    detail: str


router = APIRouter(
    prefix="/api",
    dependencies=[Depends(bearer)],
    responses={"4XX": {"model": Problem, "description": "Refused, and nothing was changed"}},
)


class Night(BaseModel):
    property_id: str
    stay_date: date


class Price(Night):
    price: float | None
    currency: str | None
    min_stay: int | None
    status: str = Field(description="approved, overridden or, with `since`, withdrawn: the night has lost its price")
    decided_by: str
    decided_at: datetime


class Prices(BaseModel):
    export_id: int = Field(description="Pass it as `since` to get only what changed")
    prices: list[Price]


class PendingRow(Night):
    recommendation_id: int
    batch_id: int
    price: float
    current_price: float | None
    currency: str
    min_stay: int | None
    cause: str | None


class PendingRows(BaseModel):
    rows: list[PendingRow]
    next: int | None = Field(description="Pass it as `after` for the next page. Null on the last")


class SeenNight(Night):
    recommendation_id: RowId | None = Field(description="The night's latest row. Null if it has none")
    was_pending: bool = Field(True, description="False to override or clear a night that is already decided")


class Signed(BaseModel, extra="forbid", allow_inf_nan=False):
    by: Annotated[Reason, Field(max_length=64)] | None = Field(None, description="Recorded after `api:`")
    reason: Reason | None = None

    @property
    def signature(self) -> str:
        """Return the name under which the decision is logged."""
        return f"api:{self.by}" if self.by else "api"


class Decision(Signed):
    action: Action
    nights: list[SeenNight] = Field(min_length=1)
    price: float | None = Field(None, description="For an override")
    percent: float | None = Field(None, description="For an override, in place of a price")
    percent_of: PercentOf = Field("recommended", description="The price that `percent` moves")
    min_stay: int | None = Field(None, description="For an override. Without it, the rules set the minimum stay")
    confirmed: bool = Field(False, description="Allows a price outside the bounds")


class Reversal(Signed):
    batch: BatchId | None = Field(None, description="Default: the last batch that was decided")
    before: datetime | None = Field(None, description="In place of a batch. Without a zone it is UTC")


class Retraction(Signed):
    decision: RowId | None = Field(None, description="Its number. Default: the last that still stands")


class Decided(BaseModel):
    nights: int


class Act(BaseModel):
    decision: int = Field(description="Its number, for `undo`")
    who: str
    when: datetime
    action: str
    reason: str | None
    nights: int
    properties: int
    first_night: date
    last_night: date


class Acts(BaseModel):
    decisions: list[Act]


class Step(BaseModel):
    label: str
    amount: float
    total: float


class Chance(BaseModel):
    price: float
    chance: float


class Explanation(Night):
    as_of: date
    currency: str
    price: float
    min_stay: int
    steps: list[Step]
    sentence: str
    bound_by: str | None
    chances: list[Chance]
    sureness: str
    override: float | None


def _nights_selected_by_query(
    properties: Annotated[list[str] | None, Query(alias="property")] = None,
    first: Annotated[date | None, Query(alias="from", description="The first night, included")] = None,
    last: Annotated[date | None, Query(alias="to", description="The last night, included")] = None,
) -> Selection:
    return Selection(tuple(properties or ()), first, last)


Selected = Annotated[Selection, Depends(_nights_selected_by_query)]


@router.get("/prices", response_model=Prices)
def prices_in_force(visit: Visit, selection: Selected, since: Annotated[int | None, Query(ge=0)] = None) -> Any:
    """Return the prices in force, as `nightrate export` writes them."""
    prices, export_id = export_rows(visit.engine, selection, since)
    return {"export_id": export_id, "prices": records(prices)}


@router.get("/pending", response_model=PendingRows)
def pending_rows(
    visit: Visit,
    selection: Selected,
    after: Annotated[int, Query(ge=0, lt=2**53)] = 0,
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000,
) -> Any:
    """List the recommendations that wait for a decision, a page at a time."""
    rows = records(pending_page(visit.engine, selection, after, limit + 1))
    return {"rows": rows[:limit], "next": rows[limit - 1]["recommendation_id"] if len(rows) > limit else None}


@router.post("/decisions")
def decide_nights(visit: Visit, decision: Decision) -> Decided:
    """Decide all the nights or none. Status 409 means that one has changed, and 428 that it needs `confirmed`."""
    seen, terms = [Seen(**night.model_dump()) for night in decision.nights], decision.model_dump(include=TERMS)
    return _decided(visit, decide(visit.engine, seen, decision.action, by=decision.signature, **terms))


@router.get("/decisions")
def latest_decisions(visit: Visit, limit: Annotated[int, Query(ge=1, le=1000)] = 50) -> Acts:
    """List who decided what and when, the newest first."""
    return Acts(decisions=[Act(**act) for act in records(recent_decisions(visit.engine, limit))])


@router.post("/revert")
def revert_decisions(visit: Visit, reversal: Reversal) -> Decided:
    """Restore earlier approved prices, as new decisions. Overrides stay."""
    return _decided(visit, revert(visit.engine, by=reversal.signature, **reversal.model_dump(exclude={"by"})))


@router.post("/undo")
def undo_decision(visit: Visit, retraction: Retraction) -> Decided:
    """Take back one decision, as a new one. Nights that it approved or rejected wait again."""
    done = undo(visit.engine, retraction.decision, by=retraction.signature, reason=retraction.reason)
    return _decided(visit, done.nights)


@router.get("/explain")
def explain_price(
    visit: Visit, property_id: Annotated[str, Query(alias="property")], stay_date: Annotated[date, Query(alias="date")]
) -> Explanation:
    """Return the steps from the market rate to one night's latest recommendation."""
    return Explanation.model_validate(explain(visit.engine, property_id, stay_date), from_attributes=True)


def _decided(visit: Visit, nights: int) -> Decided:
    """Start sending prices to the channel managers, and return the number of nights that were decided."""
    start_push(visit.settings)
    return Decided(nights=nights)
