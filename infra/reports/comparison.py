"""Calibration runs side by side, as tables of text that the terminal and the page both show."""

import base64
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nightrate.infra.registry.runs import SHORT_ID, Recorded
from nightrate.infra.reports.calibration_plots import FOLLOWED, theta_history_figure
from nightrate.infra.reports.page import write_page
from nightrate.infra.reports.plots import inline
from nightrate.models.core.errors import UsageError
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.pricing.day_signal import THETA

MOST_MOVERS = 10
_SMALLEST_MOVE = 0.0005  # anything less is not seen in three decimals
_PLOTS = {"coefficients": "Coefficients", "alpha": "α", "signal_surface": "Signal surface"}
_METRICS = {
    "held_out_stays": ("Stays", ",.0f"),
    "held_out_median_log_error": ("Price error", ".4f"),
    "held_out_bias": ("Price bias", "+.4f"),
    "held_out_occupancy_error": ("Occupancy error", ".4f"),
    "held_out_occupancy_bias": ("Occupancy bias", "+.4f"),
}


class Section(NamedTuple):
    title: str
    note: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


class RunComparison(NamedTuple):
    sections: list[Section]
    page: Path


def compare_runs(runs: Sequence[Recorded], folder: Path) -> RunComparison:
    sections = [_settings(runs), _metrics(runs), *([_movers(runs)] if len(runs) > 1 else [])]
    pictures = {
        f"Run {run.short_id}": [
            (title, "data:image/png;base64," + base64.b64encode(picture).decode())
            for name, title in _PLOTS.items()
            if (picture := run.plot(name))
        ]
        for run in runs
    }
    return _written(folder, "Calibration runs", runs, sections, pictures)


def follow_property(runs: Sequence[Recorded], property_id: str, folder: Path) -> RunComparison:
    rows, known = [], pd.Index([])
    for run in runs:
        known = (theta := run.theta()).index
        if property_id in known:
            rows.append({"run": run.short_id, "as_of": run.params["as_of"], **theta.loc[property_id]})
    if not rows:
        cure = "".join(f" Did you mean {close!r}?" for close in get_close_matches(property_id, list(known), n=1))
        raise UsageError(f"None of these runs has a property {property_id!r}.{cure}")
    title = f"θ of {property_id}"
    section = Section(
        title,
        "As each run calibrated it, whether or not that run became champion.",
        ["Run", "As of", *(name.removeprefix("theta_") for name in FOLLOWED)],
        [[row["run"], row["as_of"], *(f"{row[name]:.3f}" for name in FOLLOWED)] for row in rows],
    )
    picture = ("θ from run to run", inline(theta_history_figure(pd.DataFrame(rows))))
    return _written(folder, title, runs, [section], {"From run to run (dashed: the default)": [picture]})


def _written(
    folder: Path,
    title: str,
    runs: Sequence[Recorded],
    sections: list[Section],
    pictures: dict[str, list[tuple[str, str]]],
) -> RunComparison:
    page = folder / f"compare-{digest_of(title, [run.run_id for run in runs])[:SHORT_ID]}.html"
    write_page(page, "comparison.html", heading=title, sections=sections, pictures=pictures)
    return RunComparison(sections, page)


def _settings(runs: Sequence[Recorded]) -> Section:
    params = pd.DataFrame([run.params for run in runs]).fillna("–")
    inputs, as_of = params.pop("input_fingerprint"), params.pop("as_of")
    changed = params.loc[:, params.nunique() > 1].sort_index(axis=1)
    note = f"Changed settings: {', '.join(changed) or 'none'}. "
    note += "The inputs are the same." if inputs.nunique() == 1 else "The inputs differ."
    return Section(
        "Runs",
        note if len(runs) > 1 else "There is only one run to show.",
        ["Run", "Version", "As of", *changed],
        [[run.short_id, run.version or "–", as_of[n], *changed.iloc[n]] for n, run in enumerate(runs)],
    )


def _metrics(runs: Sequence[Recorded]) -> Section:
    title = "Held-out metrics"
    shown = {name: form for name, form in _METRICS.items() if any(name in run.metrics for run in runs)}
    if not shown:
        return Section(title, "None: too few stays were booked in the last four weeks, or before them.")
    return Section(
        title,
        "Each run's last four weeks, unseen by its twin. Price error is the median absolute log error.",
        ["Run", *(heading for heading, _ in shown.values())],
        [
            [
                run.short_id,
                *(format(run.metrics[n], form) if n in run.metrics else "–" for n, (_, form) in shown.items()),
            ]
            for run in runs
        ],
    )


def _movers(runs: Sequence[Recorded]) -> Section:
    """Each property's largest move. A θ's move counts as a share of its range, and an anchor's as a share of itself."""
    title = "Properties whose θ moved most"
    values = pd.concat([run.theta()[[*THETA, "anchor"]].stack() for run in runs], axis=1, ignore_index=True)
    values = values[values.count(axis=1) > 1]
    if values.empty:
        return Section(title, "These runs have no property in common.")
    low, high = values.min(axis=1), values.max(axis=1)
    ranges = values.index.get_level_values(1).map({name: limits.high - limits.low for name, limits in THETA.items()})
    move = ((high - low) / pd.Series(ranges, values.index, dtype=float).fillna(low))[high - low >= _SMALLEST_MOVE]
    largest = move.sort_values(ascending=False, kind="stable").groupby(level=0).head(1).head(MOST_MOVERS)
    if largest.empty:
        return Section(title, "No θ or anchor moved.")
    rows = []
    for key, share in largest.items():
        by_run = values.loc[key]
        ends = sorted([by_run.idxmin(), by_run.idxmax()])
        rows.append([*key, f"{share:.1%}", *(f"{by_run[n]:.3f} ({runs[n].short_id})" for n in ends)])
    note = "Each property's largest move, as a share of that θ's allowed range, or of the anchor."
    return Section(title, note, ["Property", "What", "Move", "From", "To"], rows)
