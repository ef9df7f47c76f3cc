"""The nightly flow, which reads a folder of booking logs and publishes a checked batch of prices for approval."""

from datetime import date
from pathlib import Path

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.infra.setup.editing.inbox import remember_inbox
from nightrate.models.pricing.findings import backing_down_findings
from nightrate.tasks.calibrate import calibrate, warm_up
from nightrate.tasks.champion import compare_with_champion, current_champion, winner_of
from nightrate.tasks.ingest import add_markets, fetch, ingest, on_local_dates, stage, store, with_chunked_decisions
from nightrate.tasks.publish import draft_batch, earlier_batch, publish, store_learned, without_approval_by_rule
from nightrate.tasks.recommend import audit_prices, recommend, renew_outlook
from nightrate.tasks.register import catch_up, follow_up, spool_follow_up
from nightrate.tasks.runtime.lifecycle import Summary, conclude, on_workers, recorded_run
from nightrate.tasks.validate import compare_with_past, validate
from nightrate.tasks.watch import alert_on_stale_prices


@flow(name="nightly", persist_result=False)
def nightly(
    inbox: Path,
    home: Path | None = None,
    as_of: date | None = None,
    horizon: int | None = None,
    agent: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Price the portfolio in `inbox`, as of each property's own date unless `as_of` is given.

    Settings come from the home and the environment, so no secret is a parameter.
    """
    settings = load_settings(home, horizon=horizon, agent=agent, workers=workers)
    with recorded_run(settings, as_of or settings.today()) as (run, journal):
        journal.outage = catch_up(run)
        journal.note(fetch(run))
        if inbox.is_dir():  # even if its files are then refused, because the page needs it to correct them
            remember_inbox(settings.home, inbox)
        arrived = ingest(run, inbox)
        journal.note(arrived.findings)
        journal.note(add_markets(run, arrived))
        is_for_today = as_of in (None, settings.today()) or as_of == on_local_dates(run, arrived).as_of.date()
        if as_of is None:
            run = on_local_dates(run, arrived)
            journal.as_of = run.as_of
        run = with_chunked_decisions(run, arrived)
        staged = stage(run, arrived)
        arrived.files.clear()  # a second copy of every row, which Prefect would keep until the flow ends
        journal.row_counts = {name: len(rows) for name, rows in staged.tables.items()}

        checked = validate(run, staged)
        journal.note(checked.findings, checked.checks, checked.flagged)
        journal.note(*compare_with_past(run, checked))

        with on_workers(run, journal.note) as parallel:
            learned = calibrate(parallel, checked)
            model = warm_up(run, learned)
            champion, journal.outage, lost_pin = current_champion(run, journal.outage)
            journal.note(lost_pin)
            comparison = compare_with_champion(parallel, checked, learned, model, champion)
            journal.note(comparison.ruling.findings)
            prices = recommend(parallel, winner_of(comparison, champion), learned.nights)
        journal.note([*learned.findings, *backing_down_findings(prices)])
        audited = audit_prices(run, prices, checked)
        journal.note(audited.findings, audited.checks, audited.flagged)

        # The audit is the last step that can refuse, and a refused run stores nothing.
        draft = draft_batch(run, audited.prices, comparison, journal.findings)
        if not is_for_today:
            draft, withheld = without_approval_by_rule(run, draft)
            journal.note(withheld)
        store(run, staged, checked)
        store_learned(run, prices, learned)
        batch = earlier_batch(run, draft) or publish(run, draft, spool_follow_up(run, draft, comparison, prices))
        batch, journal.outage, delays = follow_up(run, batch, journal.outage)
        journal.note(delays)
        alert_on_stale_prices(run)
        journal.note(renew_outlook(run, staged.tables, checked, audited.prices, batch))
        return conclude(run, journal, batch, audited.prices)
