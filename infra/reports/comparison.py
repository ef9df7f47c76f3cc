"""Sets calibration runs side by side, as tables of text that the terminal and the page both show."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.infra.registry.runs import Recorded
from nightrate.infra.registry.tracking import INPUTS_FILE, RESTATED_FILE
from nightrate.infra.reports.backtest_text import against_own_record
from nightrate.infra.reports.calibration_plots import FOLLOWED, theta_history_figure
from nightrate.infra.reports.page import Section, keep, render
from nightrate.infra.reports.plots import inline
from nightrate.models.approval.offers import NIGHT
from nightrate.models.calibration.day_signal import THETA
from nightrate.models.core.errors import UsageError
from nightrate.models.evaluation.champion import LARGE_MOVE
from nightrate.models.evaluation.restatement import in_words
from nightrate.models.evaluation.uncertainty import Interval

MOST_PROPERTIES = 10
_SMALLEST_MOVE = 0.0005  # anything less is not seen in three decimals
_PLOTS = {"coefficients": "Coefficients", "alpha": "α", "signal_surface": "Signal surface"}
_METRICS = {
    "held_out_stays": ("Stays", ",.0f"),
    "held_out_median_log_error": ("Price error", ".4f"),
    "held_out_bias": ("Price bias", "+.4f"),
    "held_out_occupancy_error": ("Occupancy error", ".4f"),
    "held_out_occupancy_bias": ("Occupancy bias", "+.4f"),
}
_AGENT_METRICS = {
    "sale_brier": ("Brier", ".4f"),
    "own_record_brier": ("Own record", ".4f"),
    "sale_bias": ("Sale bias", "+.4f"),
    "going_rate_error": ("Asked error", ".4f"),
    "going_rate_bias": ("Asked bias", "+.4f"),
}
_TRIED_ON = {"backtest_": "Replayed at up to four past dates.", "held_out_": "The last four weeks."}
_NO_LIFT = "None of this shows what an agent would earn. Only a live trial measures that."

_PARTS = {"market_rate": "Market rate", "anchor": "Anchor", "day_signal": "Day signal", "arm": "Arm"}
_REST = "Rules and bounds"


class RunComparison(NamedTuple):
    sections: list[Section]
    page: Path


def compare_runs(runs: Sequence[Recorded], folder: Path) -> RunComparison:
    """Compare model fits' settings, inputs, prices and errors, and return the tables and their saved HTML page."""
    sections = [*_favoured_agent(runs), _settings_section(runs)]
    if len(runs) > 1:
        sections += [*_input_changes(runs[0], runs[-1]), *_price_changes(runs[0], runs[-1])]
    sections += [*_metric_sections(runs), *([_largest_moves(runs)] if len(runs) > 1 else [])]
    pictures = {
        f"Run {run.short_id}": [(title, inline(png)) for name, title in _PLOTS.items() if (png := run.plot(name))]
        for run in runs
    }
    return _with_saved_page(folder, "Calibration runs", sections, pictures)


def follow_property(runs: Sequence[Recorded], property_id: str, folder: Path) -> RunComparison:
    """Tabulate and plot a property's fitted pricing parameters by run, and return the table and its saved page."""
    rows, known = [], pd.Index([])
    for run in runs:
        known = (theta := run.theta()).index
        if property_id in known:
            rows.append({"run": run.short_id, "as_of": run.params["as_of"], **theta.loc[property_id]})
    if not rows:
        cure = "".join(f" Did you mean {close!r}?" for close in get_close_matches(property_id, list(known), n=1))
        raise UsageError(f"None of these runs has a property {property_id!r}.{cure}")
    title = f"θ of {property_id}"
    note = "As each run calibrated it, whether or not that run became champion."
    cells = [[row["run"], row["as_of"], *(f"{row[name]:.3f}" for name in FOLLOWED)] for row in rows]
    section = Section(title, note, ["Run", "As of", *(name.removeprefix("theta_") for name in FOLLOWED)], cells)
    picture = ("θ from run to run", inline(theta_history_figure(pd.DataFrame(rows))))
    return _with_saved_page(folder, title, [section], {"From run to run (dashed: the default)": [picture]})


def _with_saved_page(
    folder: Path, title: str, sections: list[Section], pictures: dict[str, list[tuple[str, str]]]
) -> RunComparison:
    """Save the sections and pictures as an HTML page in `folder`, and return the sections with its path."""
    page = render("comparison.html", heading=title, sections=sections, pictures=pictures)
    return RunComparison(sections, keep(folder, "compare", page))


