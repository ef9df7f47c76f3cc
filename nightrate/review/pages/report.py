"""The owner's report: results by calendar month against last year, to print or download."""

import codecs
from datetime import date, timedelta

import numpy as np
import pandas as pd
from fastapi import APIRouter, Request, Response

from nightrate.infra.database.views.performance import twelve_months
from nightrate.infra.exports.formats import as_csv
from nightrate.models.core.errors import UsageError
from nightrate.models.evaluation.performance import MonthlyLedger, Results
from nightrate.review.pages.performance import choice_of
from nightrate.review.rendering import engine_of, render, today_of

router = APIRouter()

YEARS = 5
_FIGURES = ("revenue", "occupancy", "adr", "revpar")
_COLUMNS = {"available": "nights_available", "sold": "nights_sold", **{figure: figure for figure in _FIGURES}}


@router.get("/report")
def report(request: Request, property: str = "", year: str = "") -> Response:
    ledger, years = _ledger(request, year)
    names, by_currency = choice_of(request, ledger.properties, property) if ledger else ({}, {})
    sections = [
        {"currency": code, "properties": int(rows.sum()), "months": ledger.months(rows), "total": ledger.total(rows)}
        for code, rows in by_currency.items()
        if ledger
    ]
    return render(request, "report.html", names=names, chosen=property, year=year, years=years, sections=sections)


@router.get("/report.csv")
def download(request: Request, property: str = "", year: str = "") -> Response:
    """A row for each property and month."""
    ledger, _ = _ledger(request, year)
    if ledger is None:
        raise UsageError("There is nothing to report before the first batch.")
    names, by_currency = choice_of(request, ledger.properties, property)
    chosen = np.flatnonzero(sum(by_currency.values(), np.zeros(len(ledger.properties))))
    records = [
        {
            "property_id": row.property_id,
            "name": names[row.property_id],
            "month": f"{month.first:%Y-%m}",
            "last_night": month.last.isoformat(),
            "currency": row.currency,
            **_cells(month.now, ""),
            **_cells(month.last_year, "_last_year"),
        }
        for at, row in zip(chosen, ledger.properties.take(chosen).itertuples(), strict=True)
        for month in ledger.months(np.array([at]))
    ]
    headers = {"Content-Disposition": f'attachment; filename="report-{ledger.edges[0]:%Y-%m}.csv"'}
    # Without the mark, Excel takes the file for a legacy code page and garbles names.
    return Response(codecs.BOM_UTF8 + as_csv(pd.DataFrame(records)), headers=headers, media_type="text/csv")


def last_twelve_months(today: date) -> date:
    """The first of the twelve months that end with last night's."""
    return (pd.Period(today - timedelta(1), "M") - 11).start_time.date()


def _ledger(request: Request, year: str) -> tuple[MonthlyLedger | None, list[str]]:
    today = today_of(request)
    years = [str((today - timedelta(1)).year - back) for back in range(YEARS)]
    if year and year not in years:
        raise UsageError(f"The report covers the years {years[-1]} to {years[0]}. Choose one of them.")
    return twelve_months(engine_of(request), date(int(year), 1, 1) if year else last_twelve_months(today)), years


def _cells(results: Results, suffix: str) -> dict[str, float | None]:
    values = results._asdict()
    return {
        column + suffix: None if values[name] is None else round(values[name], 4 if name == "occupancy" else 2)
        for name, column in _COLUMNS.items()
    }
