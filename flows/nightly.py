"""The nightly job: a folder of booking logs in, a checked batch of prices waiting for a decision."""

from datetime import date
from pathlib import Path

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.tasks.account import Summary, conclude
from nightrate.tasks.contest import challenge
from nightrate.tasks.fetch import fetch
from nightrate.tasks.follow_up import catch_up, follow_up, spool_follow_up
from nightrate.tasks.ingest import ingest, store
from nightrate.tasks.learn import calibrate, recommend, warm_up
from nightrate.tasks.publish import draft_batch, earlier_batch, publish
from nightrate.tasks.register import reigning_champion
from nightrate.tasks.turn import sole_run
from nightrate.tasks.validate import audit, compare_with_past, validate, watch_gate
from nightrate.tasks.workers import sharing_the_work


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
    with sole_run(settings, as_of or settings.today()) as run:
        catch_up(run)
        fetch(run)
        staged = ingest(run, inbox, by_the_clock=as_of is None)
        checked = validate(run, staged)
        compare_with_past(run, checked)
        watch_gate(run)

        with sharing_the_work(run):
            learned = calibrate(run, checked)
            contest = challenge(run, checked, learned, warm_up(run, learned), reigning_champion(run))
            prices = recommend(run, contest.winner, contest.nights)
        draft = draft_batch(run, audit(run, prices, checked), contest)

        # The audit is the last step that can refuse, and a refused run stores nothing.
        store(run, staged, checked)
        batch = earlier_batch(run, draft) or publish(run, draft, spool_follow_up(run, draft, contest))
        return conclude(run, follow_up(run, batch), draft.prices)
