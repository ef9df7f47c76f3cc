"""Draws the paper's plots of one calibration, and one property's θ over many."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nightrate.infra.reports.plots import COLOURS, label, new_figure
from nightrate.models.calibration.day_signal import THETA, URGENCY_DAYS, signals
from nightrate.models.calibration.theta import blend_alpha
from nightrate.models.core.config import PricingConfig

BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], COLOURS[5]
FOLLOWED = (*THETA, "alpha", "anchor")
_LONGEST_ID = 24


def calibration_figures(theta: pd.DataFrame, intervals: pd.DataFrame, config: PricingConfig) -> dict[str, Figure]:
    """Draw a calibration run's plots, by name."""
    figures = {"alpha": _plot_alpha(theta, config), "signal_surface": _plot_signal_surface(theta)}
    return {"coefficients": _plot_coefficients(intervals), **figures} if len(intervals) else figures


def theta_history_figure(history: pd.DataFrame) -> Figure:
    """Plot each of a property's fitted pricing parameters over time. `history` has a row per run, oldest first."""
    figure, panels = new_figure(2, 4, width=11, height=2.6)
    ticks = np.unique(np.linspace(0, len(history) - 1, 4).round().astype(int))
    for axes, name in zip(panels, FOLLOWED, strict=True):
        axes.plot(history[name].to_numpy(), marker="o", markersize=3)
        if name in THETA:
            axes.axhline(THETA[name].default, color=GREY, linestyle="--", linewidth=1)
        axes.set_xticks(ticks, history["as_of"].iloc[ticks], rotation=30, ha="right", fontsize=8)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_title(name, fontsize=10)
    return figure


def _plot_coefficients(intervals: pd.DataFrame) -> Figure:
    """Plot each property's ridge coefficients with their 95% intervals, against the default and allowed range."""
    names = [label(name[:_LONGEST_ID]) for name in intervals["property_id"].unique()]
    figure, panels = new_figure(1, 4, width=10, height=1.8 + 0.25 * len(names))
    for axes, (name, rows) in zip(panels, intervals.groupby("coefficient", sort=False), strict=True):
        default, low, high = THETA[name]
        axes.axvspan(low, high, color=GREY, alpha=0.1, linewidth=0)
        axes.axvline(default, color=GREY, linestyle="--", linewidth=1)
        axes.hlines(range(len(rows)), rows["low"], rows["high"], color=BLUE)
        axes.plot(rows["estimate"], range(len(rows)), "o", markersize=4)
        axes.set(title=name, yticks=[], ylim=(len(rows) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=4)
    panels[0].set_yticks(range(len(names)), names)
    figure.suptitle("Ridge coefficients with 95% bootstrap intervals. Dashed: the default. Shaded: the allowed range.")
    return _with_margins(figure, left=0.3 + 0.11 * max(map(len, names)), top=0.75, bottom=0.4, wspace=0.2)


def _plot_alpha(theta: pd.DataFrame, config: PricingConfig) -> Figure:
    """Plot α, the weight of a property's own bookings against the default, by its number of booked nights."""
    figure, (axes,) = new_figure(width=7)
    edge = 1.5 * max(config.full_trust_nights, config.min_booked_nights)
    nights = np.linspace(0, edge, 600)
    axes.plot(nights, blend_alpha(nights, config), color=GREY)
    axes.plot(np.minimum(theta["booked_nights"], edge), theta["alpha"], "o", color=BLUE, alpha=0.6)
    axes.set(title="α: each property's trust in its own log", ylabel="α")
    axes.set_xlabel(f"Booked nights (over {edge:,.0f} are drawn at the edge)")
    return _with_margins(figure, left=0.7, top=0.4, bottom=0.6)


def _plot_signal_surface(theta: pd.DataFrame) -> Figure:
    """Plot the price factors for occupancy, last-minute nights and gaps, with default and with fitted parameters."""
    both = pd.DataFrame([{name: limits.default for name, limits in THETA.items()}, dict(theta[list(THETA)].median())])
    occupancy, lead = np.meshgrid(np.linspace(0, 1, 21), np.arange(URGENCY_DAYS + 11))
    grid = pd.DataFrame({"occupancy": occupancy.ravel(), "lead": lead.ravel(), "rooms": 1, "gap": False, "fill": 0.0})
    default, fitted = (signals(both, grid.assign(property=row)) for row in (0, 1))
    figure, (occupied, urgent, gap, whole) = new_figure(2, 2, height=2.8)
    usual = np.abs(occupancy[0] - both["theta_target"][1]).argmin()
    for name, signal, colour in (("default", default, GREY), ("calibrated", fitted, ORANGE)):
        occupied.plot(occupancy[0], signal.occupancy.reshape(lead.shape)[0], color=colour, label=name)
        whole.plot(lead[:, 0], signal.product.reshape(lead.shape)[:, usual], color=colour)
    occupied.set(title="Occupancy signal", xlabel="Market occupancy")
    occupied.legend()
    whole.set(title=f"Day signal at occupancy {occupancy[0, usual]:.2f}", xlabel="Days ahead")
    difference = (fitted.urgency - default.urgency).reshape(lead.shape)
    limit = max(np.abs(difference).max(), 0.01)
    mesh = urgent.pcolormesh(occupancy, lead, difference, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(mesh, cax=urgent.inset_axes((1.03, 0, 0.04, 1)))
    urgent.set(title="Urgency: calibrated less default", xlabel="Market occupancy", ylabel="Days ahead")
    gap.bar_label(gap.bar(["default", "calibrated"], both["theta_gap"], color=[GREY, ORANGE]), fmt="%.3f")
    gap.set(title="Gap signal", ylim=(0, 1.15))
    figure.suptitle("The day signal under the portfolio's median θ")
    return _with_margins(figure, left=0.8, right=1, top=0.75, bottom=0.6, wspace=0.3, hspace=0.5)


def _with_margins(
    figure: Figure, *, left: float, top: float, bottom: float, right: float = 0.25, **between: float
) -> Figure:
    """Set margins in inches, because an automatic layout would double the time to draw."""
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, **between)
    return figure
