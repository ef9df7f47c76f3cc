"""Champion and challenger: who prices tonight."""

from typing import NamedTuple

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.cache import FEWEST_ROWS, Cache
from nightrate.infra.database.engine import CACHE_FOLDER
from nightrate.infra.faults import RegistryDown
from nightrate.infra.registry.champion import (
    ChampionAliases,
    ChampionCopy,
    RegisteredVersion,
    read_aliases,
    read_copy,
    renew_copy,
)
from nightrate.infra.registry.outage import Outage, as_registry_down
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.evaluation.bias import bias_finding
from nightrate.models.evaluation.champion import LONGEST_REIGN_DAYS, HoldoutComparison, carry_over, judge
from nightrate.models.pricing.learning import Learned
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.pricing.pipeline import Model
from nightrate.tasks.calibrate import Candidate, calibrate
from nightrate.tasks.runtime.step import REGISTRY_RETRIES, Run, step

_BIAS_FILE = "held-out-bias"  # in the cache


class Ruling(NamedTuple):
    outcome: str
    kept: RegisteredVersion | None = None  # the champion, if it keeps pricing
    holdout: HoldoutComparison | None = None
    findings: tuple[Finding, ...] = ()


class ChampionComparison(NamedTuple):
    challenger: Candidate
    aliases: ChampionAliases
    ruling: Ruling


class Winner(NamedTuple):
    model: Model
    nights: PackedNights  # as this model sees them


def current_champion(run: Run, outage: Outage) -> tuple[ChampionCopy, Outage, list[Finding]]:
    """From the registry, or else as this home last saw it."""
    known, fault = read_copy(run.settings), outage.fault
    if not (fault and fault.passing):  # else it has had its retry
        try:
            current = look_up_champion(run)
            return current, outage, _lost_pin(known, current)
        except RegistryDown as error:
            fault = error
    return known or ChampionCopy(ChampionAliases(), {}), Outage(fault, _fallback(known)), []


@step("Looking up the champion", retries=REGISTRY_RETRIES)
def look_up_champion(run: Run) -> ChampionCopy:
    with as_registry_down():
        return renew_copy(run.settings, read_aliases(run.settings))


@step("Comparing with the champion")
def compare_with_champion(
    run: Run, checked: Checked, learned: Learned, model: Model, current: ChampionCopy
) -> ChampionComparison:
    """The registry is not written to: the aliases move only once the batch is out."""
    challenger = Candidate(
        checked.tables, fingerprint(checked.tables), run.as_of.date(), learned, model, run.decisions_of
    )
    ruling, bias = _rule(challenger, current), _held_out_bias(run, challenger, current.aliases)
    return ChampionComparison(challenger, current.aliases, ruling._replace(findings=(*ruling.findings, *bias)))


def winner_of(run: Run, checked: Checked, comparison: ChampionComparison, current: ChampionCopy) -> Winner:
    """The challenger, or the champion carried over to tonight's data."""
    challenger = comparison.challenger
    if not comparison.ruling.kept:
        return Winner(challenger.model, challenger.learned.nights)
    champion, theta_with_basis = current.load()
    carried = calibrate(run, checked, older=theta_with_basis)
    return Winner(carry_over(champion, challenger.model, carried), carried.nights)


def _held_out_bias(run: Run, challenger: Candidate, aliases: ChampionAliases) -> list[Finding]:
    """A repeated run fits no holdout. It repeats what the first one found, or its silence would read as a cure."""
    cache = Cache(run.settings.home / CACHE_FOLDER)
    if any(version and version.notes.key == challenger.key for version in (aliases.champion, aliases.challenger)):
        kept = cache.load(_BIAS_FILE, challenger.key)
        return [] if kept is None else [bias_finding(*row) for row in kept.itertuples(index=False)]
    findings = challenger.held_out.findings if challenger.held_out else []
    if findings:
        found = pd.DataFrame(findings)[["message", "subject", "rows"]]
        cache.save(_BIAS_FILE, challenger.key, found, worth=FEWEST_ROWS)
    return findings


def _lost_pin(known: ChampionCopy | None, current: ChampionCopy) -> list[Finding]:
    if not (known and known.aliases.pin and current.aliases.champion is None):
        return []
    message = (
        f"Version {known.aliases.pin} was pinned, but the registry no longer holds a champion, "
        "so the new calibration priced. Restore a backup, or check MLFLOW_TRACKING_URI."
    )
    return [Finding("pin_lost", Effect.NOTED, message)]


def _fallback(known: ChampionCopy | None) -> str:
    if known is None or known.aliases.champion is None:
        return "This home has no copy of a champion, so the new calibration priced, even if a version is pinned."
    return f"The home's copy of the champion, version {known.aliases.champion.number}, stood in for it."


def _rule(challenger: Candidate, current: ChampionCopy) -> Ruling:
    champion, last = current.aliases.champion, current.aliases.challenger
    if champion is None:
        return Ruling("The first champion.")
    if current.aliases.pinned:
        return _pinned(champion)
    if champion.notes.key == challenger.key:
        return Ruling(f"The same calibration as version {champion.number}.")
    beaten = last.notes if last and last.notes.lost_to == champion.number else None
    if beaten and beaten.key == challenger.key:
        return _turned_down(champion, beaten.outcome)
    age = champion.age_on(challenger.as_of)
    if age is None or age < 0:
        return Ruling(f"No contest: version {champion.number} is not from an earlier day.")
    if age > LONGEST_REIGN_DAYS:
        return _retired(champion, age, tell=beaten is not None)
    return _on_held_out_stays(challenger, champion, current.holdout_fit())


def _on_held_out_stays(challenger: Candidate, champion: RegisteredVersion, holdout_fit: pd.DataFrame | None) -> Ruling:
    errors = judge(challenger.held_out, holdout_fit) if holdout_fit is not None and challenger.held_out else None
    if errors is None:
        return Ruling("No contest: too few held-out stays.")
    outcome = (
        f"Error {errors.challenger_error:.1%} on {errors.stays:,} held-out stays, "
        f"against {errors.champion_error:.1%} for version {champion.number}."
    )
    return (_turned_down(champion, outcome) if errors.clearly_worse else Ruling(outcome))._replace(holdout=errors)


def _turned_down(champion: RegisteredVersion, outcome: str) -> Ruling:
    message = (
        f"The new calibration is clearly worse, so the champion, version {champion.number}, keeps pricing. {outcome} "
        "Look for a changed setting or a spoiled export with nightrate compare champion challenger."
    )
    return Ruling(outcome, champion, findings=(Finding("champion_kept", Effect.NOTED, message),))


def _pinned(champion: RegisteredVersion) -> Ruling:
    message = (
        f"Version {champion.number} is pinned, and priced in place of the new calibration. "
        "Release it with nightrate champion --unpin."
    )
    finding = Finding("champion_pinned", Effect.NOTED, message)
    return Ruling(f"No contest: version {champion.number} was pinned.", champion, findings=(finding,))


def _retired(champion: RegisteredVersion, age: int, *, tell: bool) -> Ruling:
    message = (
        f"The champion, version {champion.number}, is {age:,} days old and gives way to the new calibration, "
        "although it beat the last one. To keep it, use nightrate champion --rollback."
    )
    finding = Finding("champion_retired", Effect.NOTED, message)
    return Ruling(f"No contest: version {champion.number} was {age:,} days old.", findings=(finding,) if tell else ())
