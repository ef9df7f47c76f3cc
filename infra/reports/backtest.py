"""Draws a backtest's figures, and renders its page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from nightrate.infra.reports import backtest_text
from nightrate.infra.reports.page import render
from nightrate.infra.reports.plots import COLOURS, inline, label, new_figure
from nightrate.models.core.config import PricingConfig
from nightrate.models.evaluation.backtest import Backtest
from nightrate.models.evaluation.sale_chance import reliability

_MOST_DATES_DRAWN, _MOST_PROPERTIES = 8, 100
_FEWEST_NIGHTS_DRAWN = 5  # in a tenth of the calibration plot
_MODEL, _BASELINE, _BLEND = COLOURS[:3]
_OCCUPANCY = {"expected_occupancy": ("Nightrate", _MODEL), "pickup": ("Additive pickup", _BASELINE)}
_RATE = {
    "price": ("Nightrate", _MODEL),
    "last_year": ("364 days before", _BASELINE),
    "blend": ("Last year and the books", _BLEND),
}
_HAPPENED = ("What happened", "#1c2530")


def backtest_page(result: Backtest, config: PricingConfig, origin: str) -> str:
    """Render a backtest's report as HTML. `origin` says which inbox was replayed, and when."""
    nights = result.nights
    figures = {"Error by lead time": _plot_errors_by_lead, "Night by night": _plot_by_night} if len(nights) else {}
    return render(
        "backtest.html",
        config=config,
        origin=origin,
        properties=nights["property_id"].nunique(),
        result=result,
        text=backtest_text,
        most_properties=_MOST_PROPERTIES,
        calibration=inline(_plot_calibration(result.open_nights)) if len(result.open_nights) else None,
        figures={title: inline(draw(nights)) for title, draw in figures.items()},
    )


def _plot_calibration(open_nights: pd.DataFrame) -> Figure:
    """Plot the share of open nights that sold against the forecast chance, and how often each chance was given."""
    figure, (curve, counts) = new_figure(1, 2, height=3.8)
    curve.plot([0, 1], [0, 1], color=COLOURS[5], linestyle="--", linewidth=1, label="Perfect calibration")
    forecasts = (("chance", "Nightrate", _MODEL, 0.03), ("own_record", "Own record", _BASELINE, 0.07))
    for name, text, colour, shift in forecasts:
        if len(tenths := reliability(open_nights, name)):
            drawn = tenths[tenths["nights"] >= _FEWEST_NIGHTS_DRAWN]
            curve.plot(drawn["forecast"], drawn["sold"], marker="o", markersize=4, color=colour, label=text)
            counts.bar(tenths.index / 10 + shift, tenths["nights"], width=0.04, color=colour)
    curve.set(title="Did nights sell as often as forecast?", ylabel="Share that sold", ylim=(-0.02, 1.02))
    counts.set(title="How often each chance was given", ylabel="Open nights")
    curve.yaxis.set_major_formatter("{x:.0%}")
    for axes in (curve, counts):
        axes.set(xlabel="Chance of a sale", xlim=(-0.02, 1.02))
        axes.xaxis.set_major_formatter("{x:.0%}")
    _add_legend(curve)
    return figure


def _plot_errors_by_lead(nights: pd.DataFrame) -> Figure:
    """Plot the errors of the occupancy and rate forecasts by weeks ahead, beside those of the benchmarks."""
    figure, (left, right) = new_figure(1, 2)
    week = (nights["stay_date"] - nights["as_of"]).dt.days // 7
    occupancy = nights[list(_OCCUPANCY)].sub(nights["occupancy"], axis=0).abs()
    rate = np.log(nights[list(_RATE)].div(nights["paid"], axis=0)).abs()
    _draw_lines(left, occupancy.groupby(week).mean(), _OCCUPANCY, marker="o")
    _draw_lines(right, rate.groupby(week).median(), _RATE, marker="o")
    for axes, title in ((left, "Occupancy, mean absolute error"), (right, "Rate paid, median absolute log error")):
        axes.set(title=title, xlabel="Weeks ahead", ylim=(0, None))
        _add_legend(axes)
    return figure


def _plot_by_night(nights: pd.DataFrame) -> Figure:
    """Plot occupancy and rates by night, as means over properties. Rates are in the commonest currency."""
    currency = nights["currency"].mode()[0]
    replays = list(nights.groupby("as_of"))[-_MOST_DATES_DRAWN:]
    figure, panels = new_figure(len(replays), 2, height=2.5)
    for (as_of, rows), left, right in zip(replays, panels[::2], panels[1::2], strict=True):
        sold = rows[(rows["currency"] == currency) & rows["paid"].notna()]
        for axes, shown, lines, title in (
            (left, rows, {"occupancy": _HAPPENED, **_OCCUPANCY}, "Occupancy"),
            (right, sold, {"paid": _HAPPENED, **_RATE}, f"Rate in {label(currency)}"),
        ):
            _draw_lines(axes, shown.groupby("stay_date")[list(lines)].mean(), lines)
            axes.set_title(f"{title}, as of {as_of:%Y-%m-%d}", fontsize=10)
            locator = AutoDateLocator(minticks=3, maxticks=6)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
        left.set_ylim(0, 1.03)
    for axes in panels[:2]:
        _add_legend(axes)
    return figure


def _draw_lines(axes: Any, values: pd.DataFrame, lines: dict[str, tuple[str, str]], **style: str) -> None:
    """Plot each column of `values` that has data. `lines` gives each column's label and colour."""
    for name, (text, colour) in lines.items():
        if values[name].notna().any():
            axes.plot(values.index, values[name], label=text, color=colour, linewidth=1.3, markersize=3, **style)


def _add_legend(axes: Any) -> None:
    if axes.lines:
        axes.legend(fontsize=8)
