"""Turn audited prices into a batch in the approval table."""

from dataclasses import dataclass, replace

import pandas as pd

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.batches import Published
from nightrate.infra.database.outlook import replace_learned
from nightrate.infra.registry.spool import Spooled
from nightrate.infra.system.compute import release_freed_memory
from nightrate.models.core.findings import Effect, Finding, held_back
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.tables import Tables
from nightrate.models.pricing.learning import Learned
from nightrate.models.rules.coverage import NO_RULE
from nightrate.models.trust.summary import usual_limits
from nightrate.tasks.champion import ChampionComparison
from nightrate.tasks.runtime.step import Run, step


@dataclass(frozen=True)
class Draft:
    prices: pd.DataFrame
    tables: Tables
    input_fingerprint: str
    publish_key: str


def draft_batch(run: Run, prices: pd.DataFrame, comparison: ChampionComparison, findings: list[Finding]) -> Draft:
    """Bundle the prices for publishing, with an idempotency key made from the run's inputs, date and settings."""
    challenger = comparison.challenger
    # A slipped bound is stored by the run that finds it. Running that day again must not let it through.
    held = held_back([finding for finding in findings if finding.code != "bound_slip"])
    key = digest_of(challenger.key, run.settings.min_change, held, comparison.aliases.pin)
    if comparison.ruling.kept:  # once the challenger is accepted, the same inputs give another batch
        key = digest_of(key, comparison.ruling.kept.number)
    if run.zone_lag is not None:  # later on the same date, their own day has begun, and they have a new batch to get
        key = digest_of(key, list(run.zone_lag.items()))
    return Draft(prices, challenger.tables, challenger.fingerprint.whole, key)


def without_approval_by_rule(run: Run, draft: Draft) -> tuple[Draft, list[Finding]]:
    """Return the draft with auto-approval turned off, for a run not dated today, and a finding if any was planned."""
    if (draft.prices["approving_rule"] == NO_RULE).all():
        return draft, []
    message = (
        f"This run is dated {run.as_of:%Y-%m-%d}, which is not today, so no rule approves its prices. "
        "Decide them yourself, or run again without a date."
    )
    draft = replace(draft, prices=draft.prices.assign(approving_rule=NO_RULE))
    return draft, [Finding("not_approved_by_rule", Effect.NOTED, message)]


@step()
def store_learned(run: Run, prices: pd.DataFrame, learned: Learned) -> None:
    """Store how far each property's prices may move, and the events found, for the page and commands to show."""
    replace_learned(run.engine, usual_limits(prices), learned.events)


@step()
def earlier_batch(run: Run, draft: Draft) -> Published | None:
    """Return the published batch with the same inputs, date and settings as this draft, if there is one."""
    batch_id = batches.already_published(run.engine, draft.publish_key, run.as_of)
    return None if batch_id is None else Published(batch_id, offered=0, superseded=0, repeated=True)


@step("Publishing the batch")
def publish(run: Run, draft: Draft, spooled: Spooled) -> Published:
    """Write the draft to the approval table in one transaction. A retry does not publish it twice."""
    if batch := spooled.batch(run.engine):  # an earlier attempt's commit went through, and its answer was lost
        return Published(batch.batch_id, offered=batch.rows, superseded=0, repeated=False)
    release_freed_memory()
    rates = draft.tables["rates"]
    coming = rates[rates["stay_date"] >= draft.prices["as_of"].min()]
    return batches.publish(
        run.engine,
        draft.prices,
        as_of=run.as_of,
        publish_key=draft.publish_key,
        input_fingerprint=draft.input_fingerprint,
        agent=run.settings.agent,
        min_change=run.settings.min_change,
        listed=coming.sort_values("listed_on")[["property_id", "stay_date", "price"]],
        bounds=draft.tables["properties"][["property_id", "min_price", "max_price"]],
        zone_lag=run.zone_lag,
    )
