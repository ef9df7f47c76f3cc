"""Show Performance, with results, booking pace and the forecast, and the owner's report by calendar month."""

import codecs
import math
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fastapi import APIRouter, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.views.performance import forecast, performance, twelve_months
from nightrate.infra.exports.formats import as_csv
from nightrate.models.business import performance as sums
from nightrate.models.business.performance import Ledger, MonthlyLedger, Pace, Results, YearOnYear
from nightrate.models.business.ranges import totals
from nightrate.models.core.errors import UsageError
from nightrate.review.visit import Visit

_PERIODS_IN_WEEKS = {4: 1, 12: 3, 52: sums.PERIODS}
_USUAL_WEEKS = 12
_PLOT_WIDTH, _PLOT_HEIGHT = 300, 120

router = APIRouter()
YEARS = 5
_FIGURES = ("revenue", "occupancy", "adr", "revpar")
_COLUMNS = {"available": "nights_available", "sold": "nights_sold", **{figure: figure for figure in _FIGURES}}
_COSTS = {"costs": "costs", "after_costs": "revenue_after_costs"}


class Chart(NamedTuple):
    top: float
    lines: dict[str, str]  # an SVG path for each series with a known value
    rows: Sequence[YearOnYear | Pace]


@router.get("/performance")
def show_performance(visit: Visit, property: str = "", weeks: int = _USUAL_WEEKS) -> Response:
    """Show the last weeks' results, the booking pace and the forecast, for one property or all."""
    ledger, trial = performance(visit.engine, visit.settings)
    weeks = weeks if weeks in _PERIODS_IN_WEEKS else _USUAL_WEEKS
    names, sections = dict[str, str](), []
    if ledger:
        names, by_currency = _choice_of(visit, ledger.properties, property)
        sections = [_section(visit, ledger, code, rows, _PERIODS_IN_WEEKS[weeks]) for code, rows in by_currency.items()]
    return visit.render(
        "performance.html",
        names=names,
        chosen=property,
        weeks=weeks,
        week_choices=list(_PERIODS_IN_WEEKS),
        sections=sections,
        trial=trial,
    )


def _choice_of(visit: Visit, properties: pd.DataFrame, wanted: str) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """Return the names, by id, of the properties that the user may see, and a mask of their rows for each currency.

    With a `wanted` property id, the mask selects only that one.
    """
    ids, currencies = properties["property_id"], properties["currency"]
    seen = ids.map(visit.session.user.sees).astype(bool)
    names = dict(zip(ids[seen], properties["name"].fillna(ids)[seen], strict=True))
    if wanted and wanted not in names:
        raise UsageError(f"There is no property {wanted!r} in the portfolio. Choose one from the list.")
    shown = ids == wanted if wanted else seen
    return names, {code: (shown & (currencies == code)).to_numpy() for code in sorted(currencies[shown].unique())}


def _forecast_of(visit: Visit, ledger: Ledger, chosen: np.ndarray, currency: str) -> dict[str, Any]:
    """Sum the stored forecast over the chosen properties, and add their recent pickup."""
    ids, stored = ledger.properties["property_id"][chosen], forecast(visit.engine)
    rows = stored[stored["property_id"].isin(ids) & (stored["currency"] == currency)]
    # Last year and the budget are compared only with the properties that have one.
    alike = {f"beside_{name}": rows["revenue"].where(rows[name].notna()) for name in ("last_year", "budget")}
    months = totals(rows).join(pd.DataFrame(alike).groupby(rows["month"]).sum(min_count=1), on="month")
    return {
        "months": records(months),
        "year": months.drop(columns=["currency", "month"]).sum(),
        "in_part": any((months[name] < months["revenue"] - 0.5).any() for name in alike),
        "as_of": rows["as_of"].max(),
        "left_out": len(ids) - rows["property_id"].nunique(),
        "pickup": ledger.pickup(chosen),
    }


