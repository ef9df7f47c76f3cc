"""Start a run, show its progress and its reports, and offer the prices for download."""

import re
from datetime import date
from pathlib import PurePath
from typing import Literal

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import in_utc, runs
from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.exports.formats import as_csv, as_xlsx
from nightrate.infra.exports.prices import bounds_warning, export_rows
from nightrate.review.guard import REPORT_POLICY
from nightrate.review.pages.calendars import read_day
from nightrate.review.rendering import engine_of, render, settings_of
from nightrate.review.setup.workspace import Posted, draft_of, text_in

router = APIRouter()

RUNS_SHOWN = 10
_REPORT = re.compile(r"(data_docs/)?quality-[0-9-]+-run-[0-9]+\.(html|csv)")
_NO_PRICES = "No price is in force yet, so the file would be empty. Approve some prices first."
_MEDIA_TYPES = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}


@router.post("/runs")
def reprice(request: Request, form: Posted) -> Response:
    request.state.back = "/files"
    start_run(request, read_day(text_in(form, "as_of")) if text_in(form, "as_of") else None)
    return RedirectResponse("/runs", 303)


@router.get("/runs")
def latest_runs(request: Request) -> Response:
    with reading(engine_of(request)) as connection:
        found = connection.execute(sa.select(runs).order_by(runs.c.run_id.desc()).limit(RUNS_SHOWN)).all()
    settings = settings_of(request)
    shown = [
        {
            **run._asdict(),
            "report": name if name and (settings.reports / name).is_file() else None,
            "has_data_docs": bool(name) and (settings.reports / "data_docs" / name).is_file(),
        }
        for run in found
        for name in [PurePath(run.report or "").name]
    ]
    return render(
        request,
        "setup/runs.html",
        runs=shown,
        progress=request.app.state.repricing.last,
        morning=replayed_morning(request),
    )


@router.get("/runs/progress")
def progress(request: Request) -> dict[str, object]:
    repricing = request.app.state.repricing
    return {"running": repricing.is_running, "steps": list(repricing.last.steps) if repricing.last else []}


@router.get("/reports/{name:path}")
def quality_report(request: Request, name: str) -> Response:
    if not _REPORT.fullmatch(name) or not (path := settings_of(request).reports / name).is_file():
        raise HTTPException(404, "There is no such report. It may have been pruned.")
    return FileResponse(path, headers={"Content-Security-Policy": REPORT_POLICY})


@router.get("/prices")
def download_prices(
    request: Request, format: Literal["csv", "xlsx"] = "csv", property: str = "", warn: bool = False
) -> Response:
    """Send what `nightrate export` writes. With `warn`, a warning of that command is shown first."""
    user = request.state.session.user
    prices, _ = export_rows(engine_of(request), Selection((property,) if property else ()))
    prices = prices[prices["property_id"].isin(user.properties)] if user.limited else prices
    if warn and (warning := _NO_PRICES if prices.empty else bounds_warning(engine_of(request), prices)):
        return render(request, "setup/download.html", warning=warning, query={"format": format, "property": property})
    content = as_xlsx(prices, "Prices") if format == "xlsx" else as_csv(prices)
    headers = {"Content-Disposition": f'attachment; filename="prices.{format}"'}
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[format])


def start_run(request: Request, as_of: date | None) -> None:
    """Start a run in the background, or tell the user that one is already at work."""
    session, draft = request.state.session, draft_of(request)
    if not request.app.state.repricing.start(draft.settings.home, draft.inbox, as_of, session.user.name):
        session.flash = (
            f"{session.flash or ''} A run was already at work. To price later changes, reprice once it ends.".strip()
        )


def replayed_morning(request: Request) -> date | None:
    """Return the last batch's date if its run was given one, so that old files are repriced as of that date."""
    for batch in latest_batches(engine_of(request), 1):
        if abs((batch.as_of - in_utc(batch.created_at).date()).days) > 1:
            return batch.as_of
    return None