def _as_agents(runs: Sequence[Recorded]) -> tuple[str, list[Recorded]]:
    """Return a note on how the runs' pricing algorithms were scored, and the runs with only those scores.

    The scores are the backtest's, or the held-out ones if any run lacks a backtest. Their names lose that prefix.
    """
    prefix = "backtest_" if all("backtest_open_nights" in run.metrics for run in runs) else "held_out_"
    return _TRIED_ON[prefix], [
        replace(run, metrics={n.removeprefix(prefix): x for n, x in run.metrics.items() if n.startswith(prefix)})
        for run in runs
    ]


def _favoured_agent(runs: Sequence[Recorded]) -> list[Section]:
    """Return a report section on which pricing algorithm (agent) scored best, or none if all runs used the same."""
    agents = list(dict.fromkeys(run.params["agent"] for run in runs if "agent" in run.params))
    if len(agents) < 2:
        return []
    sweep = f"nightrate compare --sweep agent={','.join(agents)} --inbox INBOX"
    judged = [run for run in _as_agents(runs)[1] if "own_record_brier" in run.metrics]
    if len({(run.params["as_of"], run.params["input_fingerprint"]) for run in runs}) > 1:
        words = f"These runs had different inputs or dates, so they cannot choose an agent. Use {sweep}."
    elif not judged:
        words = f"These runs hold no figures for the agents. On a log of four months or more, use {sweep}."
    else:
        errors = [(run.metrics.get("going_rate_error"), run.params["agent"]) for run in judged]
        priced = sorted((error, agent) for error, agent in errors if error is not None)
        closest = [f"The prices of {agent} were closest to what guests paid." for _, agent in priced[:1]]
        words = " ".join([_name_best_forecaster(judged), *closest, _NO_LIFT])
    return [Section("Which agent", words)]


def _name_best_forecaster(runs: Sequence[Recorded]) -> str:
    """Say which agent's chance of a sale scored best, and how sure that is."""
    skill = "sale_skill"
    if not (forecasting := [run for run in runs if skill in run.metrics]):
        return "None of these agents gives a chance of a sale, so held-out sales cannot choose between them."
    best = max(forecasting, key=lambda run: run.metrics[skill])
    agent, metrics = best.params["agent"], best.metrics
    gain = Interval(metrics[skill], metrics.get(f"{skill}_low", -inf), metrics.get(f"{skill}_high", inf))
    if gain.low > 0:
        lead = f"The held-out sales favour {agent}."
    elif gain.high < 0:
        lead = f"The held-out sales speak against {agent}."
    else:
        lead = f"The held-out sales lean {'towards' if gain.mean > 0 else 'against'} {agent}."
    others = list(dict.fromkeys(run.params["agent"] for run in runs if skill not in run.metrics))
    return (
        f"{lead} On {metrics['open_nights']:,.0f} open nights, its chance of a sale scored "
        f"{against_own_record(gain)}."
        + (f" That record stands in for {', '.join(others)}, with no chance of a sale to score." if others else "")
    )


def _settings_section(runs: Sequence[Recorded]) -> Section:
    """List the runs, with the settings in which they differ."""
    params = pd.DataFrame([run.params for run in runs]).fillna("–")
    inputs, as_of = params.pop("input_fingerprint"), params.pop("as_of")
    not_in_every_release = params.columns.str.startswith("priors.") & (params == "–").any()
    params = params.loc[:, ~not_in_every_release]
    changed = params.loc[:, params.nunique() > 1].sort_index(axis=1)
    note = f"Changed settings: {', '.join(changed) or 'none'}. "
    note += "The inputs are the same." if inputs.nunique() == 1 else "The inputs differ."
    rows = [[run.short_id, run.version or "–", as_of[n], *changed.iloc[n]] for n, run in enumerate(runs)]
    headings = ["Run", "Version", "As of", *changed]
    return Section("Runs", note if len(runs) > 1 else "There is only one run to show.", headings, rows)


def _input_changes(first: Recorded, last: Recorded) -> list[Section]:
    """Tabulate the input tables that differ between two calibration runs, with a note on changed past rows."""
    before, after = (run.table(INPUTS_FILE) for run in (first, last))
    if before is None or after is None:
        return []
    both = before.merge(after, on="table", suffixes=("", "_after")).query("digest != digest_after")
    notes = [
        f"Against the champion of its day, run {run.short_id} had other past rows in {in_words(restated)}."
        for run in (first, last)
        if (restated := run.table(RESTATED_FILE)) is not None
    ]
    note = " ".join(notes) or "Neither run found past rows that had changed enough to move prices."
    rows = [[one.table, f"{int(one.rows):,}", f"{int(one.rows_after):,}"] for one in both.itertuples()]
    return [Section("Inputs that differ", note, ["Table", "Rows before", "Rows after"], rows)] if rows else []


