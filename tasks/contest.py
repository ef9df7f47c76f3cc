"""Champion and challenger: who prices tonight."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.registry.local_copy import Copy
from nightrate.infra.registry.standing import ChampionAliases, RegisteredVersion
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.evaluation.champion import LONGEST_REIGN_DAYS, HoldoutComparison, carry_over, judge
from nightrate.models.pricing.learning import Learned
from nightrate.models.pricing.pipeline import Model
from nightrate.tasks.candidate import Candidate
from nightrate.tasks.learn import calibrate
from nightrate.tasks.step import Run, step


class Ruling(NamedTuple):
    outcome: str
    kept: RegisteredVersion | None = None  # the champion, if it keeps pricing
    verdict: HoldoutComparison | None = None
    finding: Finding | None = None


@dataclass(frozen=True)
class Contest:
    challenger: Candidate
    standing: ChampionAliases
    ruling: Ruling
    winner: Model
    nights: pd.DataFrame  # as the winner sees them


@step("Comparing with the champion")
def challenge(run: Run, checked: Checked, learned: Learned, model: Model, reigning: Copy) -> Contest:
    """Nothing is written: the aliases move only once the batch is out."""
    challenger = Candidate(checked.tables, fingerprint(checked.tables), run.as_of.date(), learned, model)
    ruling = _rule(challenger, reigning)
    if ruling.finding:
        run.findings.append(ruling.finding)
    if not ruling.kept:
        return Contest(challenger, reigning.standing, ruling, model, learned.nights)
    champion, theta_with_basis = reigning.load()
    carried = calibrate(run, checked, older=theta_with_basis)
    return Contest(challenger, reigning.standing, ruling, carry_over(champion, model, carried), carried.nights)


def _rule(challenger: Candidate, reigning: Copy) -> Ruling:
    standing = reigning.standing
    champion, last = standing.champion, standing.challenger
    if champion is None:
        return Ruling("The first champion.")
    if standing.pinned:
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
    return _on_held_out_stays(challenger, champion, reigning.holdout_fit())


def _on_held_out_stays(challenger: Candidate, champion: RegisteredVersion, holdout_fit: pd.DataFrame | None) -> Ruling:
    verdict = judge(challenger.held_out, holdout_fit) if holdout_fit is not None and challenger.held_out else None
    if verdict is None:
        return Ruling("No contest: too few held-out stays.")
    outcome = (
        f"Error {verdict.challenger_error:.1%} on {verdict.stays:,} held-out stays, "
        f"against {verdict.champion_error:.1%} for version {champion.number}."
    )
    return (_turned_down(champion, outcome) if verdict.clearly_worse else Ruling(outcome))._replace(verdict=verdict)


def _turned_down(champion: RegisteredVersion, outcome: str) -> Ruling:
    message = (
        f"The new calibration is clearly worse, so the champion, version {champion.number}, keeps pricing. {outcome} "
        "Look for a changed setting or a spoiled export with nightrate compare champion challenger."
    )
    return Ruling(outcome, champion, finding=Finding("champion_kept", Effect.NOTED, message))


def _pinned(champion: RegisteredVersion) -> Ruling:
    message = (
        f"Version {champion.number} is pinned, and priced in place of the new calibration. "
        "Release it with nightrate champion --unpin."
    )
    finding = Finding("champion_pinned", Effect.NOTED, message)
    return Ruling(f"No contest: version {champion.number} was pinned.", champion, finding=finding)


def _retired(champion: RegisteredVersion, age: int, *, tell: bool) -> Ruling:
    message = (
        f"The champion, version {champion.number}, is {age:,} days old and gives way to the new calibration, "
        "although it beat the last one. To keep it, use nightrate champion --rollback."
    )
    finding = Finding("champion_retired", Effect.NOTED, message) if tell else None
    return Ruling(f"No contest: version {champion.number} was {age:,} days old.", finding=finding)
