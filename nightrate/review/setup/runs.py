"""Start a run in a process of its own, show its progress and its reports, and offer the prices for download."""

import os
import re
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path, PurePath
from typing import Literal

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse

from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import rows_of
from nightrate.infra.database.schema import runs
from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.exports.formats import as_csv, as_xlsx
from nightrate.infra.exports.prices import bounds_warning, export_rows
from nightrate.infra.system.clock import in_utc
from nightrate.review.access import Posted
from nightrate.review.guard import REPORT_POLICY
from nightrate.review.pages.calendars import read_day
from nightrate.review.visit import Visit, text_in

router = APIRouter()

RUNS_SHOWN = 10
_REPORT = re.compile(r"(data_docs/)?quality-[0-9-]+-run-[0-9]+\.(html|csv)")
_NO_PRICES = "No price is in force yet, so the file would be empty. Approve some prices first."
_MEDIA_TYPES = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}
_STEP_MARK = "…"
_LINES_KEPT = 40
_PATIENCE_SECONDS = 10


@dataclass
class Progress:
    by: str
    steps: list[str] = field(default_factory=list)
    lines: deque[str] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))  # whatever else it said
    status: int | None = None  # its exit status, once it has ended


class Repricing:
    """Starts one run at a time. `last` is the progress of the latest."""

    def __init__(self) -> None:
        self.last: Progress | None = None
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()

    @property
    def is_running(self) -> bool:
        """Test whether a run is at work."""
        return self.last is not None and self.last.status is None

    def start(self, home: Path, inbox: Path, as_of: date | None, by: str) -> bool:
        """Start a run, or return False if one is still at work."""
        words = ["run", str(inbox.absolute()), "--home", str(home), *(["--as-of", as_of.isoformat()] if as_of else [])]
        with self._lock:
            if self.is_running:
                return False
            environment = {name: value for name, value in os.environ.items() if name != "FORCE_COLOR"}
            self._process = subprocess.Popen(
                [sys.executable, "-m", "nightrate", *words],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                env=environment | {"PYTHONIOENCODING": "utf-8"},
            )
            self.last = Progress(by)
            threading.Thread(target=_follow, args=(self._process, self.last), daemon=True).start()
            return True

    def stop(self) -> None:
        """Interrupt the run. That is safe, because a batch appears whole or not at all."""
        if self._process and self._process.poll() is None:
            self._process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE_SECONDS)
            self._process.kill()


def _follow(process: subprocess.Popen[str], progress: Progress) -> None:
    """Copy a pricing run's steps and messages from its standard error into `progress`, and then its exit status."""
    with process:
        for line in filter(None, map(str.strip, process.stderr or ())):
            if line.endswith(_STEP_MARK):
                progress.steps.append(line.removesuffix(_STEP_MARK))
            else:
                progress.lines.append(line)
    progress.status = process.returncode


@router.post("/runs")
def reprice(visit: Visit, form: Posted) -> Response:
    """Start a run, as of the form's date if it has one, and lead to its progress."""
    visit.state.back = "/files"
    start_run(visit, read_day(text_in(form, "as_of")) if text_in(form, "as_of") else None)
    return visit.redirect("/runs")


@router.get("/runs")
def latest_runs(visit: Visit) -> Response:
    """Show the latest runs with their reports, and the progress of one that is at work."""
    found = rows_of(visit.engine, sa.select(runs).order_by(runs.c.run_id.desc()).limit(RUNS_SHOWN))
    reports, shown = visit.settings.reports, []
    for run in found:
        name = PurePath(run.report or "").name  # if it is empty, the paths below are folders
        report = name if (reports / name).is_file() else None
        shown.append({**run._asdict(), "report": report, "has_data_docs": (reports / "data_docs" / name).is_file()})
    progress = visit.server.repricing.last
    return visit.render("setup/runs.html", runs=shown, progress=progress, morning=replayed_morning(visit))


@router.get("/runs/progress")
def progress(visit: Visit) -> dict[str, object]:
    """Return whether a run is at work and its steps so far, for the page's script."""
    repricing = visit.server.repricing
    return {"running": repricing.is_running, "steps": list(repricing.last.steps) if repricing.last else []}


@router.get("/reports/{name:path}")
def quality_report(visit: Visit, name: str) -> Response:
    """Send a run's stored report on the data."""
    if not _REPORT.fullmatch(name) or not (path := visit.settings.reports / name).is_file():
        raise HTTPException(404, "There is no such report. It may have been pruned.")
    return FileResponse(path, headers={"Content-Security-Policy": REPORT_POLICY})


@router.get("/prices")
def download_prices(
    visit: Visit, format: Literal["csv", "xlsx"] = "csv", property: str = "", warn: bool = False
) -> Response:
    """Send what `nightrate export` writes. With `warn`, a warning of that command is shown first."""
    user = visit.session.user
    prices, _ = export_rows(visit.engine, Selection((property,) if property else ()))
    prices = prices[prices["property_id"].isin(user.properties)] if user.limited else prices
    if warn and (warning := _NO_PRICES if prices.empty else bounds_warning(visit.engine, prices)):
        return visit.render("setup/download.html", warning=warning, query={"format": format, "property": property})
    content = as_xlsx(prices, "Prices") if format == "xlsx" else as_csv(prices)
    headers = {"Content-Disposition": f'attachment; filename="prices.{format}"'}
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[format])


def start_run(visit: Visit, as_of: date | None) -> None:
    """Start a run in the background, or tell the user that one is already at work."""
    session, draft = visit.session, visit.draft
    if not visit.server.repricing.start(draft.settings.home, draft.inbox, as_of, session.user.name):
        busy = "A run was already at work. To price later changes, reprice once it ends."
        session.flash = f"{session.flash or ''} {busy}".strip()


def replayed_morning(visit: Visit) -> date | None:
    """Return the last batch's date if its run was given one, so that old files are repriced as of that date."""
    for batch in latest_batches(visit.engine, 1):
        if abs((batch.as_of - in_utc(batch.created_at).date()).days) > 1:
            return batch.as_of
    return None
