"""Draws the figures of `nightrate replicate`, and renders its page."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nightrate.infra.reports.page import render
from nightrate.infra.reports.plots import COLOURS, inline, new_figure
from nightrate.models.bandit.warm_up import CONDITIONS
from nightrate.models.research.replication import claims as paper
from nightrate.models.research.replication import environment
from nightrate.models.research.replication import study as design
from nightrate.models.research.replication.intervals import ENOUGH_SEEDS, estimate
from nightrate.models.research.replication.study import AGENTS, CHAMPION, CONTROL, EPISODES, WINDOW, Study, rolling


def replication_page(study: Study, claims: list[paper.Claim]) -> str:
    """Return an HTML page on the simulation that replicates a paper on bandit pricing, with its claims and plots."""
    figures = {
        "regret": regret_curves(study),
        "convergence": convergence(study),
        "arms": arm_distributions(study),
        "agents": agent_curves(study),
        "gains": warm_up_gains(study),
    }
    return render(
        "replication.html",
        study=study,
        claims=claims,
        paper=paper,
        environment=environment,
        estimate=estimate,
        enough_seeds=ENOUGH_SEEDS,
        agents=AGENTS,
        champion=CHAMPION,
        control=CONTROL,
        conditions=CONDITIONS,
        figures={name: inline(figure) for name, figure in figures.items()},
    )


def regret_curves(study: Study) -> Figure:
    """Plot the main bandit's regret, per episode and cumulative, untrained and with each kind of pre-training."""
    figure, (each, total) = new_figure(1, 2)
    for condition in CONDITIONS:
        regret = study.runs[CHAMPION, condition].regret[:, :EPISODES]
        _plot_mean_and_error(each, rolling(regret), condition, first=WINDOW)
        _plot_mean_and_error(total, regret.cumsum(axis=1), condition)
    each.set(title=f"Regret per episode, mean of {WINDOW}", xlabel="Episode")
    total.set(title="Cumulative regret", xlabel="Episode")
    total.legend(frameon=False)
    return figure


def convergence(study: Study) -> Figure:
    """Plot a pricing bandit's learning curve, untrained and with each pre-training, against 80% of its final level."""
    figure, (axes,) = new_figure()
    for condition in CONDITIONS:
        axes.plot(*_mean_curve(rolling(study.performance(condition)), WINDOW), label=condition, linewidth=1)
    goal = 0.8 * study.performance("cold")[:, -design.CONVERGED_OVER :].mean()
    axes.axhline(goal, color="black", linestyle="--", linewidth=1, label="80% of converged")
    axes.set(xlabel="Episode (log scale)", ylabel="Regret saved over random arms", xscale="log")
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def arm_distributions(study: Study) -> Figure:
    """Plot how often each price level (bandit arm) was recommended and used, in simulated history and live."""
    figure, both = new_figure(1, 2)
    arms = np.sort(environment.TASKS.arms.values, axis=None)
    for axes, stage in zip(both, ("recommended", "executed"), strict=True):
        for shares, name, shift in zip(study.arm_shares(stage), ("history", "live"), (-0.0025, 0.0025), strict=True):
            axes.bar(arms + shift, shares.mean(axis=0), width=0.005, label=name)
        axes.set(title=f"{stage.capitalize()} arms", xlabel="Arm", ylabel="Share of nights")
    both[1].sharey(both[0])
    both[1].legend(frameon=False)
    return figure


def agent_curves(study: Study) -> Figure:
    """Plot each bandit algorithm's cumulative regret, with a panel for no pre-training and for each kind of it."""
    figure, (*panels, spare) = new_figure(2, 3, height=2.8)
    for axes, condition in zip(panels, CONDITIONS, strict=True):
        for agent in (*AGENTS, CONTROL):
            regret = study.runs[agent, condition].regret[:, : paper.BENCHMARK_EPISODES]
            axes.plot(*_mean_curve(regret.cumsum(axis=1), 1), label=agent)
        axes.set(title=condition, xlabel="Episode", ylabel="Cumulative regret")
    highest = max(axes.get_ylim()[1] for axes in panels)
    for axes in panels:
        axes.set_ylim(0, highest)
    spare.set_axis_off()
    spare.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="center")
    return figure


def warm_up_gains(study: Study) -> Figure:
    """Plot each bandit algorithm's revenue with pre-training divided by that without, with 95% intervals."""
    figure, (axes,) = new_figure(height=2.6)
    agents = [*AGENTS, CONTROL]
    for condition in ("blended", "contextual"):
        value, low, high = np.array([study.warm_over_cold(agent, condition) for agent in agents]).T
        place, colour = np.arange(len(agents)) + 0.2 * (condition == "contextual"), COLOURS[CONDITIONS.index(condition)]
        axes.hlines(place, low, high, color=colour)
        axes.plot(value, place, "o", color=colour, label=condition)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(np.arange(len(agents)) + 0.1, agents)
    axes.invert_yaxis()
    axes.set(xlabel=f"Revenue over {EPISODES} episodes, warm / cold, with 95% intervals")
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def _mean_curve(by_seed: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return episode numbers from `first`, and the mean over seeds of `by_seed` (seeds × episodes)."""
    return first + np.arange(by_seed.shape[1]), by_seed.mean(axis=0)


def _plot_mean_and_error(axes: Any, by_seed: np.ndarray, name: str, first: int = 1) -> None:
    """Plot the mean over seeds of `by_seed` (seeds × episodes), with a band of one standard error."""
    episodes, mean = _mean_curve(by_seed, first)
    error = by_seed.std(axis=0, ddof=1) / np.sqrt(len(by_seed))
    (line,) = axes.plot(episodes, mean, label=name)
    axes.fill_between(episodes, mean - error, mean + error, color=line.get_color(), alpha=0.18, linewidth=0)