def _price_changes(first: Recorded, last: Recorded) -> list[Section]:
    """Break the change in price down by factor, overall and for the properties that moved most."""
    title = f"Prices, from run {first.short_id} to run {last.short_id}"
    before, after = (run.prices() for run in (first, last))
    if before is None or after is None:
        return [Section(title, "One of these runs no longer has its prices.")]
    before, after = before[before["available"]], after[after["available"]]
    both = before.merge(after, on=[*NIGHT, "currency"], suffixes=("", "_after")).set_index("property_id")
    if both.empty:
        return [Section(title, "These runs have no open night in common.")]
    labels = {"price": "Price", **_PARTS}
    changes = pd.DataFrame({label: np.log(both[f"{name}_after"] / both[name]) for name, label in labels.items()})
    changes[_REST] = changes["Price"] - changes[list(_PARTS.values())].sum(axis=1)
    size, shown = changes["Price"].abs(), ["Price", *_PARTS.values(), _REST]
    largest = size.groupby(level=0).mean().nlargest(MOST_PROPERTIES)

    def row(name: str, own: pd.DataFrame) -> list[str]:
        """Format a table row: the share of these nights whose price moved much, and each factor's mean change."""
        means = (f"{np.expm1(own[part].mean()):+.1%}".replace("-0.0%", "+0.0%") for part in shown)
        return [name, f"{(own['Price'].abs() > LARGE_MOVE).mean():.0%}", *means]

    note = f"Of {len(changes):,} open nights in common, {(size > LARGE_MOVE).sum():,} moved by over {LARGE_MOVE:.0%}."
    if size.any():
        leading = changes[shown[1:]].mul(np.sign(changes["Price"]), axis=0).sum().idxmax()
        note += f" Most of the movement is in the {str(leading).lower()}. The parts multiply to the change in price."
    rows = [row("All", changes), *(row(str(name), changes.loc[[name]]) for name in largest.index[largest > 0])]
    return [Section(title, note, ["Property", "Nights moved", *shown], rows)]


def _metric_sections(runs: Sequence[Recorded]) -> list[Section]:
    """Tabulate each calibration run's errors on held-out bookings, for the baseline price and for the agent."""
    title, (trial, as_agents) = "Held-out metrics", _as_agents(runs)
    of_baseline = (
        "Each run's last four weeks, unseen by its holdout fit. Price error is the median absolute log error of the "
        "baseline price, which all agents share."
    )
    of_agents = (
        f"{trial} Brier scores the chance that an open night sells, beside the properties' own record, and lower is "
        "better. Asked error and bias set the agent's prices against what guests paid."
    )
    sections = _table(title, of_baseline, runs, _METRICS)
    sections += _table(f"{title} of the agents", of_agents, as_agents, _AGENT_METRICS, "agent")
    return sections or [Section(title, "None: too few stays were booked in the last four weeks, or before them.")]


def _table(
    title: str, note: str, runs: Sequence[Recorded], metrics: dict[str, tuple[str, str]], *params: str
) -> list[Section]:
    """Return a report table of each MLflow run's `params` and `metrics`, in a list that is empty if none has any."""
    shown = {name: form for name, form in metrics.items() if any(name in run.metrics for run in runs)}
    rows = []
    for run in runs:
        figures = [format(run.metrics[n], form) if n in run.metrics else "–" for n, (_, form) in shown.items()]
        rows.append([run.short_id, *(run.params.get(name, "–") for name in params), *figures])
    headings = ["Run", *map(str.capitalize, params), *(heading for heading, _ in shown.values())]
    return [Section(title, note, headings, rows)] if shown else []


def _largest_moves(runs: Sequence[Recorded]) -> Section:
    """Tabulate the properties whose fitted parameters (θ) or price level (anchor) changed most between runs.

    A parameter's move is a share of its allowed range, and an anchor's is a share of itself.
    """
    title = "Properties whose θ moved most"
    values = pd.concat([run.theta()[[*THETA, "anchor"]].stack() for run in runs], axis=1, ignore_index=True)
    values = values[values.count(axis=1) > 1]
    if values.empty:
        return Section(title, "These runs have no property in common.")
    low, high = values.min(axis=1), values.max(axis=1)
    ranges = values.index.get_level_values(1).map({name: limits.high - limits.low for name, limits in THETA.items()})
    move = ((high - low) / pd.Series(ranges, values.index, dtype=float).fillna(low))[high - low >= _SMALLEST_MOVE]
    largest = move.sort_values(ascending=False, kind="stable").groupby(level=0).head(1).head(MOST_PROPERTIES)
    if largest.empty:
        return Section(title, "No θ or anchor moved.")
    rows = []
    for key, share in largest.items():
        by_run = values.loc[key]
        ends = sorted([by_run.idxmin(), by_run.idxmax()])
        rows.append([*key, f"{share:.1%}", *(f"{by_run[n]:.3f} ({runs[n].short_id})" for n in ends)])
    note = "Each property's largest move, as a share of that θ's allowed range, or of the anchor."
    return Section(title, note, ["Property", "What", "Move", "From", "To"], rows)
