"""The backtest's page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from nightrate.infra.reports.backtest_table import caveats, headings, sections
from nightrate.infra.reports.page import write_page
from nightrate.infra.reports.plots import COLOURS, inline, label, new_figure
from nightrate.models.core.config import PricingConfig
from nightrate.models.evaluation.backtest import Backtest

_MOST_DATES_DRAWN = 8
_MODEL, _BASELINE, _BLEND = COLOURS[:3]
_OCCUPANCY = {"expected_occupancy": ("Nightrate", _MODEL), "pickup": ("Additive pickup", _BASELINE)}
_RATE = {
    "price": ("Nightrate", _MODEL),
    "last_year": ("364 days before", _BASELINE),
    "blend": ("Last year and the books", _BLEND),
}
_HAPPENED = ("What happened", "#1c2530")


def write_backtest_report(path: Path, result: Backtest, config: PricingConfig) -> None:
    nights = result.nights
    figures = {"Error by lead time": _by_lead, "Night by night": _by_night} if len(nights) else {}
    write_page(
        path,
        "backtest.html",
        config=config,
        properties=nights["property_id"].nunique(),
        headings=headings(result),
        sections=sections(result),
        caveats=caveats(result, config.horizon),
        figures={title: inline(draw(nights)) for title, draw in figures.items()},
    )


def _by_lead(nights: pd.DataFrame) -> Figure:
    figure, (left, right) = new_figure(1, 2)
    week = (nights["stay_date"] - nights["as_of"]).dt.days // 7
    occupancy = nights[list(_OCCUPANCY)].sub(nights["occupancy"], axis=0).abs()
    rate = np.log(nights[list(_RATE)].div(nights["paid"], axis=0)).abs()
    _draw(left, occupancy.groupby(week).mean(), _OCCUPANCY, marker="o")
    _draw(right, rate.groupby(week).median(), _RATE, marker="o")
    for axes, title in ((left, "Occupancy, mean absolute error"), (right, "Rate paid, median absolute log error")):
        axes.set(title=title, xlabel="Weeks ahead", ylim=(0, None))
        _legend(axes)
    return figure


def _by_night(nights: pd.DataFrame) -> Figure:
    """Means over properties. Rates are those of the commonest currency, where a night sold."""
    currency = nights["currency"].mode()[0]
    replays = list(nights.groupby("as_of"))[-_MOST_DATES_DRAWN:]
    figure, panels = new_figure(len(replays), 2, height=2.5)
    for (as_of, rows), left, right in zip(replays, panels[::2], panels[1::2], strict=True):
        sold = rows[(rows["currency"] == currency) & rows["paid"].notna()]
        for axes, shown, lines, title in (
            (left, rows, {"occupancy": _HAPPENED, **_OCCUPANCY}, "Occupancy"),
            (right, sold, {"paid": _HAPPENED, **_RATE}, f"Rate in {label(currency)}"),
        ):
            _draw(axes, shown.groupby("stay_date")[list(lines)].mean(), lines)
            axes.set_title(f"{title}, as of {as_of:%Y-%m-%d}", fontsize=10)
            locator = AutoDateLocator(minticks=3, maxticks=6)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
        left.set_ylim(0, 1.03)
    for axes in panels[:2]:
        _legend(axes)
    return figure


def _draw(axes: Any, values: pd.DataFrame, lines: dict[str, tuple[str, str]], **style: str) -> None:
    for name, (text, colour) in lines.items():
        if values[name].notna().any():
            axes.plot(values.index, values[name], label=text, color=colour, linewidth=1.3, markersize=3, **style)


def _legend(axes: Any) -> None:
    if axes.lines:
        axes.legend(fontsize=8)
