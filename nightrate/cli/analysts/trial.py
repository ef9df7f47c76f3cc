"""The command `trial`, which shows the results of the live trial so far."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from nightrate.cli.shared.console import say, show, show_json, show_table
from nightrate.cli.shared.home import existing_database
from nightrate.cli.shared.options import AsJson, First, Last
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    from nightrate.models.evaluation.lift import TrialResult


def trial(first: First = None, last: Last = None, as_json: AsJson = False) -> None:
    """Compare the agent's revenue with the baseline's, over the live trial's finished nights."""
    from nightrate.infra.database.approval.batches import read_trial
    from nightrate.models.core.as_of import morning_of
    from nightrate.models.evaluation.lift import trial_results
    from nightrate.models.evaluation.trial_weeks import week_outcomes

    if first and last and first > last:
        raise UsageError(f"--from {first} is after --to {last}. Swap them.")
    window = [morning_of(day) if day else None for day in (first, last)]
    with existing_database() as engine:
        record = read_trial(engine)
    results = trial_results(week_outcomes(*record, *window)) if record else []
    as_of = f"{record.as_of:%Y-%m-%d}" if record else None
    if not record:
        say("No live trial has run. Set trial_share in the settings, to 0.5 say, and the next run starts one.")
    elif not results:
        say(f"Too little data: as of {as_of}, the trial has no finished night{' in these dates' * any(window)}.")
    if as_json:
        show_json({"as_of": as_of, "results": [asdict(result) for result in results]})
        return
    for result in results:
        show(f"Live trial in {result.currency}: {count(result.weeks, 'week')}, as of {as_of}", "bold")
        _show_result(result)


def _show_result(result: "TrialResult") -> None:
    """Print both groups' occupancy and revenue per night, and the agent's lift or why there is none yet."""
    rows = []
    for name, group in (("Baseline", result.baseline), ("Agent", result.agent)):
        rows.append([name, f"{group.property_weeks:,}", f"{group.available_nights:,}"])
        if group.available_nights:
            rows[-1] += [f"{group.occupancy:.1%}", f"{group.revenue_per_available_night:,.2f}"]
    show_table(["Group", "Property-weeks", "Available nights", "Occupancy", "Revenue per night"], rows, figures=True)
    if not (lift := result.lift):
        show(f"Too little data for a lift. {result.too_little_data}\n")
        return
    verdict = "The trial cannot yet tell the groups apart."
    if lift.low > 0 or lift.high < 0:
        verdict = "The agent earned more." if lift.low > 0 else "The agent earned less."
    show(f"Lift: {lift.estimate:+.1%} (95% interval {lift.low:+.1%} to {lift.high:+.1%}). {verdict}", "bold")
    show("It allows for which properties and weeks each group drew, so it is not the ratio of the two rows.", "dim")
    if result.booked_before >= 0.01:
        show(f"{result.booked_before:.0%} of revenue was booked before the draw, which dilutes any effect.", "dim")
    show()
