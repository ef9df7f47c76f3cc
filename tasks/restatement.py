"""Detects past rows that changed since the champion was fitted, and measures how far that alone moves prices."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.infra.registry.champion import ChampionCopy
from nightrate.models.evaluation.champion import carry_over, price_moves
from nightrate.models.evaluation.holdout import MOST_PROPERTIES
from nightrate.models.evaluation.restatement import history_digest, in_words, restatements
from nightrate.models.pricing.learning import learn
from nightrate.models.pricing.pipeline import warm_up
from nightrate.tasks.calibrate import Candidate
from nightrate.tasks.runtime.step import Run

WIDE_SHARE = 0.02  # of the properties. A change that moves fewer does not hold up all the others.
_NAMED = 3


class ChangedHistory(NamedTuple):
    restated: pd.DataFrame  # the changed rows, by table and property
    words: str
    is_wide: bool


def changed_history(run: Run, challenger: Candidate, current: ChampionCopy) -> ChangedHistory | None:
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
