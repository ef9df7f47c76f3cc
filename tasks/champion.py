"""Decides whether the new calibration (the challenger) or the registered champion sets tonight's prices."""

import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.database.inputs.forgetting import last_forgotten
from nightrate.infra.registry import champion as registry
from nightrate.infra.registry.champion import ChampionAliases, ChampionCopy, Notes, RegisteredVersion
from nightrate.infra.registry.outage import Outage, as_registry_down
from nightrate.infra.system.atomic import replacing
from nightrate.infra.system.faults import RegistryDown
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.evaluation import champion as contest
from nightrate.models.evaluation.bias import bias_finding
from nightrate.models.evaluation.champion import HoldoutComparison, carry_over, price_moves
from nightrate.models.evaluation.holdout import MOST_PROPERTIES
from nightrate.models.evaluation.restatement import history_digest, in_words, restatements
from nightrate.models.pricing.learning import Learned, learn
from nightrate.models.pricing.pipeline import Model, warm_up
from nightrate.tasks.calibrate import Candidate
from nightrate.tasks.runtime.step import Run, step

_BIAS_FILE = "held-out-bias.json"
_CHECK_THE_FILE = "Look for a spoiled export or a changed setting with nightrate compare."
WIDE_SHARE = 0.02  # of the properties. A change that moves fewer does not hold up all the others.
_NAMED = 3


class Ruling(NamedTuple):
    """The decision between champion and challenger, with its reason in `outcome`."""

    outcome: str
    kept: RegisteredVersion | None = None  # the champion, if it keeps pricing
    holdout: HoldoutComparison | None = None
    findings: tuple[Finding, ...] = ()
    restated: pd.DataFrame | None = None  # the inputs whose history differs from what the champion learned


class ChampionComparison(NamedTuple):
    challenger: Candidate
    aliases: ChampionAliases
    ruling: Ruling


def current_champion(run: Run, outage: Outage) -> tuple[ChampionCopy, Outage, list[Finding]]:
    """Return the champion model from MLflow, or from the home's copy if MLflow is down, with any faults."""
    known, fault = registry.read_copy(run.settings), outage.fault
    if not (fault and fault.transient):  # else it has had its retry
        try:
            current = look_up_champion(run)
            return current, outage, _lost_pin_findings(known, current)
        except RegistryDown as error:
            fault = error
    fallback = "This home has no copy of a champion, so the new calibration priced, even if a version is pinned."
    if known and known.aliases.champion:
        fallback = f"The home's copy of the champion, version {known.aliases.champion.number}, stood in for it."
    return known or ChampionCopy(ChampionAliases(), {}), Outage(fault, fallback), []


@step("Looking up the champion")
def look_up_champion(run: Run) -> ChampionCopy:
    """Read the champion from the registry, and update the home's copy of it."""
    with as_registry_down():
        return registry.renew_copy(run.settings, registry.read_aliases(run.settings))


@step("Comparing with the champion")
def compare_with_champion(
    run: Run, checked: Checked, learned: Learned, model: Model, current: ChampionCopy
) -> ChampionComparison:
    """Decide which model prices tonight. The registry's aliases move only after the batch is published."""
    challenger = Candidate(
        checked.tables, fingerprint(checked.tables), run.as_of.date(), learned, model, run.decisions_of
    )
    ruling, bias = rule(run, challenger, current), _held_out_bias(run, challenger, current.aliases)
    return ChampionComparison(challenger, current.aliases, ruling._replace(findings=(*ruling.findings, *bias)))


def winner_of(comparison: ChampionComparison, current: ChampionCopy) -> Model:
    """Return the model that prices tonight: the challenger, or the champion that was kept."""
    challenger = comparison.challenger.model
    return carry_over(current.load(), challenger) if comparison.ruling.kept else challenger


def _held_out_bias(run: Run, challenger: Candidate, aliases: ChampionAliases) -> list[Finding]:
    """Return the findings of bias on held-out bookings. A repeated run reads those that the first one saved."""
    file = run.settings.home / _BIAS_FILE
    if any(version and version.notes.key == challenger.key for version in (aliases.champion, aliases.challenger)):
        with suppress(OSError, ValueError):
            return [bias_finding(*row) for row in json.loads(file.read_bytes()).get(challenger.key, [])]
        return []
    findings = challenger.held_out.findings if challenger.held_out else []
    if findings:
        saved = {challenger.key: [(one.message, one.subject, int(one.rows)) for one in findings]}
        with suppress(OSError), replacing(file) as draft:
            draft.write_text(json.dumps(saved))
    return findings


def _lost_pin_findings(known: ChampionCopy | None, current: ChampionCopy) -> list[Finding]:
    """Return a finding if a model version was pinned, but MLflow no longer holds any champion."""
    if not (known and known.aliases.pin and current.aliases.champion is None):
        return []
    message = (
        f"Version {known.aliases.pin} was pinned, but the registry no longer holds a champion, "
        "so the new calibration priced. Restore a backup, or check MLFLOW_TRACKING_URI."
    )
    return [Finding("pin_lost", Effect.NOTED, message)]