def _section(visit: Visit, ledger: Ledger, currency: str, chosen: np.ndarray, periods: int) -> dict[str, Any]:
    """Gather the year-on-year results, booking pace, charts and forecast for the chosen properties of one currency."""
    year = [ledger.compare(chosen, 1, skip) for skip in reversed(range(sums.PERIODS))]
    ahead = [ledger.pace(chosen, 1, skip) for skip in range(sums.WEEKS_AHEAD)]
    return {
        "currency": currency,
        "properties": int(chosen.sum()),
        "result": ledger.compare(chosen, periods),
        "overlapping": ledger.overlapping(chosen, periods),
        "charts": {figure: _chart(year, ("market", "last_year", "now"), figure) for figure in sums.Figures._fields},
        "pace": [
            (ledger.pace(chosen, 4, skip), ledger.pace_like_last_year(chosen, 4, skip))
            for skip in range(0, sums.WEEKS_AHEAD, 4)
        ],
        "pace_chart": _chart(ahead, ("last_year_final", "last_year", "now"), "occupancy"),
        "outlook": _forecast_of(visit, ledger, chosen, currency),
    }


def _chart(rows: Sequence[YearOnYear | Pace], series: Sequence[str], figure: str) -> Chart:
    """Draw one `figure`, such as occupancy, over the periods in `rows`, with an SVG line for each of `series`."""
    values = {name: [getattr(getattr(row, name), figure) for row in rows] for name in series}
    highest = max(value or 0 for line in values.values() for value in line)
    top = 1.0
    if figure != "occupancy" and highest > 0:  # round up to a value whose half is round too
        unit = 10.0 ** math.floor(math.log10(highest))
        top = next(size * unit for size in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if size * unit >= highest)
    lines, step = {}, _PLOT_WIDTH / (len(rows) - 1)
    for name, line in values.items():
        heights = (None if value is None else _PLOT_HEIGHT * (1 - value / top) for value in line)
        points = ["" if y is None else f"{place * step:.1f},{y:.1f}" for place, y in enumerate(heights)]
        if any(points):  # the line breaks at each unknown value, and the closing "h0" makes a lone one a dot
            lines[name] = "".join(f"M{' '.join(run)}h0" for known, run in groupby(points, bool) if known)
    return Chart(top, lines, rows)


@router.get("/report")
def report(visit: Visit, property: str = "", period: str = "", year: str = "") -> Response:
    """Show the last twelve months, or the `period`, which is a year or a month. `year` is its older name."""
    ledger, months, choices = _period(visit, period or year)
    names, by_currency = _choice_of(visit, ledger.properties, property) if ledger else ({}, {})
    recent = performance(visit.engine, visit.settings).ledger
    sections = [
        {
            "currency": code,
            "properties": int(rows.sum()),
            "months": ledger.months(rows)[months],
            "total": ledger.total(rows, months.start, months.stop),
            "outlook": _forecast_of(visit, recent, rows, code),
        }
        for code, rows in by_currency.items()
        if ledger and recent
    ]
    return visit.render(
        "report.html", names=names, chosen=property, period=period or year, periods=choices, sections=sections
    )


@router.get("/report.csv")
def download(visit: Visit, property: str = "", period: str = "", year: str = "") -> Response:
    """Send the owner's report as CSV, with revenue, occupancy and rates for each property and month."""
    ledger, months, _ = _period(visit, period or year)
    if ledger is None:
        raise UsageError("There is nothing to report before the first batch.")
    names, by_currency = _choice_of(visit, ledger.properties, property)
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


def _period(visit: Visit, wanted: str) -> tuple[MonthlyLedger | None, slice, dict[str, str]]:
    """Return the monthly sums, which of their months the `wanted` year or month covers, and the periods on offer.

    An empty `wanted` stands for the last twelve months.
    """
    today = visit.today
    latest = pd.Period(today - timedelta(1), "M")
    years = [str(latest.year - back) for back in range(YEARS)]
    months = pd.period_range(f"{years[-1]}-01", latest, freq="M")[::-1]
    choices = {"": "Last 12 months", **{year: year for year in years}}
    choices |= {str(month): month.strftime("%B %Y") for month in months}
    if wanted not in choices:
        raise UsageError(f"The report covers the years {years[-1]} to {years[0]}. Choose one of them, or a month.")
    year, _, month = wanted.partition("-")
    ledger = twelve_months(visit.engine, date(int(year), 1, 1) if year else last_twelve_months(today))
    return ledger, slice(int(month) - 1, int(month)) if month else slice(0, None), choices


def _cells(results: Results, suffix: str, columns: dict[str, str] = _COLUMNS) -> dict[str, float | None]:
    """Return a month's results as rounded CSV cells, with `suffix` added to each column's name."""
    values = results._asdict()
    return {
        column + suffix: None if values[name] is None else round(values[name], 4 if name == "occupancy" else 2)
        for name, column in columns.items()
    }
