"""The nightly job: a folder of booking logs in, a checked batch of prices waiting for a decision."""

from datetime import date
from pathlib import Path

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.tasks.account import Summary, accounted_run, conclude
from nightrate.tasks.contest import challenge
from nightrate.tasks.fetch import fetch
from nightrate.tasks.ingest import ingest, store
from nightrate.tasks.learn import calibrate, recommend, warm_up
from nightrate.tasks.publish import auto_approve, draft_batch, earlier_batch, publish
from nightrate.tasks.register import crown, register
from nightrate.tasks.validate import audit, validate, watch_gate


@flow(name="nightly", persist_result=False)
def nightly(
    inbox: Path,
    home: Path | None = None,
    as_of: date | None = None,
    horizon: int | None = None,
    agent: str | None = None,
) -> Summary:
    """Price the portfolio in `inbox`. Settings come from the home and the environment, so no secret is a parameter."""
    settings = load_settings(home, horizon=horizon, agent=agent)
    with accounted_run(settings, as_of or settings.today()) as run:
        fetch(run)
        staged = ingest(run, inbox)
        checked = validate(run, staged)
        watch_gate(run)

        calibration = calibrate(run, checked)
        contest = challenge(run, checked, calibration, warm_up(run, calibration))
        nights, prices = recommend(run, contest.winner, calibration)
        draft = draft_batch(run, audit(run, prices, checked), contest)

        # The audit is the last step that can refuse, and a refused run stores nothing.
        store(run, staged, checked)
        batch = earlier_batch(run, draft)
        if batch is None:
            registration = register(run, contest, nights)
            batch = publish(run, draft, registration)
            crown(run, contest, registration)
            batch = auto_approve(run, draft, batch)
        return conclude(run, batch, draft.prices)