def rule(run: Run, challenger: Candidate, current: ChampionCopy) -> Ruling:
    """Decide whether the new calibration or the champion model sets the prices.

    A pin comes first, then a change to past rows, and then the errors on held-out bookings.
    """
    champion, last = current.aliases.champion, current.aliases.challenger
    if champion is None:
        return Ruling("The first champion.")
    if champion.notes.key == challenger.key:
        same = Ruling(f"The same calibration as version {champion.number}.")
        return _keep_pinned(champion) if current.aliases.pinned else same
    corrected = champion.notes.published < registry.stamp(last_forgotten(run.settings.home))
    change = None if corrected else _changed_history(run, challenger, current)
    if current.aliases.pinned:
        ruling = _keep_pinned(champion)
    elif change and change.is_wide:
        return _turned_down(champion, change.words)._replace(restated=change.restated)
    elif corrected:
        return Ruling(f"No contest: rows were forgotten or recalled after version {champion.number}.")
    else:
        beaten = last.notes if last and last.notes.lost_to == champion.number else None
        ruling = _on_held_out_stays(challenger, current, champion, beaten)
    if change is None:
        return ruling
    finding = Finding("history_changed", Effect.NOTED, f"{change.words} {_CHECK_THE_FILE}")
    return ruling._replace(findings=(*ruling.findings, finding), restated=change.restated)


def _on_held_out_stays(
    challenger: Candidate, current: ChampionCopy, champion: RegisteredVersion, beaten: Notes | None
) -> Ruling:
    """Keep the champion only if it is recent and clearly better on the held-out stays."""
    if beaten and beaten.key == challenger.key:
        return _turned_down(champion, beaten.outcome)
    age = champion.age_on(challenger.as_of)
    if age is None or age < 0:
        return Ruling(f"No contest: version {champion.number} is not from an earlier day.")
    if age > contest.MAX_CHAMPION_AGE_DAYS:
        message = (
            f"The champion, version {champion.number}, is {age:,} days old and gives way to the new calibration, "
            "although it beat the last one. To keep it, use nightrate champion --rollback."
        )
        findings = (Finding("champion_retired", Effect.NOTED, message),) if beaten else ()
        return Ruling(f"No contest: version {champion.number} was {age:,} days old.", findings=findings)
    if current.history() is None:
        return Ruling(f"No contest: version {champion.number} is from an earlier release, or its files are gone.")
    holdout_fit = current.holdout_fit()
    scores = contest.judge(challenger.held_out, holdout_fit) if holdout_fit and challenger.held_out else None
    if scores is None:
        return Ruling("No contest: too few held-out stays.")
    briers = f" Brier score {scores.challenger_brier:.3f}, against {scores.champion_brier:.3f}."
    outcome = (
        f"Error {scores.challenger_error:.1%} on {scores.stays:,} held-out stays, against {scores.champion_error:.1%} "
        f"for version {champion.number}.{briers if scores.challenger_brier >= 0 else ''}"
    )
    return (_turned_down(champion, outcome) if scores.clearly_worse else Ruling(outcome))._replace(holdout=scores)


def _turned_down(champion: RegisteredVersion, outcome: str) -> Ruling:
    """Return the verdict that the current model keeps pricing, with a warning that says why the new fit lost."""
    message = (
        f"The new calibration is turned down, and the champion, version {champion.number}, keeps pricing. {outcome} "
        f"{_CHECK_THE_FILE} If the change is right, accept it with nightrate champion --accept."
    )
    return Ruling(outcome, champion, findings=(Finding("champion_kept", Effect.NOTED, message),))


def _keep_pinned(champion: RegisteredVersion) -> Ruling:
    """Keep the pinned champion model in place of the new calibration, with a finding that says so."""
    message = (
        f"Version {champion.number} is pinned, and priced in place of the new calibration. "
        "Release it with nightrate champion --unpin."
    )
    finding = Finding("champion_pinned", Effect.NOTED, message)
    return Ruling(f"No contest: version {champion.number} was pinned.", champion, findings=(finding,))


class ChangedHistory(NamedTuple):
    restated: pd.DataFrame  # the changed rows, by table and property
    words: str
    is_wide: bool


def _changed_history(run: Run, challenger: Candidate, current: ChampionCopy) -> ChangedHistory | None:
    """Describe how past input rows changed since the champion model was fitted, or return None if no price moves.

    Tonight's inputs are fitted again as of the champion's morning, with its settings. An unchanged history would give
    the champion itself, so no new booking, feed row or setting has a part in the difference.
    """
    champion, before = current.aliases.champion, current.history()
    if champion is None or before is None or not current.can_price or champion.notes.as_of > str(challenger.as_of):
        return None
    morning, tables, tonight = pd.Timestamp(champion.notes.as_of), challenger.tables, challenger.model
    restated = restatements(before, history_digest(tables, morning), tables["properties"])
    if restated.empty:
        return None
    stored, packed = current.load(), challenger.learned.nights
    affected = np.flatnonzero(packed.ids.isin(restated["property_id"]))
    judged = affected[:: -(-len(affected) // MOST_PROPERTIES)]
    kept, nights = carry_over(stored, tonight), packed.take(judged)
    if price_moves(kept, tonight, nights).empty:  # no price moves, so the second fit is not needed
        return None
    again = warm_up(learn(tables, morning, stored.config, run.executor, decisions_of=run.decisions_of), stored.config)
    moves = price_moves(kept, carry_over(again, tonight), nights).sort_values(ascending=False)
    if moves.empty:
        return None
    moved = round(len(moves) * len(affected) / len(judged))
    names = ", ".join(moves.index[:_NAMED]) + f" and {moved - _NAMED:,} more" * (moved > _NAMED)
    words = (
        f"Past rows differ from those that version {champion.number} learned from, in "
        f"{in_words(restated[restated['property_id'].isin(moves.index)])}. "
        f"That alone moves prices by {np.expm1(moves.mean()):.0%} on average for {names}."
    )
    return ChangedHistory(restated, words, moved >= WIDE_SHARE * len(packed.ids))
