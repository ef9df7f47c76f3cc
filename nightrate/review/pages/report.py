"""Show the owner's report: results by calendar month against last year, to print or download."""

import codecs
from datetime import date, timedelta

import numpy as np
import pandas as pd
from fastapi import APIRouter, Request, Response

from nightrate.infra.database.views.performance import performance, twelve_months
from nightrate.infra.exports.formats import as_csv
from nightrate.models.business.performance import MonthlyLedger, Results
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.performance import choice_of, forecast_of
from nightrate.review.rendering import engine_of, render, settings_of, today_of

router = APIRouter()

YEARS = 5
_FIGURES = ("revenue", "occupancy", "adr", "revpar")
_COLUMNS = {"available": "nights_available", "sold": "nights_sold", **{figure: figure for figure in _FIGURES}}
_COSTS = {"costs": "costs", "after_costs": "revenue_after_costs"}


@router.get("/report")
def report(request: Request, property: str = "", period: str = "", year: str = "") -> Response:
    """Show the last twelve months, or the `period`, which is a year or a month. `year` is its older name."""
    ledger, months, choices = _period(request, period or year)
    names, by_currency = choice_of(request, ledger.properties, property) if ledger else ({}, {})
    recent = performance(engine_of(request), settings_of(request)).ledger
    sections = [
        {
            "currency": code,
            "properties": int(rows.sum()),
            "months": ledger.months(rows)[months],
            "total": ledger.total(rows, months.start, months.stop),
            "outlook": forecast_of(request, recent, rows, code),
        }
        for code, rows in by_currency.items()
        if ledger and recent
    ]
    return render(
        request, "report.html", names=names, chosen=property, period=period or year, periods=choices, sections=sections
    )


@router.get("/report.csv")
def download(request: Request, property: str = "", period: str = "", year: str = "") -> Response:
    """Send the owner's report as CSV, with revenue, occupancy and rates for each property and month."""
    ledger, months, _ = _period(request, period or year)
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
            "nights_overlapping": month.now.overlapping,
            **_cells(month.now, "", _COSTS),
        }
        for at, row in zip(chosen, ledger.properties.take(chosen).itertuples(), strict=True)
        for month in ledger.months(np.array([at]))[months]
    ]
    headers = {"Content-Disposition": f'attachment; filename="report-{ledger.edges[months.start]:%Y-%m}.csv"'}
    # Without the mark, Excel takes the file for a legacy code page and garbles names.
    return Response(codecs.BOM_UTF8 + as_csv(pd.DataFrame(records)), headers=headers, media_type="text/csv")


def last_twelve_months(today: date) -> date:
    """Return the first of the twelve months that end with last night's."""
    return (pd.Period(today - timedelta(1), "M") - 11).start_time.date()


def _period(request: Request, wanted: str) -> tuple[MonthlyLedger | None, slice, dict[str, str]]:
    """Return the monthly sums, which of their months the `wanted` year or month covers, and the periods on offer.

    An empty `wanted` stands for the last twelve months.
    """
    today = today_of(request)
    latest = pd.Period(today - timedelta(1), "M")
    years = [str(latest.year - back) for back in range(YEARS)]
    months = pd.period_range(f"{years[-1]}-01", latest, freq="M")[::-1]
    choices = {"": "Last 12 months", **{year: year for year in years}}
    choices |= {str(month): month.strftime("%B %Y") for month in months}
    if wanted not in choices:
        raise UsageError(f"The report covers the years {years[-1]} to {years[0]}. Choose one of them, or a month.")
    year, _, month = wanted.partition("-")
    ledger = twelve_months(engine_of(request), date(int(year), 1, 1) if year else last_twelve_months(today))
    return ledger, slice(int(month) - 1, int(month)) if month else slice(0, None), choices


def _cells(results: Results, suffix: str, columns: dict[str, str] = _COLUMNS) -> dict[str, float | None]:
    """Return a month's results as rounded CSV cells, with `suffix` added to each column's name."""
    values = results._asdict()
    return {
        column + suffix: None if values[name] is None else round(values[name], 4 if name == "occupancy" else 2)
        for name, column in columns.items()
    }
