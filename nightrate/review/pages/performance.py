"""Show Performance: results against last year and the market, booking pace, the forecast, and the live trial."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fastapi import APIRouter, Request, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.views.performance import forecast, performance
from nightrate.models.business.performance import PERIODS, WEEKS_AHEAD, Figures, Ledger, Pace, YearOnYear
from nightrate.models.business.ranges import totals
from nightrate.models.core.errors import UsageError
from nightrate.review.rendering import engine_of, render, settings_of

_PERIODS_IN_WEEKS = {4: 1, 12: 3, 52: PERIODS}
_USUAL_WEEKS = 12
_PLOT_WIDTH, _PLOT_HEIGHT = 300, 120

router = APIRouter()


class Chart(NamedTuple):
    top: float
    lines: dict[str, str]  # an SVG path for each series with a known value
    rows: Sequence[YearOnYear | Pace]


@router.get("/performance")
def show_performance(request: Request, property: str = "", weeks: int = _USUAL_WEEKS) -> Response:
    """Show the last weeks' results, the booking pace and the forecast, for one property or all."""
    ledger, trial = performance(engine_of(request), settings_of(request))
    weeks = weeks if weeks in _PERIODS_IN_WEEKS else _USUAL_WEEKS
    names, sections = dict[str, str](), []
    if ledger:
        names, by_currency = choice_of(request, ledger.properties, property)
        sections = [
            _section(ledger, code, rows, _PERIODS_IN_WEEKS[weeks])
            | {"outlook": forecast_of(request, ledger, rows, code)}
            for code, rows in by_currency.items()
        ]
    return render(
        request,
        "performance.html",
        names=names,
        chosen=property,
        weeks=weeks,
        week_choices=list(_PERIODS_IN_WEEKS),
        sections=sections,
        trial=trial,
    )


def choice_of(request: Request, properties: pd.DataFrame, wanted: str) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """Return the names, by id, of the properties that the user may see, and a mask of their rows for each currency.

    With a `wanted` property id, the mask selects only that one.
    """
    ids, currencies = properties["property_id"], properties["currency"]
    seen = ids.map(request.state.session.user.sees).astype(bool)
    names = dict(zip(ids[seen], properties["name"].fillna(ids)[seen], strict=True))
    if wanted and wanted not in names:
        raise UsageError(f"There is no property {wanted!r} in the portfolio. Choose one from the list.")
    shown = ids == wanted if wanted else seen
    return names, {code: (shown & (currencies == code)).to_numpy() for code in sorted(currencies[shown].unique())}


def forecast_of(request: Request, ledger: Ledger, chosen: np.ndarray, currency: str) -> dict[str, Any]:
    """Sum the stored forecast over the chosen properties, and add their recent pickup."""
    ids, stored = ledger.properties["property_id"][chosen], forecast(engine_of(request))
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


def _section(ledger: Ledger, currency: str, chosen: np.ndarray, periods: int) -> dict[str, Any]:
    """Gather the Performance page's year-on-year results, booking pace and charts for properties in one currency."""
    year = [ledger.compare(chosen, 1, skip) for skip in reversed(range(PERIODS))]
    ahead = [ledger.pace(chosen, 1, skip) for skip in range(WEEKS_AHEAD)]
    return {
        "currency": currency,
        "properties": int(chosen.sum()),
        "result": ledger.compare(chosen, periods),
        "overlapping": ledger.overlapping(chosen, periods),
        "charts": {figure: _chart(year, ("market", "last_year", "now"), figure) for figure in Figures._fields},
        "pace": [
            (ledger.pace(chosen, 4, skip), ledger.pace_like_last_year(chosen, 4, skip))
            for skip in range(0, WEEKS_AHEAD, 4)
        ],
        "pace_chart": _chart(ahead, ("last_year_final", "last_year", "now"), "occupancy"),
    }


def _chart(rows: Sequence[YearOnYear | Pace], series: Sequence[str], figure: str) -> Chart:
    """Draw one `figure`, such as occupancy, over the periods in `rows`, with an SVG line for each of `series`."""
    values = {name: [getattr(getattr(row, name), figure) for row in rows] for name in series}
    highest = max(value or 0 for line in values.values() for value in line)
    top = 1.0 if figure == "occupancy" or highest <= 0 else _round_up(highest)
    return Chart(top, {name: path for name, line in values.items() if (path := _path(line, top))}, rows)


def _round_up(value: float) -> float:
    """Round a positive value up to 1, 1.2, 1.6, 2, 3, 4, 5, 6 or 8 times a power of ten, whose half is round too."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if step * unit >= value)


def _path(values: list[float | None], top: float) -> str:
    """Return an SVG line through `values`, on an axis from 0 to `top`, with a break at each None.

    The closing "h0" makes a lone value a dot.
    """
    step = _PLOT_WIDTH / (len(values) - 1)
    points = [
        "" if value is None else f"{place * step:.1f},{_PLOT_HEIGHT * (1 - value / top):.1f}"
        for place, value in enumerate(values)
    ]
    return "".join(f"M{' '.join(run)}h0" for known, run in groupby(points, bool) if known)
